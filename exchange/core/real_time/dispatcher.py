"""Takes closed hours through their six intervals, in order and once each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from msgspec import Struct

from exchange.core.accounts.invariants import InvariantError, check_interval
from exchange.core.base.commands import EVERYONE, Backstop, Event
from exchange.core.base.fields import open_hour, read_hour
from exchange.core.base.part import Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window, apportion
from exchange.core.grid.registry import Registry
from exchange.core.real_time import reports, stack
from exchange.core.real_time.backstop import no_purchase, procure
from exchange.core.real_time.closed_hour import ClosedHour, Delivery, DispatchedInterval, Interval
from exchange.core.real_time.inputs import (
    find_delivery,
    read_supplemental,
    take_readings,
    take_telemetry,
)
from exchange.core.real_time.stack import Starts
from exchange.protocol.base.hours import (
    INTERVAL_MINUTES,
    INTERVALS_PER_HOUR,
    hour_name,
    hour_number,
    interval_number,
    interval_start,
)
from exchange.protocol.base.units import to_cents
from exchange.protocol.messages import Refused
from exchange.protocol.real_time import Dispatched
from exchange.protocol.resource_requests import Readings, Supplemental, Telemetry
from exchange.protocol.services import ServiceMarket
from iso.interval import Dispatch, EnergyBlock, Imbalance, Move

# A reading that is older than this says little about the present.
_REMEMBERED_INTERVALS = 3
_NO_MOVE = Move()


class _Saved(Struct):
    """Real time in a checkpoint. Each of a resource's `past` intervals is its hour's number and its
    column. Once that hour has been forgotten, the resource's part in it stands in place of the
    number."""

    hours: list[ClosedHour]
    next_interval: int
    supplemental: dict[int, dict[str, tuple[EnergyBlock, ...]]]
    starts: dict[str, int]
    last: Dispatched | None
    past: dict[str, list[tuple[int | Delivery, int]]]
    earlier_kw: dict[str, int]


class Dispatcher(Part[_Saved]):
    """The closed hours, and how far real time has come through them. `next_interval` is the first
    that has not been dispatched."""

    def __init__(
        self,
        rules: RuleBook,
        markets: Sequence[ServiceMarket],
        registry: Registry,
        window: Window,
        events: list[Event],
    ) -> None:
        self.hours: dict[int, ClosedHour] = {}
        self.next_interval = window.first * INTERVALS_PER_HOUR
        self.supplemental: defaultdict[int, dict[str, tuple[EnergyBlock, ...]]] = defaultdict(dict)
        self._starts = Starts()
        self.last: Dispatched | None = None
        self._past: dict[str, list[tuple[Delivery, int]]] = {}
        self._earlier_kw: dict[str, int] = {}
        self._rules = rules
        self._markets = markets
        self._registry = registry
        self._window = window
        self._events = events

    def save(self) -> _Saved:
        numbers = {id(x): n for n, hour in self.hours.items() for x in hour.deliveries.values()}
        return _Saved(
            hours=list(self.hours.values()),
            next_interval=self.next_interval,
            supplemental={hour: x for hour, x in sorted(self.supplemental.items()) if x},
            starts=self._starts.since,
            last=self.last,
            past={
                name: [(numbers.get(id(x), x), column) for x, column in past]
                for name, past in self._past.items()
            },
            earlier_kw=self._earlier_kw,
        )

    def restore(self, saved: _Saved) -> None:
        self.hours.update({hour.number: hour for hour in saved.hours})
        self.supplemental.update(saved.supplemental)
        self.next_interval, self.last = saved.next_interval, saved.last
        self._starts.since, self._earlier_kw = saved.starts, saved.earlier_kw
        for name, past in saved.past.items():
            self._past[name] = [
                (self.hours[x].deliveries[name] if isinstance(x, int) else x, column)
                for x, column in past
            ]

    @property
    def coming(self) -> range:
        """The intervals of closed hours that are still to be dispatched."""
        stop = self._window.first * INTERVALS_PER_HOUR if self._rules.now.real_time else 0
        return range(self.next_interval, stop)

    @property
    def metered(self) -> range:
        """The intervals that readings are taken for."""
        first = next(iter(self.hours), self._window.first) * INTERVALS_PER_HOUR
        return range(first, self.next_interval)

    def unprocured(self) -> Iterator[ClosedHour]:
        first = self.next_interval // INTERVALS_PER_HOUR
        closed = (self.hours.get(hour) for hour in range(first, self._window.first))
        return (hour for hour in closed if hour is not None and hour.backstop is None)

    def take_supplemental(self, participant: str, request: Supplemental, now: datetime) -> None:
        hour = read_hour(request.hour)
        if hour * INTERVALS_PER_HOUR < self.next_interval:
            raise Refused("hour_closed", "hour", "has begun")
        rules = self._rules.at(hour)
        if now > (deadline := rules.supplemental_deadline(hour)):
            reason = f"supplemental bids closed at {hour_name(deadline)}"
            raise Refused("hour_closed", "hour", reason)
        if hour >= self._window.first:
            open_hour(request.hour, self._window)
            self._registry.find(request.resource, participant)
        else:
            find_delivery(
                self.hours[hour], request.resource, participant, self._registry, "resource"
            )
        self.supplemental[hour][request.resource] = read_supplemental(request, rules)

    def withdraw_supplemental(self, resource: str) -> None:
        """From the open hours."""
        for hour, bids in self.supplemental.items():
            if hour >= self._window.first:
                bids.pop(resource, None)

    def take_telemetry(self, participant: str, request: Telemetry) -> None:
        take_telemetry(request, participant, self._registry, self.hours, self.coming)

    def take_readings(self, owner: str | None, request: Readings, unsettled: set[int]) -> set[int]:
        return take_readings(
            request, owner, self._registry, self.hours, self.metered, unsettled, self._rules
        )

    def procure(self, backstop: Backstop) -> None:
        hour = self.hours[hour_number(backstop.hour)]
        if hour.backstop is not None:
            raise InvariantError(f"the backstop for {hour_name(backstop.hour)} has already run")
        self._events.append((EVERYONE, procure(hour, backstop, self._markets)))
        for delivery in hour.deliveries.values():
            self._events.append((delivery.owner, reports.resource_schedule(hour, delivery)))

    def imbalance(self) -> Imbalance:
        """The next interval, as the dispatcher needs it."""
        interval = self.next_interval
        hour = self.hours[interval // INTERVALS_PER_HOUR]
        rules = self._rules.at(hour.number)
        supplemental, units = self.supplemental[hour.number], []
        set_aside: list[str] = []
        net_kw: Counter[str] = Counter()
        load_kw: Counter[str] = Counter()
        for name, delivery in hour.deliveries.items():
            run = self._outlook(delivery)
            past = self._past_of(name)
            bids = supplemental.get(name, ())
            if self._registry.is_tripped(name, interval):
                bids = ()
            else:
                run = stack.base(delivery, run, past, rules)
            set_aside += [name] * run.set_aside
            unit = stack.unit(delivery, run, bids, past, self._starts.minutes(name, interval))
            if unit.base_kw or unit.blocks or unit.regulation:
                units.append(unit)
            for zone, kw in delivery.delivered_kw(unit.base_kw).items():
                net_kw[zone] += kw
                load_kw[zone] -= kw * unit.is_load

        allocated_kw = sum(delivery.losses_kw for delivery in hour.deliveries.values())
        surplus_kw = min(hour.schedule.reference.surplus_kw, allocated_kw)
        return Imbalance(
            interval_start(interval),
            hour.schedule.grid,
            units,
            dict(net_kw),
            +Counter(apportion(surplus_kw, +load_kw)),
            self._earlier_kw,
            hour.closing_cents,
            to_cents(rules.price_floor),
            to_cents(max(rules.scarcity_price, rules.price_cap)),
            tuple(set_aside),
        )

    def record(self, dispatch: Dispatch, missed: bool = False) -> None:
        interval = self.next_interval
        if dispatch.time != interval_start(interval):
            raise InvariantError(f"{hour_name(dispatch.time)} is not the next interval")
        hour, column = self.hours[interval // INTERVALS_PER_HOUR], interval % INTERVALS_PER_HOUR
        net_kw, export_kw = Counter(dispatch.surplus_kw), Counter(dispatch.surplus_kw)
        for name, delivery in hour.deliveries.items():
            run = self._run(delivery, dispatch, missed)
            delivery.runs.append(run)
            earlier = self._past.get(name, [])[: _REMEMBERED_INTERVALS - 1]
            self._past[name] = [(delivery, column), *earlier]
            for total_kw, output_kw in ((net_kw, run.base_kw), (export_kw, run.output_kw)):
                for zone, kw in delivery.delivered_kw(output_kw).items():
                    total_kw[zone] += kw
            if instruction := reports.instruction(hour, delivery, column):
                self._events.append((delivery.owner, instruction))
        if not missed:
            check_interval(dispatch, hour.schedule.grid, export_kw)

        instructed_kw = export_kw.total() - net_kw.total()
        hour.intervals.append(Interval(dispatch.cents, dict(net_kw), instructed_kw))
        self._earlier_kw = dict(net_kw)
        self.next_interval += 1
        if len(hour.intervals) == INTERVALS_PER_HOUR:
            self.supplemental.pop(hour.number, None)
        self.last = reports.dispatched(hour, self._rules.at(hour.number), export_kw, missed)
        self._events.append((EVERYONE, self.last))

    def miss(self, time: datetime) -> None:
        for interval in range(self.next_interval, min(interval_number(time), self.coming.stop)):
            hour = self.hours[interval // INTERVALS_PER_HOUR]
            if hour.backstop is None:
                self.procure(no_purchase(hour))
            self.record(Dispatch(interval_start(interval), hour.closing_cents, {}, {}, {}), True)

    def state(self) -> object:
        supplemental = sorted(
            (hour, sorted(x.items())) for hour, x in self.supplemental.items() if x
        )
        return self.next_interval, list(self.hours.values()), supplemental, self._starts.since

    def _outlook(self, delivery: Delivery) -> DispatchedInterval:
        is_tripped = self._registry.is_tripped(delivery.name, self.next_interval)
        return stack.outlook(delivery, len(delivery.runs), is_tripped)

    def _past_of(self, name: str) -> list[stack.Past]:
        return [
            stack.Past(delivery.schedule_kw, delivery.runs[column], delivery.readings_kw[column])
            for delivery, column in self._past.get(name, ())
        ]

    def _run(self, delivery: Delivery, dispatch: Dispatch, missed: bool) -> DispatchedInterval:
        name, outlook, interval = delivery.name, self._outlook(delivery), self.next_interval
        if missed:
            return outlook
        move, past = dispatch.moves.get(name, _NO_MOVE), self._past_of(name)
        step_kw = move.kw - stack.carried_kw(delivery, past)
        base_kw, set_aside = dispatch.base_kw.get(name, 0), name in dispatch.set_aside
        run = outlook._replace(base_kw=base_kw, move=move, step_kw=step_kw, set_aside=set_aside)
        if delivery.resource.start_minutes < INTERVAL_MINUTES:
            return run
        bids = self.supplemental[interval // INTERVALS_PER_HOUR].get(name, ())
        cents, is_running = delivery.cents(dispatch.cents), stack.is_running(delivery, past)
        start = self._starts.begin(delivery, run, bids, cents, interval, is_running)
        return run._replace(start=start)
