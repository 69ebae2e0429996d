"""The most that each kind of request could cost, and the positions that it could bring."""

import numpy as np

from exchange.core.book.bids import AnyBid, HourBid, ServiceBid, Shape, Stake
from exchange.core.forward.state import Floor
from exchange.core.forward.waiting import BalancedSchedule, HeldRight
from exchange.protocol.base.hours import hour_number, used_span
from exchange.protocol.base.units import IntArray, to_cents
from iso.grid import PPM

_ALL_HOURS = slice(None)


def bid_stake(floor: Floor, bid: AnyBid) -> Stake:
    if isinstance(bid, ServiceBid):
        is_paid_for = bid.leg.side == "buy" and floor.rules.now.pays_capacity(bid.leg.service)
        cents = floor.rules.cents("capacity_price_cap") * is_paid_for
        return Stake(sum((cents * bid.left_kw).tolist()), _ALL_HOURS, [])
    if isinstance(bid, HourBid):
        span = slice(bid.hour - floor.window.first, bid.hour - floor.window.first + 1)
        kw, most_cents = np.array([bid.left_kw]), np.array([bid.most_cents])
    else:
        span = used_span(bid.left_kw)
        kw, most_cents = bid.left_kw[span], bid.most_cents[span]
    shape, bought = bid.shape, bid.shape.bought
    # A bid at the posted price ends before that price moves.
    dearest = floor.prices.cost(shape) if bid.kind == "posted" else _dearest(floor, shape)
    each_cents = (
        np.minimum(most_cents, dearest[span]) + len(shape.legs) * floor.rules.fee_cents[span]
    )
    if not isinstance(bid, HourBid) and bid.counterparty is not None:
        each_cents[:] = 0
    if len(bought) == 1:
        return Stake(0, span, [(zone, sign * kw, kw * each_cents) for zone, sign in bought.items()])
    deals = [(zone, sign * kw, 0 * kw) for zone, sign in bought.items()]
    return Stake(_cost(kw, each_cents), span, deals)


def schedule_stake(floor: Floor, schedule: BalancedSchedule) -> Stake:
    cost = sum(
        _cost(kw, floor.prices.transmission(*route) + floor.rules.fee_cents)
        for route, kw in schedule.transfers_kw
    )
    deals = [(z, kw - schedule.supply_kw[z], 0 * kw) for z, kw in schedule.load_kw.items()]
    return Stake(cost, _ALL_HOURS, deals)


def right_stake(floor: Floor, right: HeldRight, from_hour: int) -> Stake:
    """Of a physical right's hours from this one on. It brings a position only as each opens."""
    hours = np.arange(max(right.hours.start, from_hour), right.hours.stop)
    cents = np.array(right.cents)[(hours - right.hours.start) % len(right.cents)]
    starts = [hour_number(x.hour) for x in floor.rules.timeline]
    fees = np.array([to_cents(x.rules.fee) for x in floor.rules.timeline])
    cost = right.kw * int((cents + fees[np.searchsorted(starts, hours, "right") - 1]).clip(0).sum())
    window = floor.window
    kw = right.kw * np.isin(np.arange(window.hours) + window.first, hours)
    (source, sink), free = right.route, window.zeros()
    return Stake(cost, _ALL_HOURS, [(source, -kw, free), (sink, kw, free)])


def _dearest(floor: Floor, shape: Shape) -> IntArray:
    """What a MWh of every leg would cost with each price at its worst."""
    cents, setting = floor.window.zeros(), floor.rules.cents
    cents += setting("price_cap") * (shape.buy_zone is not None)
    cents -= setting("price_floor") * (shape.sell_zone is not None)
    if shape.route is not None:
        for run, layout in floor.grids.runs:
            loaded_ppm = int(layout.transfer_ppm(shape.route).clip(0).sum())
            cents[run] += loaded_ppm * setting("path_price_cap")[run] // PPM + 1
    return cents


def _cost(kw: IntArray, cents: IntArray) -> int:
    """Hours that would pay need not fill. In floating point, since it can pass 64 bits."""
    return int((kw * cents.clip(0).astype(np.float64)).sum())
