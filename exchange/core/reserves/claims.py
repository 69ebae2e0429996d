"""Where a participant's open bids could still take its plants and loads."""

from collections import defaultdict

import numpy as np

from exchange.core.accounts.booking import scheduled_kw
from exchange.core.book.bids import AnyBid, Claim, HourBid
from exchange.core.forward.state import Floor
from exchange.protocol.base.units import IntArray


def position_claims(bought: dict[int, int], kw: IntArray) -> list[Claim]:
    """`bought` is +1 or -1 by zone."""
    return [Claim(zone, -sign * kw, sign * kw) for zone, sign in bought.items()]


def bid_claims(floor: Floor, bid: AnyBid) -> list[Claim]:
    if not isinstance(bid, HourBid):
        return position_claims(bid.shape.bought, bid.left_kw)
    kw = floor.window.zeros()
    kw[bid.hour - floor.window.first] = bid.left_kw
    return position_claims(bid.shape.bought, kw)


def open_claims(floor: Floor, participant: str) -> list[Claim]:
    claims = [
        x for (who, _), own in floor.waiting.items() if who == participant for x in own.claims
    ]
    # Those that go the same way in a zone count as one.
    totals_kw: defaultdict[tuple[int, int], IntArray] = defaultdict(floor.window.zeros)
    for bid in floor.open_bids.of(participant):
        for way in bid.shape.bought.items():
            if isinstance(bid, HourBid):
                totals_kw[way][bid.hour - floor.window.first] += bid.left_kw
            else:
                totals_kw[way] += bid.left_kw
    return claims + [x for way, kw in totals_kw.items() for x in position_claims(dict([way]), kw)]


def span_kw(
    floor: Floor, participant: str, zone: int, is_load: bool, claims: list[Claim]
) -> tuple[IntArray, IntArray]:
    """The least and the most that its loads, or its plants, would be scheduled for in a zone."""
    bought_kw = floor.clearing.positions.get((participant, zone))
    own_load_kw = floor.clearing.own_load.get((participant, zone))
    low_kw = high_kw = scheduled_kw(bought_kw, own_load_kw, is_load)
    for claim in claims:
        if claim.zone == zone:
            kw = claim.load_kw if is_load else claim.supply_kw
            low_kw, high_kw = low_kw + np.minimum(kw, 0), high_kw + np.maximum(kw, 0)
    return np.maximum(low_kw, 0), np.maximum(high_kw, 0)
