"""Supplemental bids, telemetry and meter readings. Each is checked in full before any is kept."""

from collections.abc import Iterator, Mapping

from exchange.core.fields import energy_price, megawatts, read_interval
from exchange.core.real_time.hour import ClosedHour, Delivery
from exchange.core.registry import Registry
from exchange.protocol.hours import INTERVALS_PER_HOUR, hour_name, interval_start
from exchange.protocol.messages import Refused
from exchange.protocol.resource_requests import Readings, Supplemental, Telemetry
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from iso.balancing import EnergyBlock

Hours = Mapping[int, ClosedHour]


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


def take_telemetry(
    request: Telemetry, resource: Resource, hours: Hours, coming: range, rules: Rules
) -> None:
    """`coming` are the closed intervals that are still to be dispatched."""
    first = read_interval(request.time, "time")
    kw = _strip_kw(request.mw, "mw", 0, rules.max_bid_mw if resource.is_load else resource.mw)
    # Values for intervals that were dispatched while it was on its way are of no use, but no fault.
    used = range(max(first, coming.start), first + len(kw))
    if not used or used.stop > coming.stop:
        raise Refused("invalid_time", "time", f"telemetry is taken for {_span(coming)}")
    for interval, delivery in list(
        _deliveries(resource, used, hours, "resource", resource.participant)
    ):
        delivery.telemetry_kw[interval % INTERVALS_PER_HOUR] = kw[interval - first]


def take_readings(
    request: Readings,
    owner: str | None,
    registry: Registry,
    hours: Hours,
    past: range,
    rules: Rules,
) -> set[int]:
    """An operator is no `owner`. `past` are the dispatched intervals that can still be settled.
    Returns the hours that have changed."""
    if not request.readings:
        raise Refused("invalid_quantity", "readings", "needs at least one reading")
    checked: list[tuple[Delivery, int, int]] = []
    for i, reading in enumerate(request.readings):
        place = f"readings[{i}]"
        resource = registry.find(reading.resource, owner, f"{place}.resource")
        first = read_interval(reading.time, f"{place}.time")
        kw = _strip_kw(reading.mw, f"{place}.mw", *resource.meter_range_mw(rules))
        if first < past.start or first + len(kw) > past.stop:
            raise Refused("invalid_time", f"{place}.time", f"readings are taken for {_span(past)}")
        span = range(first, first + len(kw))
        for interval, delivery in _deliveries(resource, span, hours, f"{place}.resource", owner):
            if owner is not None and interval % INTERVALS_PER_HOUR in delivery.audited:
                reason = f"the operator has read this meter for {_name(interval)}"
                raise Refused("forbidden", f"{place}.time", reason)
            checked.append((delivery, interval, delivery.sign * kw[interval - first]))

    changed = set()
    for delivery, interval, reading_kw in checked:
        hour, column = divmod(interval, INTERVALS_PER_HOUR)
        if delivery.readings_kw[column] != reading_kw:
            changed.add(hour)
        delivery.readings_kw[column] = reading_kw
        if owner is None and column not in delivery.audited:
            delivery.audited.append(column)
    return changed


def _strip_kw(mw: list[float], field: str, low: float, high: float) -> list[int]:
    if not mw:
        raise Refused("invalid_quantity", field, "needs at least one interval")
    measure = megawatts(field, low, high)
    return [measure.one(value, f"[{i}]") for i, value in enumerate(mw)]


def _deliveries(
    resource: Resource, intervals: range, hours: Hours, field: str, owner: str | None
) -> Iterator[tuple[int, Delivery]]:
    for interval in intervals:
        delivery = hours[interval // INTERVALS_PER_HOUR].deliveries.get(resource.name)
        if delivery is None or owner not in (None, delivery.owner):
            whose = "yours" if owner else "registered"
            reason = f"was not {whose} when the hour of {_name(interval)} closed"
            raise Refused("unknown_resource", field, reason)
        yield interval, delivery


def _span(intervals: range) -> str:
    if not intervals:
        return "no interval just now"
    return f"the intervals from {_name(intervals[0])} to {_name(intervals[-1])}"


def _name(interval: int) -> str:
    return hour_name(interval_start(interval))
