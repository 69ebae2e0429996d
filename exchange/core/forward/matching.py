"""The match at the end of a round.

Under continuous matching, only conditional bids are left for it. Under tolerance matching, each
zone and hour takes all its bids or none.
"""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.book.bids import StripBid
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import Waiting
from exchange.protocol.base.units import BoolArray, IntArray, to_kw


def match_conditional(forward: ForwardState, attempt: Callable[[Waiting], None]) -> None:
    """Try each conditional bid, in arrival order, against the plain bids and the grid."""
    if not (forward.conditional or forward.waiting):
        return
    supply_kw, demand_kw = forward.unmatched_kw()
    bids: list[StripBid | Waiting] = [*forward.live_conditional(), *forward.waiting.values()]
    for bid in sorted(bids, key=attrgetter("arrival")):
        if not isinstance(bid, StripBid):
            attempt(bid)
            continue
        leg_set, kw = bid.leg_set, bid.live_kw
        if leg_set.buy_zone is not None:
            kw = np.minimum(kw, supply_kw[leg_set.buy_zone])
        if leg_set.sell_zone is not None:
            kw = np.minimum(kw, demand_kw[leg_set.sell_zone])
        if leg_set.route is not None and np.count_nonzero(kw):
            kw = forward.schedules.headroom.feasible(leg_set.route, kw)
        if not np.count_nonzero(kw) or not bid.allows(kw):
            continue
        forward.fill_conditional(bid, kw)
        if leg_set.buy_zone is not None:
            supply_kw[leg_set.buy_zone] -= kw
        if leg_set.sell_zone is not None:
            demand_kw[leg_set.sell_zone] -= kw

    # Plain bids fill in arrival order whoever takes them, so each book is walked only once.
    for book, supply, demand in zip(forward.books, supply_kw, demand_kw, strict=True):
        forward.booking.book(book.sellers.fill(book.sellers.live_kw - supply))
        forward.booking.book(book.buyers.fill(book.buyers.live_kw - demand))


def inventory_kw(forward: ForwardState) -> IntArray:
    """The energy that the exchange holds on its own account, shape (zones, hours)."""
    positions = forward.booking.positions
    return np.array([positions.get((EXCHANGE, zone)) for zone in range(len(forward.books))])


def match_within_tolerance(forward: ForwardState, attempt: Callable[[Waiting], None]) -> None:
    tolerance_kw = to_kw(forward.rules.now.tolerance_mw)
    for waiting in forward.waiting.values():
        attempt(waiting)
    supply_kw, demand_kw = forward.unmatched_kw()
    held_kw = inventory_kw(forward)
    bids = forward.live_conditional()

    # A zone that fails takes its joint bids with it, which can unbalance their other zones.
    # Failures only accumulate, so this ends.
    accepted = np.ones(supply_kw.shape, dtype=np.bool_)
    while True:
        fills = _conditional_fills(forward, bids, accepted)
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


def _conditional_fills(
    forward: ForwardState, bids: list[StripBid], accepted: BoolArray
) -> list[tuple[StripBid, IntArray]]:
    """What each bid would trade if the `accepted` zone-hours took all their bids."""
    headroom = forward.schedules.headroom.copy()
    fills = []
    for bid in bids:
        leg_set, kw = bid.leg_set, bid.live_kw
        for zone in (leg_set.buy_zone, leg_set.sell_zone):
            if zone is not None:
                kw = kw * accepted[zone]
        if leg_set.route is not None:
            kw = headroom.feasible(leg_set.route, kw)
        if kw.any() and bid.allows(kw):
            fills.append((bid, kw))
            if leg_set.route is not None:
                headroom.use(leg_set.route, kw)
    return fills
