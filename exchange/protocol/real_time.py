"""What the exchange sends about resources and real time. A `time` starts an interval."""

from datetime import datetime

from msgspec import Struct

from exchange.protocol.resource_requests import StandingOffer
from exchange.protocol.resources import Resource
from exchange.protocol.services import ServiceName


class Registered(Struct, frozen=True, tag="registered"):
    """A notice that a resource has been registered, or its registration replaced."""

    resource: Resource


class Tripped(Struct, frozen=True, tag="tripped"):
    """A resource's outage from `time` to `until`. It replaces an earlier one with its `id`."""

    id: str
    resource: str
    time: datetime
    until: datetime | None


class Recalled(Struct, frozen=True, tag="recalled"):
    """A service that the resource can no longer provide, taken back hourly from `hour`."""

    resource: str
    service: ServiceName
    self_provided: bool
    hour: datetime
    mw: list[float]
    cash_usd: float


class ResourceSchedule(Struct, frozen=True, tag="resource_schedule"):
    """A closed hour, at the resource's meter. `services_mw` includes what the backstop bought."""

    resource: str
    hour: datetime
    mw: float
    services_mw: dict[str, float]


class Instruction(Struct, frozen=True, tag="instruction"):
    """An instruction to be at `mw` for this interval. `instructed_mw` is the ISO's part in that,
    positive for more supply; it includes `regulation_mw`, and the `emergency_mw` of shedding or
    curtailment. With `start`, a unit that is off must start up."""

    resource: str
    time: datetime
    mw: float
    instructed_mw: float
    regulation_mw: float = 0.0
    emergency_mw: float = 0.0
    start: bool = False


class Stored(Struct, frozen=True):
    """What its owner last declared that a resource holds, as `hour` starts."""

    hour: datetime
    mwh: float


class Holdings(Struct, frozen=True):
    """A resource as its owner is greeted with it. Lists run hourly over the open hours. Those of
    plans, obligations and sales are left out or empty if they are all zero."""

    resource: Resource
    available_mw: list[float]
    planned_mw: list[float]
    must_run_mw: list[float]
    sold_mw: dict[str, list[float]]
    self_provided_mw: dict[str, list[float]]
    offers: list[StandingOffer]
    trips: list[Tripped]
    schedules: list[ResourceSchedule]
    instructions: list[Instruction]
    stored: Stored | None = None


class Reserve(Struct, frozen=True):
    """A service's requirement in a closed hour. `held_mw` was sold or self-provided by the close.
    The backstop covered `backstop_mw` more, from this service or a better one."""

    required_mw: float
    held_mw: float
    backstop_mw: float
    backstop_price: float
    shortfall_mw: float


class Procured(Struct, frozen=True, tag="procured"):
    """A closed hour's ancillary services, by market."""

    hour: datetime
    services: dict[str, Reserve]


class Dispatched(Struct, frozen=True, omit_defaults=True, tag="dispatched"):
    """An interval's zonal prices and totals. An hour's last adds its `hourly_prices`.

    `imbalance_mw` is how far supply would have fallen short with no instruction. A `missed`
    interval passed while the exchange was down, and has the closing prices.
    """

    time: datetime
    prices: dict[str, float]
    imbalance_mw: float
    regulation_mw: float
    reserve_mw: float
    shed_mw: float
    curtailed_mw: float
    path_flow_mw: dict[str, float]
    hourly_prices: dict[str, float] = {}
    missed: bool = False
