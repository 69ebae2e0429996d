"""Supplemental bids, telemetry and meter readings. Each is checked in full before any is kept."""

from collections.abc import Collection, Mapping
from datetime import datetime

from exchange.core.base.fields import energy_price, megawatts, read_interval
from exchange.core.base.rule_book import RuleBook
from exchange.core.grid.registry import Registry
from exchange.core.real_time.closed_hour import ClosedHour, Delivery
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_name, hour_start, interval_start
from exchange.protocol.messages import Refused
from exchange.protocol.resource_requests import Readings, Supplemental, Telemetry
from exchange.protocol.rules import Rules
from iso.interval import EnergyBlock

# Each one issues new statements to every load, and they are kept for good.
MAX_CORRECTIONS = 12

ClosedHours = Mapping[int, ClosedHour]


def read_supplemental(request: Supplemental, rules: Rules) -> tuple[EnergyBlock, ...]:
    """The increments from the cheapest, then the decrements from the dearest."""
    sides = []
    for side, sign, given in (("inc", 1, request.inc), ("dec", -1, request.dec)):
        blocks = [
            EnergyBlock(
                sign * megawatts(f"{side}[{i}].mw", 0.001, rules.max_bid_mw).one(block.mw),
                energy_price(f"{side}[{i}].price", rules).one(block.price),
            )
            for i, block in enumerate(given)
        ]
        sides.append(sorted(blocks, key=lambda block: block.cents, reverse=sign < 0))
    inc, dec = sides
    if inc and dec and dec[0].cents > inc[0].cents:
        raise Refused("invalid_curve", "dec", "no decrement can be priced above an increment")
    return *inc, *dec


def find_delivery(
    hour: ClosedHour, name: str, owner: str | None, registry: Registry, field: str
) -> Delivery:
    """By the registration that the hour closed with."""
    delivery = hour.deliveries.get(name)
    if delivery is None or owner not in (None, delivery.owner):
        registry.find(name, owner, field)
        whose, when = "yours" if owner else "registered", hour_name(hour_start(hour.number))
        raise Refused("unknown_resource", field, f"was not {whose} when the hour of {when} closed")
    return delivery


def take_telemetry(
    request: Telemetry, owner: str, registry: Registry, hours: ClosedHours, coming: range
) -> None:
    """`coming` are the closed intervals that are still to be dispatched."""
    span = _intervals(request.time, request.mw, "")
    # Values for intervals that were dispatched while it was on its way are of no use, but no fault.
    if not coming.start < span.stop <= coming.stop:
        raise Refused("invalid_time", "time", f"telemetry is taken for {_span(coming)}")
    checked = []
    for i, interval in enumerate(span):
        if interval in coming:
            hour, column = divmod(interval, INTERVALS_PER_HOUR)
            delivery = find_delivery(hours[hour], request.resource, owner, registry, "resource")
            kw = megawatts("mw", 0, delivery.resource.peak_mw).one(request.mw[i], f"[{i}]")
            checked.append((delivery, column, kw))
    for delivery, column, kw in checked:
        delivery.telemetry_kw[column] = kw


def take_readings(
    request: Readings,
    sender: str | None,
    registry: Registry,
    hours: ClosedHours,
    past: range,
    unsettled: Collection[int],
    rules: RuleBook,
) -> set[int]:
    """An operator is no `sender`. `past` are the dispatched intervals that can still be settled.
    Returns the hours that have changed."""
    if not request.readings:
        raise Refused("invalid_quantity", "readings", "needs at least one reading")
    checked: list[tuple[Delivery, int, int, int]] = []
    for n, reading in enumerate(request.readings):
        place = f"readings[{n}]."
        span = _intervals(reading.time, reading.mw, place)
        if span.start < past.start or span.stop > past.stop:
            raise Refused("invalid_time", f"{place}time", f"readings are taken for {_span(past)}")
        for i, interval in enumerate(span):
            hour, column = divmod(interval, INTERVALS_PER_HOUR)
            name, field = reading.resource, f"{place}resource"
            delivery = _metered(hours[hour], name, sender, registry, rules.at(hour), field)
            by_owner = sender == delivery.owner
            low, high = delivery.resource.meter_range_mw(rules.at(hour), by_owner=by_owner)
            measure = megawatts(f"{place}mw", low, high)
            kw = delivery.sign * measure.one(reading.mw[i], f"[{i}]")
            is_closed = column in delivery.audited or delivery.corrections >= MAX_CORRECTIONS
            if sender is not None and is_closed and kw != delivery.readings_kw[column]:
                reason = f"only an operator can change the reading for {_name(interval)} now"
                raise Refused("forbidden", f"{place}time", reason)
            checked.append((delivery, hour, column, kw))

    changed = {(x.name, hour) for x, hour, column, kw in checked if x.readings_kw[column] != kw}
    for delivery, _, column, kw in checked:
        delivery.readings_kw[column] = kw
        if sender is None and column not in delivery.audited:
            delivery.audited.append(column)
    for name, hour in changed:
        hours[hour].deliveries[name].corrections += hour not in unsettled
    return {hour for _, hour in changed}


def _metered(
    hour: ClosedHour, name: str, sender: str | None, registry: Registry, rules: Rules, field: str
) -> Delivery:
    """The resource's hour, if the sender may read its meter."""
    reader = registry.readers.get(name)
    if sender is None or sender == reader:
        return find_delivery(hour, name, None, registry, field)
    delivery = find_delivery(hour, name, sender, registry, field)
    if reader is not None or not rules.owners_read_meters:
        raise Refused("forbidden", field, f"its meter is read by {reader or 'an operator'}")
    return delivery


def _intervals(time: datetime, mw: list[float], place: str) -> range:
    first = read_interval(time, f"{place}time")
    if not mw:
        raise Refused("invalid_quantity", f"{place}mw", "needs at least one interval")
    return range(first, first + len(mw))


def _span(intervals: range) -> str:
    if not intervals:
        return "no interval just now"
    return f"the intervals from {_name(intervals[0])} to {_name(intervals[-1])}"


def _name(interval: int) -> str:
    return hour_name(interval_start(interval))
