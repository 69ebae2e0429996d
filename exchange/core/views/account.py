"""What a participant is told on signing in."""

from collections.abc import Sequence

from msgspec import UNSET, UnsetType

from exchange.core.book.bids import NO_LIMIT, AnyBid, HourBid, ServiceBid
from exchange.core.forward.state import ForwardState
from exchange.core.real_time import reports
from exchange.core.real_time.closed_hour import ClosedHour
from exchange.core.reserves.markets import ServiceMarkets
from exchange.protocol.base.history import Strip
from exchange.protocol.base.hours import hour_start, interval_start, used_span
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, IntArray
from exchange.protocol.operator_orders import Trip
from exchange.protocol.real_time import Holdings, Tripped
from exchange.protocol.requests import Bid, Step
from exchange.protocol.resources import Resource
from exchange.protocol.services import LOCAL, dispatch_sign


def positions_mw(participant: str, forward: ForwardState) -> dict[str, list[float]]:
    positions = forward.booking.positions
    held = {zone: positions.get((participant, z)) for zone, z in forward.grids.zones.items()}
    return {zone: (kw / KW_PER_MW).tolist() for zone, kw in held.items() if kw.any()}


def closed_positions_mw(participant: str, forward: ForwardState) -> dict[str, Strip]:
    closed = forward.booking.closed_positions
    keys = {zone: (participant, z) for zone, z in forward.grids.zones.items()}
    return {zone: closed[key].strip() for zone, key in keys.items() if key in closed}


def holdings(
    resource: Resource,
    forward: ForwardState,
    services: ServiceMarkets,
    unsettled: Sequence[ClosedHour],
) -> Holdings:
    name = resource.name
    sold: tuple[dict[str, list[float]], ...] = {}, {}
    for product, award in services.awards.by_resource.get(name, {}).items():
        if award.kw.any():
            sold[product.self_provided][product.service] = (award.kw / KW_PER_MW).tolist()
    delivering = [
        (hour, delivery)
        for hour in unsettled
        if hour.backstop and (delivery := hour.deliveries.get(name))
        if delivery.owner == resource.participant
    ]
    instructions = (
        reports.instruction(hour, delivery, column)
        for hour, delivery in delivering
        for column in range(len(delivery.runs))
    )
    return Holdings(
        resource,
        (forward.registry.as_declared_kw(resource) / KW_PER_MW).tolist(),
        _unless_zero(forward.registry.planned_kw.get(name)),
        _unless_zero(forward.must_run.open_kw.get(name)),
        sold[False],
        sold[True],
        list(services.offers.get(name, {}).values()),
        [tripped(trip) for trip in forward.registry.trips.values() if trip.resource == name],
        [reports.resource_schedule(hour, delivery) for hour, delivery in delivering],
        list(filter(None, instructions)),
        forward.registry.stored.get(name),
    )


def _unless_zero(kw: IntArray) -> list[float]:
    return (kw / KW_PER_MW).tolist() if kw.any() else []


def remainder(bid: AnyBid, first_hour: int) -> Bid:
    """What is left of an open bid, as a strip."""
    curve: list[Step] | UnsetType = UNSET
    if isinstance(bid, HourBid):
        hour, kw, most, all_or_none = bid.hour, [bid.left_kw], [bid.most_cents], False
    else:
        span = used_span(bid.left_kw)
        kw, most = bid.left_kw[span].tolist(), bid.most_cents[span].tolist()
        hour, all_or_none = first_hour + span.start, bid.all_or_none
        if isinstance(bid, ServiceBid) and bid.steps and bid.leg.service not in LOCAL:
            sign = dispatch_sign(bid.leg.service)
            curve = [
                Step(
                    (sign * cents[span] / CENTS_PER_USD).tolist(),
                    (step_kw[span] / KW_PER_MW).tolist(),
                )
                for step_kw, cents in bid.steps
            ]
    price: list[float] | UnsetType = UNSET
    if most[0] != NO_LIMIT:
        price = [bid.leg_set.sign * cents / CENTS_PER_USD for cents in most]
    mw = [amount / KW_PER_MW for amount in kw]
    other = UNSET if isinstance(bid, HourBid) or bid.counterparty is None else bid.counterparty
    start, legs = hour_start(hour), bid.leg_set.legs
    return Bid(bid.id, legs, start, mw, price, bid.kind, all_or_none, other, curve)


def tripped(trip: Trip) -> Tripped:
    until = interval_start(trip.intervals.stop) if trip.hours else None
    return Tripped(trip.id, trip.resource, interval_start(trip.intervals.start), until)
