"""How much of an open bid the posted prices make live."""

from exchange.core.book.bids import AnyBid, HourBid
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.units import IntArray


def live_kw(bid: AnyBid, forward: ForwardState) -> IntArray:
    if isinstance(bid, HourBid):
        kw = forward.window.zeros()
        kw[bid.hour - forward.window.first] = bid.left_kw * bid.live
        return kw
    if bid.is_plain:
        return bid.live_kw
    # The core works this out for a conditional bid only as the round ends.
    kw = bid.left_kw * (forward.prices.cost(bid.shape) <= bid.most_cents)
    return kw if bid.allows(kw) else forward.window.zeros()
