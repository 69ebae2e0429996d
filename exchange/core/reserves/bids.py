"""A bid for a service, checked in full and converted to integers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import UNSET

from exchange.core.base.fields import PRICE, energy_price, megawatts, open_hour
from exchange.core.book.bids import NO_LIMIT, LegSet, ServiceBid
from exchange.core.forward.admission import check_kind, read_strip
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.units import IntArray
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Bid, Service, price_sign
from exchange.protocol.resources import Resource
from exchange.protocol.services import (
    LOCAL,
    ServiceMarket,
    ServiceName,
    dispatch_sign,
    market_index,
)


def find_market(
    markets: Sequence[ServiceMarket], resource: Resource, service: ServiceName, field: str
) -> int:
    """The index of the one market in which a resource can sell a service."""
    if service not in resource.services:
        reason = f"{resource.name} is certified for {', '.join(resource.services) or 'no service'}"
        raise Refused("not_eligible", field, reason)
    if (row := market_index(markets, service, resource.zone)) is None:
        raise Refused("not_eligible", field, f"the ISO buys no {service} in {resource.zone}")
    return row


def read_service_bid(
    forward: ForwardState, markets: Sequence[ServiceMarket], who: str, bid: Bid, arrival: int
) -> ServiceBid:
    [leg] = bid.legs
    assert isinstance(leg, Service)
    if leg.side not in ("buy", "sell"):
        raise Refused("invalid_legs", "legs[0].side", "must be buy or sell")
    resource = forward.registry.find(leg.resource, who, "legs[0].resource")
    row = find_market(markets, resource, leg.service, "legs[0].service")
    if leg.region != markets[row].region:
        reason = f"{resource.name} provides {leg.service} in the region {markets[row].region}"
        raise Refused("not_eligible", "legs[0].region", reason)
    check_kind(bid)
    if bid.counterparty is not UNSET:
        raise Refused("invalid_counterparty", "counterparty", "services trade with the ISO")
    if bid.all_or_none and leg.side == "buy":
        raise Refused("invalid_legs", "all_or_none", "a buy-back cannot be all or none")

    leg_set = LegSet(bid.legs, price_sign(bid.legs), None, None, None)
    hour = open_hour(bid.hour, forward.window)
    measure = megawatts("mw", 0, forward.rules.now.max_bid_mw)
    left_kw, most_cents = read_strip(bid, hour, leg_set.sign, measure, forward.window)
    steps = _read_curve(forward, bid, leg, hour - forward.window.first, left_kw)
    return ServiceBid(
        who, bid.id, arrival, leg_set, bid.kind,
        left_kw, most_cents, forward.window.zeros(), bid.all_or_none,
        leg=leg, market=row, steps=steps,
    )  # fmt: skip


def _read_curve(
    forward: ForwardState, bid: Bid, leg: Service, start: int, bid_kw: IntArray
) -> list[tuple[IntArray, IntArray]]:
    window, sign = forward.window, dispatch_sign(leg.service)
    if leg.side == "buy" or leg.service in LOCAL:
        if bid.curve is not UNSET:
            raise Refused("invalid_curve", "curve", "only a sale of reserves has a dispatch curve")
        return [] if leg.side == "buy" else [(bid_kw.copy(), window.zeros())]
    if bid.curve is UNSET or not bid.curve:
        raise Refused("invalid_curve", "curve", "a sale of reserves needs a dispatch curve")

    length = len(bid.mw) if isinstance(bid.mw, list) else 1
    span, left_kw = slice(start, start + length), bid_kw.copy()
    steps: list[tuple[IntArray, IntArray]] = []
    top_cents = np.full(window.hours, -NO_LIMIT)
    for i, step in enumerate(bid.curve):
        kw, cents = left_kw.copy(), window.zeros()
        cents[span] = sign * _read_prices(forward, step.price, f"curve[{i}].price", span)
        if step.mw is not UNSET:
            measure = megawatts(f"curve[{i}].mw", 0, forward.rules.now.max_bid_mw)
            kw[span] = np.minimum(kw[span], measure.hourly(step.mw, length))
        elif i + 1 < len(bid.curve):
            raise Refused("invalid_curve", f"curve[{i}].mw", "only the last step can leave it out")
        if ((cents < top_cents) & (kw > 0)).any():
            reason = f"must not {'fall' if sign > 0 else 'rise'} from one step to the next"
            raise Refused("invalid_curve", f"curve[{i}].price", reason)
        top_cents = np.where(kw > 0, cents, top_cents)
        left_kw -= kw
        steps.append((kw, cents))
    if left_kw.any():
        raise Refused("invalid_curve", "curve", "its steps add up to less than the bid's mw")
    return steps


def _read_prices(
    forward: ForwardState, price: float | list[float], field: str, span: slice
) -> IntArray:
    """Each must lie between the floor and the cap of its own hour."""
    given = replace(PRICE, field=field).hourly(price, span.stop - span.start)
    cents, setting = forward.window.spread(given, span), forward.rules.cents
    is_outside = (cents < setting("price_floor")) | (cents > setting("price_cap"))
    for i in is_outside[span].nonzero()[0].tolist():
        measure = energy_price(field, forward.rules.at(forward.window.first + span.start + i))
        measure.one(*((price[i], f"[{i}]") if isinstance(price, list) else (price, "")))
    return cents[span]
