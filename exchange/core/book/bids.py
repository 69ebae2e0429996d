"""Bids as the market holds them.

Limits are kept as the most a bid will pay, so a seller's is negative and one comparison serves
both sides and every mix of legs: a bid is live in an hour while its posted cost <= `most_cents`.
Arrays span the open hours.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import IntArray
from exchange.protocol.requests import Kind, Leg, Service

NO_LIMIT = 2**62


def hour_set(kw: IntArray) -> int:
    """A byte for each hour, the first lowest: 1 where there are kW. Two of these are compared
    some twenty times faster than two arrays."""
    return int.from_bytes(kw.astype(np.bool_).tobytes(), "little")


class PendingUse(NamedTuple):
    """What a request would add to a participant's generation and to its load in one zone.

    A bid does not say which of them it is for, so it counts for both.
    """

    zone: int
    supply_kw: IntArray
    load_kw: IntArray


class WorstCaseCost(NamedTuple):
    """What a request could commit its participant to. Each of `deals` is a zone, the kW that it
    could buy there in the hours of `span`, and the most that those cost. `millicents` is any cost
    that belongs to no one zone."""

    millicents: int
    span: slice
    deals: list[tuple[int, IntArray, IntArray]]
    # For hours that are not open yet: a zone, the start and stop of the hours, and kW bought.
    later: tuple[tuple[int, int, int, int], ...] = ()


@dataclass(frozen=True, slots=True)
class LegSet:
    """A bid's legs, with zones as indexes. `sign` is the `price_sign` of the legs. `zone` is
    where a bid with one energy leg trades. `bought` is +1 in each zone where a fill raises the
    bidder's position, and -1 where it lowers it."""

    legs: tuple[Leg, ...]
    sign: int
    buy_zone: int | None
    sell_zone: int | None
    route: tuple[int, int] | None
    zone: int = field(init=False)
    bought: dict[int, int] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        source, sink = self.route or (None, None)
        change: dict[int, int] = {}
        for zone, sign in ((self.buy_zone, 1), (self.sell_zone, -1), (source, -1), (sink, 1)):
            if zone is not None:
                change[zone] = change.get(zone, 0) + sign
        object.__setattr__(self, "bought", {zone: sign for zone, sign in change.items() if sign})
        object.__setattr__(self, "zone", self.sell_zone if self.buy_zone is None else self.buy_zone)


class OpenBid(Struct, eq=False, gc=False):
    """What every open bid has. Bids form no cycles, and a deep book would make every garbage
    collection slow."""

    participant: str
    id: str
    arrival: int
    leg_set: LegSet
    kind: Kind


class HourBid(OpenBid):
    """A plain bid for one hour, in Python integers, which are quicker than arrays of one."""

    hour: int
    left_kw: int
    most_cents: int
    live: bool = False
    queued: bool = False


class StripBid(OpenBid):
    """A bid that is held as arrays: any but a plain one for one hour. `live_kw` is the part of
    `left_kw` whose limit the posted price meets.

    `flat_cents` is its limit, if it gave one for all its hours. While it rests in a book,
    `live_hours` is the `hour_set` of `live_kw`."""

    left_kw: IntArray
    most_cents: IntArray
    live_kw: IntArray
    all_or_none: bool
    counterparty: str | None = None
    flat_cents: int | None = None
    missed_an_hour: bool = False
    live_hours: int = 0

    @property
    def is_plain(self) -> bool:
        return self.leg_set.route is None and not self.all_or_none

    def allows(self, kw: IntArray) -> bool:
        """Whether the bid may trade just `kw`: an all-or-none bid needs all that is left."""
        return not self.all_or_none or np.array_equal(kw, self.left_kw)

    def roll(self) -> None:
        self.missed_an_hour |= bool(self.left_kw[0])
        self.live_hours >>= 8
        for values in (self.left_kw, self.most_cents, self.live_kw):
            shift(values)


class ServiceBid(StripBid, kw_only=True):
    """A bid to sell an ancillary service, or to buy one back. `steps` is what is left of a sale's
    dispatch curve: kW, and what the ISO pays for them."""

    leg: Service
    market: int
    steps: list[tuple[IntArray, IntArray]]

    def take(self, kw: IntArray) -> list[tuple[IntArray, IntArray]]:
        """Take the first `kw` off the curve."""
        taken = []
        for step_kw, cents in self.steps:
            part_kw = np.minimum(step_kw, kw)
            step_kw -= part_kw
            kw = kw - part_kw
            taken.append((part_kw, cents))
        return taken

    def roll(self) -> None:
        StripBid.roll(self)
        for step in self.steps:
            for values in step:
                shift(values)


AnyBid = HourBid | StripBid


class OpenBids:
    """Every open bid, by participant and id, in order of arrival for each participant. `strips`
    counts each one's bids that span the open hours in memory."""

    def __init__(self) -> None:
        self.strips: defaultdict[str, int] = defaultdict(int)
        self._bids: defaultdict[str, dict[str, AnyBid]] = defaultdict(dict)

    def add(self, bid: AnyBid) -> None:
        self._bids[bid.participant][bid.id] = bid
        if type(bid) is not HourBid:
            self.strips[bid.participant] += 1

    def remove(self, bid: OpenBid) -> None:
        del self._bids[bid.participant][bid.id]
        if type(bid) is not HourBid:
            self.strips[bid.participant] -= 1

    def get(self, participant: str, bid_id: str) -> AnyBid | None:
        return self._bids[participant].get(bid_id)

    def of(self, participant: str) -> Collection[AnyBid]:
        return self._bids[participant].values()

    def has_any(self, participant: str) -> bool:
        return bool(self._bids.get(participant))

    def count(self) -> int:
        return sum(map(len, self._bids.values()))

    def in_order(self) -> list[AnyBid]:
        bids = (bid for own in self._bids.values() for bid in own.values())
        return sorted(bids, key=lambda bid: bid.arrival)
