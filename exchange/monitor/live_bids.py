"""How much of the open bids the posted prices make live."""

from collections.abc import Sequence

import numpy as np

from exchange.core.bids import AnyBid, HourBid, StripBid
from exchange.core.floor import Floor
from exchange.protocol.units import IntArray


def plain_kw(bid: AnyBid, floor: Floor) -> IntArray:
    """For a bid that rests in a book."""
    if not isinstance(bid, HourBid):
        return bid.live_kw
    kw = floor.window.zeros()
    kw[bid.hour - floor.window.first] = bid.left_kw * bid.live
    return kw


def conditional_kw(bids: Sequence[StripBid], floor: Floor) -> tuple[IntArray, IntArray]:
    """A row for each bid: its live kW, and the cents that a MWh gains along its route. The core
    works out the first only as the round ends, and hundreds of bids are quicker all at once."""
    prices, nowhere = floor.prices, len(floor.prices.energy)
    energy, delivery = (
        np.vstack([cents, floor.window.zeros()]) for cents in (prices.energy, prices.delivery)
    )
    places = [(x.shape.buy_zone, x.shape.sell_zone, *(x.shape.route or (None, None))) for x in bids]
    buy, sell, source, sink = np.array([[nowhere if z is None else z for z in x] for x in places]).T
    carriage = delivery[sink] - delivery[source]
    left_kw = np.array([bid.left_kw for bid in bids])
    is_met = energy[buy] - energy[sell] + carriage <= np.array([bid.most_cents for bid in bids])
    is_whole = np.array([bid.all_or_none for bid in bids])
    is_met[is_whole] &= (is_met[is_whole] | (left_kw[is_whole] == 0)).all(axis=1, keepdims=True)
    return left_kw * is_met, energy[sink] - energy[source] - carriage
