"""Where a participant's open bids could still take its plants and loads."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from exchange.core.bids import AnyBid, HourBid
from exchange.core.floor import Floor
from exchange.protocol.units import IntArray


class Claim(NamedTuple):
    """What a request would add to a participant's generation and to its load in one zone.

    A bid does not say which of them it is for, so it counts for both.
    """

    zone: int
    supply_kw: IntArray
    load_kw: IntArray


def position_claims(bought: dict[int, int], kw: IntArray) -> list[Claim]:
    """`bought` is +1 or -1 by zone."""
    return [Claim(zone, -sign * kw, sign * kw) for zone, sign in bought.items()]


def bid_claims(floor: Floor, bid: AnyBid) -> list[Claim]:
    if not isinstance(bid, HourBid):
        return position_claims(bid.shape.bought, bid.left_kw)
    kw = floor.window.zeros()
    kw[bid.hour - floor.window.first] = bid.left_kw
    return position_claims(bid.shape.bought, kw)


class Claims:
    def __init__(self, floor: Floor) -> None:
        self._floor = floor
        self._waiting: defaultdict[str, dict[str, list[Claim]]] = defaultdict(dict)

    def add_waiting(self, participant: str, request_id: str, claims: list[Claim]) -> None:
        self._waiting[participant][request_id] = claims

    def forget_waiting(self) -> None:
        """Call once schedules and rights have had their turn."""
        self._waiting.clear()

    def open(self, participant: str) -> list[Claim]:
        floor = self._floor
        claims = [
            claim
            for request_id, waiting in self._waiting.get(participant, {}).items()
            if (participant, request_id) in floor.waiting
            for claim in waiting
        ]
        for bid in floor.open_bids.of(participant):
            if bid.shape.bought:
                claims += bid_claims(floor, bid)
        return claims


def span_kw(
    floor: Floor, participant: str, zone: int, is_load: bool, claims: list[Claim]
) -> tuple[IntArray, IntArray]:
    """The least and the most that its loads, or its plants, would be scheduled for in a zone."""
    bought_kw = floor.clearing.positions.get((participant, zone))
    own_load_kw = floor.clearing.own_load.get((participant, zone))
    low_kw = high_kw = np.maximum(bought_kw, own_load_kw) if is_load else own_load_kw - bought_kw
    for claim in claims:
        if claim.zone == zone:
            kw = claim.load_kw if is_load else claim.supply_kw
            low_kw, high_kw = low_kw + np.minimum(kw, 0), high_kw + np.maximum(kw, 0)
    return np.maximum(low_kw, 0), np.maximum(high_kw, 0)
