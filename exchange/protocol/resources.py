"""A registered plant or load, and the services that its ramp rate and start time allow."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from exchange.protocol.base.defaults import restore_defaults
from exchange.protocol.base.units import to_kw
from exchange.protocol.rules import Megawatts, Rules
from exchange.protocol.services import REGULATION, SERVICES, SYNCHRONISED, UPWARD, ServiceName

ResourceKind = Literal["generator", "renewable", "load"]

# Operating reserve must arrive within the first of these, and replacement reserve the second.
QUICK_MINUTES, SLOW_MINUTES = 10, 60
MAX_START_MINUTES = 10**6

LOAD_SERVICES = tuple(service for service in UPWARD if service not in SYNCHRONISED)


class Resource(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A registered plant or load. `buses` has its share at each; with none, it stays in `zone`.
    `services` are those that the ISO has certified it for. `unit_mw` is the most that one failure
    takes out. A plant is off or makes `min_mw` or more. One that is `energy_limited` draws on a
    store."""

    name: str
    kind: ResourceKind
    zone: str
    mw: Megawatts
    participant: str = ""
    buses: dict[str, Annotated[float, Meta(gt=0, le=1)]] = {}
    ramp_mw_per_min: Megawatts | None = None
    start_minutes: Annotated[int, Meta(ge=0, le=MAX_START_MINUTES)] = 0
    services: tuple[ServiceName, ...] = ()
    reactive_mvar: Megawatts = 0.0
    unit_mw: Megawatts | None = None
    hydro: bool = False
    min_mw: Megawatts = 0.0
    energy_limited: bool = False

    def __post_init__(self) -> None:
        restore_defaults(self)

    @property
    def is_load(self) -> bool:
        return self.kind == "load"

    @property
    def bus(self) -> str | None:
        return next(iter(self.buses)) if len(self.buses) == 1 else None

    @property
    def peak_mw(self) -> float:
        """The most that the dispatch believes of it. A load may well pass its registered MW."""
        return self.mw * (2 if self.is_load else 1)

    @property
    def running_kw(self) -> int:
        """The least schedule at which a plant counts as running."""
        return max(to_kw(self.min_mw), 1)

    def meter_range_mw(self, rules: Rules, *, by_owner: bool) -> tuple[float, float]:
        """Wide enough for overload and station load, and narrow enough to catch kW given as MW. A
        load may have outgrown its registration, which anyone but its owner is believed on."""
        if not self.is_load:
            return -self.mw, 2 * self.mw
        if not rules.backed_schedules:
            return 0, rules.max_bid_mw
        return 0, self.peak_mw if by_owner else 10 * self.mw

    def reach_kw(self, minutes: int, running: bool) -> int:
        """How far it can move in this time."""
        if not running:
            minutes -= self.start_minutes
        if self.ramp_mw_per_min is None:
            return to_kw(self.mw) if minutes > 0 else 0
        return to_kw(min(self.ramp_mw_per_min * max(minutes, 0), self.mw))

    def eligible_kw(self, service: ServiceName, running: bool, rules: Rules) -> int:
        """The most that it can provide of one service alone; for reactive support, kVAr."""
        if service not in self.services:
            return 0
        if service == "reactive":
            return to_kw(self.reactive_mvar)
        if service == "black_start":
            return to_kw(self.mw)
        if service in SYNCHRONISED and not running and self.start_minutes:
            return 0
        if service in REGULATION:
            return self.reach_kw(rules.regulation_minutes, running)
        return self.reach_kw(response_minutes(service), running)


def response_minutes(service: ServiceName) -> int:
    return SLOW_MINUTES if service == "replacement" else QUICK_MINUTES


def usual_services(kind: ResourceKind, reactive_mvar: float) -> tuple[ServiceName, ...]:
    """For a resource whose services are not listed."""
    usual = {*UPWARD, *REGULATION} if kind == "generator" else set()
    return tuple(x for x in SERVICES if x in usual or (x == "reactive" and reactive_mvar))


def certification_fault(kind: ResourceKind, services: tuple[ServiceName, ...]) -> str | None:
    if kind == "load" and not set(services) <= set(LOAD_SERVICES):
        return f"a load can provide only {', '.join(LOAD_SERVICES)}"
    return None


def minimum_fault(resource: Resource) -> str | None:
    if resource.min_mw and resource.kind != "generator":
        return f"only a generator has a minimum load, not a {resource.kind}"
    return f"is above its {resource.mw:g} MW" if resource.min_mw > resource.mw else None
