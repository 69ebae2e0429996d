"""What is kept of a closed hour. kW are positive for supply, so a load's are negative."""

from dataclasses import dataclass, field
from typing import NamedTuple

from exchange.core.base.commands import Backstop
from exchange.core.base.window import apportion, overlap, rounded
from exchange.core.grid.must_run import Duty
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import material_kw
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from exchange.protocol.services import ServiceName
from iso.grid import PPM
from iso.interval import EnergyBlock, Move
from iso.schedule import FinalSchedule


class Provision(NamedTuple):
    """A service that a resource provides. `blocks` are priced as real time is, first dispatched
    first. `paid_millicents` is for its capacity, and `owed_millicents` is what failing to
    deliver it costs."""

    service: ServiceName
    market: int
    kw: int
    blocks: tuple[EnergyBlock, ...]
    paid_millicents: int
    owed_millicents: int
    self_provided: bool = False
    by_backstop: bool = False


class DispatchedInterval(NamedTuple):
    """A dispatched interval. `nominal_kw` is the schedule as far as telemetry allows, and `base_kw`
    adds the deviation that the meter last showed. `step_kw` is the change in its instruction."""

    available_kw: int
    nominal_kw: int
    base_kw: int
    move: Move
    step_kw: int = 0
    set_aside: bool = False
    start: bool = False

    def missed_kw(self, metered_kw: int) -> int:
        """How far the meter is from what was expected. A unit that ramps all through the interval
        shows only half of its step."""
        kw = metered_kw - self.nominal_kw - self.move.kw - self.move.emergency_kw
        return kw - overlap(kw, -self.step_kw // 2)

    @property
    def output_kw(self) -> int:
        return self.base_kw + self.move.kw + self.move.emergency_kw


def _by_interval() -> list[int | None]:
    return [None] * INTERVALS_PER_HOUR


@dataclass(slots=True)
class Delivery:
    """A resource's hour. `sold_kw` is by zone, and with `unsold_kw` is what it delivers after
    losses. The rest is at its meter. `audited` readings are the operator's."""

    resource: Resource
    shares: dict[str, int]
    multiplier_ppm: int
    sold_kw: dict[str, int] = field(default_factory=dict)
    unsold_kw: int = 0
    losses_kw: int = 0
    duty: Duty = field(default_factory=Duty)
    declared_kw: int = 0
    provisions: list[Provision] = field(default_factory=list)
    telemetry_kw: list[int | None] = field(default_factory=_by_interval)
    readings_kw: list[int | None] = field(default_factory=_by_interval)
    audited: list[int] = field(default_factory=list)
    corrections: int = 0
    runs: list[DispatchedInterval] = field(default_factory=list)
    schedule_kw: int = 0

    @property
    def name(self) -> str:
        return self.resource.name

    @property
    def owner(self) -> str:
        return self.resource.participant

    @property
    def home(self) -> str:
        return next(iter(self.shares))

    @property
    def sign(self) -> int:
        """Turns these kW into the MW of messages, and back."""
        return -1 if self.resource.is_load else 1

    def provided_kw(self, services: tuple[ServiceName, ...]) -> int:
        return sum(x.kw for x in self.provisions if x.service in services)

    def cents(self, zone_cents: dict[str, int]) -> int:
        """The price where it lies."""
        return rounded(sum(zone_cents[zone] * ppm for zone, ppm in self.shares.items()), PPM)

    def delivered_kw(self, output_kw: int) -> dict[str, int]:
        """By zone. On its schedule that is exactly what it sold, whatever the rounding."""
        change_kw = rounded((output_kw - self.schedule_kw) * self.multiplier_ppm, PPM)
        if len(self.shares) == 1:
            return {self.home: self.sold_kw.get(self.home, 0) + self.unsold_kw + change_kw}
        by_zone = apportion(change_kw, self.shares)
        return {zone: self.sold_kw.get(zone, 0) + kw for zone, kw in by_zone.items()}

    def instructed_kw(self, run: DispatchedInterval) -> int:
        """Shedding load that was never bought, or curtailing output that was never sold, is not
        paid for."""
        emergency_kw, excess_kw = run.move.emergency_kw, run.base_kw - self.schedule_kw
        return run.move.kw + emergency_kw + overlap(excess_kw, -emergency_kw)

    def metered_kw(self) -> list[int]:
        """Where a reading is missing, what the dispatch expected."""
        pairs = zip(self.readings_kw, self.runs, strict=True)
        return [run.output_kw if kw is None else kw for kw, run in pairs]


class CapacityOffer(NamedTuple):
    """A standing offer, cut to what the resource's schedule leaves."""

    resource: str
    market: int
    zone: str
    kw: int
    cents: int
    dispatch_cents: int


class Shortage(NamedTuple):
    """What the backstop has to buy, by market. Each limit is some offers' indexes, and the kW
    that they share."""

    kw: list[int]
    offers: list[CapacityOffer]
    limits: list[tuple[tuple[int, ...], int]]


class Interval(NamedTuple):
    """A dispatched interval of the whole system. By zone it has the prices, and supply less demand
    before any instruction."""

    cents: dict[str, int]
    net_kw: dict[str, int]
    instructed_kw: int


@dataclass(slots=True)
class ClosedHour:
    """A closed hour, from its final schedules to its last dispatch. Lists of kW and money are by
    service market. By participant and zone, `unbacked_kw` was sold with no resource behind it, and
    `curtailed_kw` is transmission that the ISO took back."""

    number: int
    schedule: FinalSchedule
    # The index prices, where the rules have them.
    closing_cents: dict[str, int]
    deliveries: dict[str, Delivery]
    unbacked_kw: list[tuple[str, str, int]]
    curtailed_kw: list[tuple[str, str, int]]
    required_kw: list[int]
    held_kw: list[int]
    capacity_millicents: list[int]
    shortage: Shortage
    backstop: Backstop | None = None
    intervals: list[Interval] = field(default_factory=list)

    def interval_number(self, column: int) -> int:
        return self.number * INTERVALS_PER_HOUR + column

    def pricing_intervals(self, rules: Rules) -> list[Interval]:
        """The intervals whose prices bind those who were not dispatched. With index prices, they
        are those in which a material amount was, or failing that the index itself."""
        if not rules.index_prices:
            return self.intervals
        deliveries = self.deliveries.values()
        least_kw = material_kw(sum(max(x.schedule_kw, 0) for x in deliveries))
        moves = ([x.runs[column].move for x in deliveries] for column in range(len(self.intervals)))
        moved_kw = (sum(abs(x.kw) + abs(x.emergency_kw) for x in each) for each in moves)
        material = [x for x, kw in zip(self.intervals, moved_kw, strict=True) if kw >= least_kw]
        return material or [Interval(self.closing_cents, {}, 0)]

    def hourly_cents(self, rules: Rules) -> dict[str, int]:
        """Weighted by the energy instructed in each interval, or evenly if there was none."""
        intervals = self.pricing_intervals(rules)
        is_even = not any(x.instructed_kw for x in intervals)
        pairs = [(abs(x.instructed_kw) + is_even, x) for x in intervals]
        total = sum(weight for weight, _ in pairs)
        return {
            zone: rounded(sum(weight * x.cents[zone] for weight, x in pairs), total)
            for zone in self.closing_cents
        }
