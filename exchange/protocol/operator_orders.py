"""What the ISO's operator sends. `hour` defaults to the first open hour, and without `hours` an
order is in force until it is cancelled."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, UnsetType, field

from exchange.protocol.amendments import Setting
from exchange.protocol.base.defaults import BaseRequest, restore_defaults
from exchange.protocol.base.hours import EPOCH, INTERVAL, INTERVALS_PER_HOUR, hour_number
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.requests import Hours
from exchange.protocol.resources import Resource
from exchange.protocol.rules import LimitUsd, Megawatts, Price, Share

RightKind = Literal["physical", "contract"]

# An hour after any that a datetime can name.
FOREVER = 10**8


class TimedOrder(BaseRequest, frozen=True, kw_only=True):
    """An order that is in force for `hours` from `hour`."""

    hour: datetime | UnsetType = UNSET
    hours: Hours | UnsetType = UNSET

    @property
    def span(self) -> range:
        """The hours that it covers, once the exchange has filled in `hour`."""
        assert self.hour is not UNSET
        first = hour_number(self.hour)
        return range(first, FOREVER if self.hours is UNSET else first + self.hours)


class Derate(TimedOrder, frozen=True, tag="derate"):
    """An order to lower a path's limits, to a `share` of its rating or to `mw`. `reverse_mw`
    defaults to `mw`, and alone it lowers only the reverse limit."""

    path: str
    share: Share | UnsetType = UNSET
    mw: Megawatts | UnsetType = UNSET
    reverse_mw: Megawatts | UnsetType = UNSET


class Outage(TimedOrder, frozen=True, tag="outage"):
    """An order to take a line or a transformer out of service."""

    branch: str


class MustRun(TimedOrder, frozen=True, tag="must_run"):
    """An order that a plant generate at least `mw`. It is made whole to `price` for each MWh."""

    resource: str
    mw: Megawatts
    price: Price | UnsetType = UNSET


class Trip(BaseRequest, frozen=True, tag="trip"):
    """An order that takes a resource out from `time`, or from now, even in closed hours."""

    resource: str
    time: datetime | UnsetType = UNSET
    hours: Hours | UnsetType = UNSET

    @property
    def intervals(self) -> range:
        """Those that start while it lasts, once the exchange has filled in `time`."""
        assert self.time is not UNSET
        first = -((EPOCH - self.time) // INTERVAL)
        hours = FOREVER if self.hours is UNSET else self.hours
        return range(first, first + hours * INTERVALS_PER_HOUR)

    @property
    def span(self) -> range:
        """The hours that it touches."""
        intervals = self.intervals
        stop = -(-intervals.stop // INTERVALS_PER_HOUR)
        return range(intervals.start // INTERVALS_PER_HOUR, min(stop, FOREVER))


class Register(BaseRequest, frozen=True, tag="register"):
    """An order to add a resource, or to replace the one of that name."""

    resource: Resource


class Grant(TimedOrder, frozen=True, tag="grant"):
    """An order to issue a firm physical right or a congestion contract, at `price` a MWh."""

    kind: RightKind
    participant: str
    source: str = field(name="from")
    sink: str = field(name="to")
    mw: Megawatts
    price: Price = 0.0

    def __post_init__(self) -> None:
        restore_defaults(self)


class Rezone(TimedOrder, frozen=True, tag="rezone"):
    """An order to move buses to other zones for good, from an hour that is not open yet."""

    buses: dict[str, str]


class Amend(BaseRequest, frozen=True, tag="amend"):
    """A lasting change to the market's settings or rated grid, from the delivery hour `hour`."""

    hour: datetime | UnsetType = UNSET
    settings: dict[str, Setting] = field(default_factory=dict)
    grid: GridTables | UnsetType = UNSET

    @property
    def first_hour(self) -> int:
        """Once the exchange has filled in `hour`."""
        assert self.hour is not UNSET
        return hour_number(self.hour)


class Cancel(BaseRequest, frozen=True, tag="cancel"):
    """The cancellation of the order in force that has this `id`."""


LastingOrder = Derate | Outage | MustRun | Rezone | Trip
Order = LastingOrder | Grant | Register | Amend | Cancel


class Halt(BaseRequest, frozen=True, tag="halt"):
    """An order to stop all trading, or only one participant's, whose bids are then withdrawn."""

    reason: Annotated[str, Meta(max_length=200)] = ""
    participant: str | UnsetType = UNSET


class Resume(BaseRequest, frozen=True, tag="resume"):
    """An order to end the whole market's halt, or one participant's."""

    participant: str | UnsetType = UNSET


class SetLimits(BaseRequest, frozen=True, tag="set_limits"):
    """An order to set a participant's limits. One that is left out stays, and null lifts it."""

    participant: str
    credit_usd: LimitUsd | UnsetType | None = UNSET
    position_mw: Megawatts | UnsetType | None = UNSET


class SetReader(BaseRequest, frozen=True, tag="set_reader"):
    """An order to name the one participant who may read a resource's meter. With no participant,
    only operators may."""

    resource: str
    participant: str | UnsetType = UNSET


# Orders that concern the traders and not the grid.
Ruling = Halt | Resume | SetLimits | SetReader


class Admit(BaseRequest, frozen=True, tag="admit"):
    """A request for a token that lasts while the server runs, for a participant who has none."""

    participant: str
