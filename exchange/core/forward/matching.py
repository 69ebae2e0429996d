"""The end of a round under continuous matching."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from exchange.core.book.bids import StripBid
from exchange.core.forward.state import Floor
from exchange.core.forward.waiting import Waiting


def match_conditional(floor: Floor, attempt: Callable[[Waiting], None]) -> None:
    """Try each conditional bid, in arrival order, against the plain bids and the grid."""
    if not (floor.conditional or floor.waiting):
        return
    supply_kw, demand_kw = floor.unmatched_kw()
    bids: list[StripBid | Waiting] = [*floor.live_conditional(), *floor.waiting.values()]
    for bid in sorted(bids, key=attrgetter("arrival")):
        if not isinstance(bid, StripBid):
            attempt(bid)
            continue
        shape, kw = bid.shape, bid.live_kw
        if shape.buy_zone is not None:
            kw = np.minimum(kw, supply_kw[shape.buy_zone])
        if shape.sell_zone is not None:
            kw = np.minimum(kw, demand_kw[shape.sell_zone])
        if shape.route is not None and np.count_nonzero(kw):
            kw = floor.schedules.headroom.feasible(shape.route, kw)
        if not np.count_nonzero(kw) or not bid.allows(kw):
            continue
        floor.fill_conditional(bid, kw)
        if shape.buy_zone is not None:
            supply_kw[shape.buy_zone] -= kw
        if shape.sell_zone is not None:
            demand_kw[shape.sell_zone] -= kw

    # Plain bids fill in arrival order whoever takes them, so each book is walked only once.
    for book, supply, demand in zip(floor.books, supply_kw, demand_kw, strict=True):
        book.sellers.fill(book.sellers.live_kw - supply)
        book.buyers.fill(book.buyers.live_kw - demand)
