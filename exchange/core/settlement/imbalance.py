"""Real-time energy: what was instructed, what was not, and the losses on both."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.window import apportion, overlap, rounded
from exchange.core.real_time.closed_hour import ClosedHour, Delivery
from exchange.core.settlement.entries import Entries, Entry, Item, priced
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import to_cents
from exchange.protocol.rules import Rules
from exchange.protocol.statements import RealTimeLine
from iso.grid import PPM


@dataclass
class _Deviation:
    """A participant's deviation in one zone, as energy. Of the `total`, `unpriced` is still to be
    settled, and `lost` of that is never delivered."""

    scheduled: int = 0
    total: int = 0
    unpriced: int = 0
    lost: int = 0
    estimated: bool = False


def imbalance_entries(hour: ClosedHour, rules: Rules) -> Entries:
    entries, hourly_cents = Entries(), hour.hourly_cents(rules)
    deviations: defaultdict[tuple[str, str], _Deviation] = defaultdict(_Deviation)
    for delivery in hour.deliveries.values():
        metered_kw = delivery.metered_kw()
        if not (delivery.schedule_kw or any(metered_kw) or any(x.output_kw for x in delivery.runs)):
            continue
        estimated = None in delivery.readings_kw
        entries.add(
            Item(delivery.owner, "meter", delivery.name), Entry(0, sum(metered_kw), None, estimated)
        )
        total, unpriced = _settle_instructions(entries, hour, delivery, metered_kw, rules)
        _charge_false_outlook(entries, hour, delivery, metered_kw, rules)
        totals, parts = apportion(total, delivery.shares), apportion(unpriced, delivery.shares)
        for zone, part in parts.items():
            deviation = deviations[delivery.owner, zone]
            deviation.scheduled += abs(delivery.sold_kw.get(zone, 0)) * INTERVALS_PER_HOUR
            deviation.total += totals[zone]
            deviation.unpriced += part
            deviation.lost += _lost(delivery, part)
            deviation.estimated |= estimated
    for participant, zone, kw in hour.unbacked_kw:
        deviations[participant, zone].total -= kw * INTERVALS_PER_HOUR
        deviations[participant, zone].unpriced -= kw * INTERVALS_PER_HOUR

    curtailed_kw = Counter({(who, zone): kw for who, zone, kw in hour.curtailed_kw})
    for (participant, zone), deviation in deviations.items():
        cents = hourly_cents[zone]
        if rules.uninstructed_price == "min-max":
            worst = min if deviation.unpriced > deviation.lost else max
            cents = worst(interval.cents[zone] for interval in hour.pricing_intervals(rules))
        lines: list[tuple[RealTimeLine, int]] = [
            ("uninstructed", deviation.unpriced),
            ("losses", -deviation.lost),
        ]
        for line, energy in lines:
            if energy:
                entries.add(
                    Item(participant, line, zone=zone), priced(energy, cents, deviation.estimated)
                )
        allowed_kw = rules.deviation_kw(deviation.scheduled // INTERVALS_PER_HOUR)
        excess = (
            abs(deviation.total)
            - (allowed_kw + curtailed_kw[participant, zone]) * INTERVALS_PER_HOUR
        )
        if excess > 0 and rules.deviation_charge and participant != EXCHANGE:
            charge = priced(-excess, to_cents(rules.deviation_charge), deviation.estimated)
            entries.add(Item(participant, "deviation", zone=zone), charge)
    return entries


def _settle_instructions(
    entries: Entries, hour: ClosedHour, delivery: Delivery, metered_kw: list[int], rules: Rules
) -> tuple[int, int]:
    """Return the resource's whole deviation, and the part that this has not priced."""
    owner, name, total, unpriced = delivery.owner, delivery.name, 0, 0
    for column, (run, interval) in enumerate(zip(delivery.runs, hour.intervals, strict=True)):
        instructed_kw = delivery.instructed_kw(run)
        deviation_kw = metered_kw[column] - delivery.schedule_kw - instructed_kw
        ignored_kw = 0
        if rules.uninstructed_price == "effective":
            # What was ordered and not done is taken back at the price that it was paid.
            ignored_kw = overlap(deviation_kw, -instructed_kw)
        total += deviation_kw
        unpriced += deviation_kw - ignored_kw
        if not (instructed_kw or delivery.unsold_kw):
            continue
        cents, number = delivery.cents(interval.cents), hour.interval_number(column)
        lines: list[tuple[RealTimeLine, int]] = [
            ("unsold", delivery.unsold_kw),
            ("instructed", instructed_kw),
            ("uninstructed", ignored_kw),
            ("losses", -_lost(delivery, instructed_kw + ignored_kw)),
        ]
        for line, kw in lines:
            if kw:
                entries.add(Item(owner, line, name, interval=number), priced(kw, cents))
    return total, unpriced


def _charge_false_outlook(
    entries: Entries, hour: ClosedHour, delivery: Delivery, metered_kw: list[int], rules: Rules
) -> None:
    """A resource that said it would miss its schedule, and did not, has moved the price for
    nothing. It pays for that move on the MW that it misstated."""
    allowed_kw = rules.deviation_kw(abs(delivery.schedule_kw))
    for column, (run, interval) in enumerate(zip(delivery.runs, hour.intervals, strict=True)):
        stated_kw = delivery.schedule_kw - run.nominal_kw
        if abs(stated_kw) > allowed_kw and delivery.readings_kw[column] is not None:
            sign = 1 if stated_kw > 0 else -1
            kw = min(sign * run.missed_kw(metered_kw[column]), abs(stated_kw)) - allowed_kw
            cents = sign * (delivery.cents(interval.cents) - delivery.cents(hour.closing_cents))
            if kw > 0 and cents > 0:
                number = hour.interval_number(column)
                entries.add(
                    Item(delivery.owner, "deviation", delivery.name, interval=number),
                    priced(-kw, cents),
                )


def _lost(delivery: Delivery, energy: int) -> int:
    return rounded(energy * (PPM - delivery.multiplier_ppm), PPM)
