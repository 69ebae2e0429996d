"""What one participant's plants in one zone have put on the market, at their meters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exchange.core.book.bids import ServiceBid
from exchange.core.market import Market
from exchange.monitor.live_bids import live_kw
from exchange.protocol.base.units import IntArray
from exchange.protocol.resources import Resource
from exchange.protocol.services import UPWARD
from iso.grid import PPM


class Supply(NamedTuple):
    """For each open hour: what a MWh earns, and the energy that the plants sell or would sell for
    that, unless they are obliged to. For the first: all that they offer, reserves included, and
    all that they have."""

    cents: IntArray
    freely_kw: IntArray
    offered_kw: int
    available_kw: int


def supply_of(market: Market, plants: Sequence[Resource], zone: int) -> Supply:
    forward, who = market.forward, plants[0].participant
    kw = forward.clearing.own_load.get((who, zone)) - forward.clearing.positions.get((who, zone))
    reserve_kw, obliged_kw = 0, forward.window.zeros()
    for bid in forward.open_bids.of(who):
        if isinstance(bid, ServiceBid):
            if bid.leg.side == "sell" and bid.leg.service in UPWARD:
                reserve_kw += int(bid.left_kw[0])
            elif bid.leg.side == "sell" and bid.leg.service == "regulation_down":
                # It may sell energy at a loss, to have something to turn down.
                obliged_kw += bid.left_kw
        elif (sign := bid.shape.bought.get(zone)) and bid.arrival not in forward.trades:
            kw -= sign * live_kw(bid, forward)

    available_kw, must_run_kw = 0, 0
    for plant in plants:
        band = market.services.room.band(plant)
        obliged_kw += np.maximum(band.least_kw, band.must_run_kw)
        reserve_kw += int(band.up_kw[0])
        available_kw += int(band.most_kw[0] + band.up_kw[0])
        must_run_kw += int(band.must_run_kw[0])
    ppm = forward.references.multipliers_ppm(plants[0], zone)
    kw = np.maximum(kw, 0) * PPM // ppm
    # The margin is for rounding, in the multiplier and by the bidder.
    freely_kw = kw * (kw > obliged_kw * 1.01)
    offered_kw = max(int(kw[0]), must_run_kw) + reserve_kw
    return Supply(forward.prices.energy[zone] * ppm // PPM, freely_kw, offered_kw, available_kw)
