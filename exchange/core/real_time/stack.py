"""What the dispatcher may ask of each resource in an interval, given its ramp and start time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from exchange.core.base.window import overlap
from exchange.core.real_time.closed_hour import Delivery, DispatchedInterval
from exchange.protocol.base.hours import INTERVAL_MINUTES
from exchange.protocol.base.units import to_kw
from exchange.protocol.rules import Rules
from exchange.protocol.services import LOCAL, REGULATION, UPWARD
from iso.interval import EnergyBlock, Move, Unit


class Past(NamedTuple):
    """One of a resource's last intervals."""

    schedule_kw: int
    run: DispatchedInterval
    reading_kw: int | None


def outlook(delivery: Delivery, column: int, is_tripped: bool) -> DispatchedInterval:
    """Where a resource would be, by its telemetry or else its declaration."""
    telemetry_kw = 0 if is_tripped else delivery.telemetry_kw[column]
    if delivery.resource.is_load:
        nominal_kw = delivery.schedule_kw if telemetry_kw is None else -telemetry_kw
        return DispatchedInterval(0, nominal_kw, nominal_kw, Move())
    available_kw = delivery.declared_kw if telemetry_kw is None else telemetry_kw
    nominal_kw = min(delivery.schedule_kw, available_kw)
    return DispatchedInterval(available_kw, nominal_kw, nominal_kw, Move())


def base(
    delivery: Delivery, run: DispatchedInterval, past: Sequence[Past], rules: Rules
) -> DispatchedInterval:
    """Add the latest deviation at the meter, which is taken to last. A resource that is far off is
    set aside. `past` has the latest interval first."""
    resource, drift_kw, set_aside = delivery.resource, 0, False
    latest = next((x for x in past if x.reading_kw is not None), None)
    if latest and not (resource.is_load and delivery.telemetry_kw[len(delivery.runs)] is not None):
        assert latest.reading_kw is not None
        drift_kw = latest.run.missed_kw(latest.reading_kw)
        if set_aside := abs(drift_kw) > rules.deviation_kw(abs(latest.schedule_kw)):
            drift_kw = latest.reading_kw - latest.run.nominal_kw
    if not drift_kw and not set_aside:
        return run
    least_kw = min(-to_kw(resource.peak_mw), run.nominal_kw) if resource.is_load else 0
    base_kw = min(max(run.nominal_kw + drift_kw, least_kw), run.available_kw)
    return run._replace(base_kw=base_kw, set_aside=set_aside)


def unit(
    delivery: Delivery,
    run: DispatchedInterval,
    supplemental: Sequence[EnergyBlock],
    past: Sequence[Past],
    starting_minutes: int,
) -> Unit:
    resource, base_kw = delivery.resource, run.base_kw
    # The dispatch does not stop a unit that its owner has committed.
    firm_kw = max(delivery.duty.kw, min(to_kw(resource.min_mw), base_kw))
    shares, ppm = tuple(delivery.shares.items()), delivery.multiplier_ppm
    fixed = Unit(delivery.name, resource.is_load, shares, ppm, base_kw, 0, 0, firm_kw=firm_kw)
    if run.set_aside or not (supplemental or delivery.provisions):
        return fixed

    # Services come first in the headroom that there is.
    offered = [
        (block, provision.service in REGULATION)
        for provision in delivery.provisions
        if provision.service not in LOCAL
        for block in provision.blocks
    ] + [(block, False) for block in supplemental]
    below_kw = max(base_kw + delivery.declared_kw if resource.is_load else base_kw - firm_kw, 0)
    blocks, regulation = _within(offered, run.available_kw - base_kw, below_kw)

    from_kw, reach_kw = carried_kw(delivery, past), resource.reach_kw(INTERVAL_MINUTES, True)
    if not is_running(delivery, past):
        reach_kw = min(reach_kw, resource.reach_kw(starting_minutes + INTERVAL_MINUTES, False))
    least_kw, most_kw = from_kw - reach_kw, from_kw + reach_kw
    return fixed._replace(least_kw=least_kw, most_kw=most_kw, blocks=blocks, regulation=regulation)


def is_running(delivery: Delivery, past: Sequence[Past]) -> bool:
    """A load's start time is the notice that it needs."""
    if delivery.resource.is_load:
        return bool(past and past[0].run.move.kw)
    return delivery.schedule_kw > 0 or bool(past and past[0].run.output_kw > 0)


def carried_kw(delivery: Delivery, past: Sequence[Past]) -> int:
    """The last instruction, less what a new hour's schedule has taken over of it."""
    if not past:
        return 0
    kw = past[0].run.move.kw
    return overlap(kw + past[0].schedule_kw - delivery.schedule_kw, kw)


def _within(
    offered: Iterable[tuple[EnergyBlock, bool]], above_kw: int, below_kw: int
) -> tuple[tuple[EnergyBlock, ...], tuple[EnergyBlock, ...]]:
    """The blocks that fit: those of the merit order, and those of regulation."""
    kept: tuple[list[EnergyBlock], list[EnergyBlock]] = [], []
    for block, is_regulation in offered:
        if kw := min(max(block.kw, -below_kw), above_kw):
            kept[is_regulation].append(EnergyBlock(kw, block.cents))
            above_kw, below_kw = above_kw - max(kw, 0), below_kw + min(kw, 0)
    return tuple(kept[0]), tuple(kept[1])


class Starts:
    """The units that have been told to start. One is started once the price reaches its first bid,
    and released when it is ready and the price no longer does. `since` has the interval in which
    each was told."""

    def __init__(self) -> None:
        self.since: dict[str, int] = {}

    def minutes(self, name: str, interval: int) -> int:
        return (interval - self.since.get(name, interval)) * INTERVAL_MINUTES

    def begin(
        self,
        delivery: Delivery,
        run: DispatchedInterval,
        supplemental: Sequence[EnergyBlock],
        cents: int,
        interval: int,
        is_running: bool,
    ) -> bool:
        """Whether to start it in this interval."""
        name = delivery.name
        reserves = (
            x for held in delivery.provisions if held.service in UPWARD for x in held.blocks
        )
        bids = [block.cents for block in (*reserves, *supplemental) if block.kw > 0]
        wanted = bool(bids) and run.available_kw > run.base_kw and min(bids) <= cents
        is_ready = self.minutes(name, interval) >= delivery.resource.start_minutes
        if run.move.kw or is_running or not bids or (is_ready and not wanted):
            self.since.pop(name, None)
        elif wanted and name not in self.since:
            self.since[name] = interval
            return True
        return False
