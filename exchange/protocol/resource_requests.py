"""What a participant sends about its resources. MW are generation for a plant and consumption
for a load. A `time` is the start of a ten-minute interval."""

from datetime import datetime
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType, field

from exchange.protocol.base.defaults import BaseRequest
from exchange.protocol.services import ServiceName

MAX_STEPS = 10


class Declaration(BaseRequest, frozen=True, tag="declaration"):
    """The most that a resource can do, and its part of its owner's position, hourly from `hour`."""

    resource: str
    hour: datetime
    available_mw: list[float] | UnsetType = UNSET
    planned_mw: list[float] | UnsetType = UNSET


class StateOfCharge(BaseRequest, frozen=True, tag="state_of_charge"):
    """The energy in a resource's store as `hour` starts. The exchange only keeps it, and gives it
    back when the owner next signs in."""

    resource: str
    hour: datetime
    mwh: float


class StandingOffer(BaseRequest, frozen=True, tag="standing_offer"):
    """Capacity at `price` for any hour that closes short. It replaces the resource's earlier offer
    of this service, and 0 MW withdraws it."""

    resource: str
    service: ServiceName
    mw: float
    price: float
    dispatch_price: float | UnsetType = UNSET


class Block(Struct, frozen=True, forbid_unknown_fields=True):
    """One step of a supplemental bid."""

    mw: float
    price: float


Blocks = Annotated[list[Block], Meta(max_length=MAX_STEPS)]


class Supplemental(BaseRequest, frozen=True, tag="supplemental"):
    """Energy for real time, from the hour's final schedule: `inc` supplies more, at its price or
    above, and `dec` less, at its price or below. It replaces an earlier bid for that hour."""

    resource: str
    hour: datetime
    inc: Blocks = field(default_factory=list)
    dec: Blocks = field(default_factory=list)


class Telemetry(BaseRequest, frozen=True, tag="telemetry"):
    """What a plant can generate, or a load would take, in each interval from `time`."""

    resource: str
    time: datetime
    mw: list[float]


class Reading(Struct, frozen=True, forbid_unknown_fields=True):
    """Mean MW at the meter in each interval from `time`."""

    resource: str
    time: datetime
    mw: list[float]


class Readings(BaseRequest, frozen=True, tag="readings"):
    """A batch of meter readings."""

    readings: list[Reading]


ResourceRequest = Declaration | StateOfCharge | StandingOffer | Supplemental | Telemetry | Readings
