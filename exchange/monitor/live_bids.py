"""How much of an open bid the posted prices make live."""

from exchange.core.book.bids import AnyBid, HourBid
from exchange.core.forward.state import Floor
from exchange.protocol.base.units import IntArray


def live_kw(bid: AnyBid, floor: Floor) -> IntArray:
    if isinstance(bid, HourBid):
        kw = floor.window.zeros()
        kw[bid.hour - floor.window.first] = bid.left_kw * bid.live
        return kw
    if bid.is_plain:
        return bid.live_kw
    # The core works this out for a conditional bid only as the round ends.
    kw = bid.left_kw * (floor.prices.cost(bid.shape) <= bid.most_cents)
    return kw if bid.allows(kw) else floor.window.zeros()
