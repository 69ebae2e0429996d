"""The match at the end of a round.

Under continuous matching, only conditional bids are left for it. Under tolerance matching, each
zone and hour takes all its bids or none.
"""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from exchange.core.accounts.congestion import UNLIMITED
from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.commands import Event
from exchange.core.book.bids import StripBid
from exchange.core.forward.balanced_schedules import finish_schedule
from exchange.core.forward.plan import (
    BackingTest,
    Draft,
    Planned,
    PlannedBid,
    PlannedSchedule,
    plan,
)
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import RightPurchase, Waiting
from exchange.core.grid.topology import MAX_EXPORT_KW
from exchange.protocol.base.units import BoolArray, IntArray, to_kw

_Request = StripBid | Waiting


def match_round(forward: ForwardState, rights: Rights, events: list[Event]) -> None:
    """Try the conditional bids, balanced schedules and purchases of rights."""
    if forward.rules.now.matching == "tolerance":
        for waiting in forward.waiting.values():
            _match(forward, [waiting], *forward.unmatched_kw(), rights, events)
        _match_within_tolerance(forward)
    elif forward.conditional or forward.waiting:
        live_kw = np.array(forward.live_kw())
        held_kw = 0 if forward.pre_open.held is None else live_kw * forward.pre_open.held
        supply_kw, demand_kw = left_kw = live_kw - held_kw
        for group in _groups(forward):
            _match(forward, group, supply_kw, demand_kw, rights, events)
        left_kw += held_kw
        forward.pre_open.carry(forward.conditional.values(), supply_kw, demand_kw)
        # Plain bids fill in arrival order whoever takes them, so each book is walked only once.
        for book, supply, demand in zip(forward.books, supply_kw, demand_kw, strict=True):
            forward.booking.book(book.sellers.fill(book.sellers.live_kw - supply))
            forward.booking.book(book.buyers.fill(book.buyers.live_kw - demand))
    forward.waiting.clear()


def _groups(forward: ForwardState) -> list[list[_Request]]:
    """The requests that are planned together, in order of arrival. Where counterflow must be
    funded that is all of them, since any may pay for it."""
    requests: list[_Request] = [*forward.live_conditional(), *forward.waiting.values()]
    requests.sort(key=attrgetter("arrival"))
    if forward.rules.applies("counterflow_share").any():
        return [requests]
    runs = groupby(requests, lambda x: None if isinstance(x, StripBid) else x.arrival)
    return [list(run) for _, run in runs]


def _match(
    forward: ForwardState,
    requests: Sequence[_Request],
    supply_kw: IntArray,
    demand_kw: IntArray,
    rights: Rights,
    events: list[Event],
) -> None:
    """What the bids take of the plain bids comes off `supply_kw` and `demand_kw`."""
    test, planned, purchases = BackingTest(forward), list[Planned](), []
    for request in requests:
        if isinstance(request, StripBid):
            planned.append(PlannedBid(forward, request, test))
        elif isinstance(request.terms, RightPurchase):
            purchases.append(request.terms)
        else:
            planned.append(PlannedSchedule(forward, request.terms, test))
    _release(forward, planned, supply_kw, demand_kw, test.release)
    plan(forward, planned, supply_kw, demand_kw)
    for x in planned:
        if isinstance(x, PlannedSchedule):
            finish_schedule(forward, x.schedule, x.filled, x.pressing, events)
        elif np.count_nonzero(x.filled):
            forward.fill_conditional(x.bid, x.filled)
            if x.bid.leg_set.buy_zone is not None:
                supply_kw[x.bid.leg_set.buy_zone] -= x.filled
            if x.bid.leg_set.sell_zone is not None:
                demand_kw[x.bid.leg_set.sell_zone] -= x.filled
    for purchase in purchases:
        rights.try_purchase(purchase)


def _release(
    forward: ForwardState,
    planned: Sequence[Planned],
    supply_kw: IntArray,
    demand_kw: IntArray,
    hours: BoolArray,
) -> None:
    """Take back as much unbacked transmission as the backed requests lack, with no refund. With
    one, a holder could block a path again in every round at no cost."""
    transfers = forward.backing.unbacked_transfers() if hours.any() else ()
    if not (held := [x for x in transfers if x[2][hours].any()]):
        return
    grids, headroom = forward.grids, forward.schedules.headroom
    draft = Draft(forward, supply_kw, demand_kw, forward.window.zeros())
    wanted = forward.window.zeros(len(forward.books))
    for request in planned:
        for route, kw in request.backed_transfers(draft):
            wanted += grids.exports_kw({route: kw})
    asked = grids.flows(wanted.clip(-MAX_EXPORT_KW, MAX_EXPORT_KW))
    for who, route, held_kw in held:
        lacking = np.minimum(asked, asked - headroom.values).clip(0)
        ppm = grids.flows(grids.exports_kw({route: forward.window.zeros() + 1}))
        needed_kw = (-(-lacking // np.maximum(ppm, 1)) * (ppm > 0)).max(axis=0, initial=0)
        kw = headroom.feasible(route[::-1], np.minimum(held_kw, needed_kw) * hours)
        if kw.any():
            forward.schedules.accept(route[::-1], kw)
            forward.booking.release(who, route, kw)


def inventory_kw(forward: ForwardState) -> IntArray:
    """The energy that the exchange holds on its own account, shape (zones, hours)."""
    positions = forward.booking.positions
    return np.array([positions.get((EXCHANGE, zone)) for zone in range(len(forward.books))])


def _match_within_tolerance(forward: ForwardState) -> None:
    tolerance_kw = to_kw(forward.rules.now.tolerance_mw)
    supply_kw, demand_kw = forward.unmatched_kw()
    held_kw = inventory_kw(forward)
    test = BackingTest(forward)
    bids = [PlannedBid(forward, bid, test) for bid in forward.live_conditional()]

    # A zone that fails takes its joint bids with it, which can unbalance their other zones.
    # Failures only accumulate, so this ends.
    accepted = np.ones(supply_kw.shape, dtype=np.bool_)
    _release(forward, bids, accepted * UNLIMITED, accepted * UNLIMITED, test.release)
    while True:
        plan(forward, bids, accepted * UNLIMITED, accepted * UNLIMITED)
        fills = [(x.bid, x.filled) for x in bids if x.filled.any()]
        imbalance_kw = supply_kw - demand_kw
        for bid, kw in fills:
            if bid.leg_set.buy_zone is not None:
                imbalance_kw[bid.leg_set.buy_zone] -= kw
            if bid.leg_set.sell_zone is not None:
                imbalance_kw[bid.leg_set.sell_zone] += kw
        failed = accepted & (np.abs(held_kw + imbalance_kw) > tolerance_kw)
        if not failed.any():
            break
        accepted &= ~failed

    for bid, kw in fills:
        forward.fill_conditional(bid, kw)
    for zone, book in enumerate(forward.books):
        forward.booking.book(book.sellers.fill(supply_kw[zone] * accepted[zone]))
        forward.booking.book(book.buyers.fill(demand_kw[zone] * accepted[zone]))
        forward.booking.absorb(zone, imbalance_kw[zone] * accepted[zone])
