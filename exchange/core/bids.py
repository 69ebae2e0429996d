"""Bids as the market holds them.

Limits are kept as the most a bid will pay, so a seller's is negative and one comparison serves
both sides and every mix of legs: a bid is live in an hour while its posted cost <= `most_cents`.
Arrays span the open hours.
"""

from dataclasses import dataclass

import numpy as np

from exchange.protocol.requests import Kind, Leg
from exchange.protocol.units import IntArray

NO_LIMIT = 2**62


@dataclass(frozen=True, slots=True)
class Shape:
    """A bid's legs, with zones as indexes. `sign` is the `price_sign` of the legs."""

    legs: tuple[Leg, ...]
    sign: int
    buy_zone: int | None
    sell_zone: int | None
    route: tuple[int, int] | None

    @property
    def zone(self) -> int:
        """Where a bid with one energy leg trades."""
        zone = self.sell_zone if self.buy_zone is None else self.buy_zone
        assert zone is not None
        return zone


@dataclass(slots=True, eq=False)
class OpenBid:
    participant: str
    id: str
    arrival: int
    shape: Shape
    kind: Kind


@dataclass(slots=True, eq=False)
class HourBid(OpenBid):
    """A plain bid for one hour, in Python integers, which are quicker than arrays of one."""

    hour: int
    left_kw: int
    most_cents: int
    live: bool = False
    queued: bool = False


@dataclass(slots=True, eq=False)
class StripBid(OpenBid):
    """Any other bid. `live_kw` is the part of `left_kw` whose limit the posted price meets."""

    left_kw: IntArray
    most_cents: IntArray
    live_kw: IntArray
    all_or_none: bool
    counterparty: str | None = None
    missed_an_hour: bool = False

    @property
    def is_plain(self) -> bool:
        return self.shape.route is None and not self.all_or_none

    def allows(self, kw: IntArray) -> bool:
        """Whether the bid may trade just `kw`: an all-or-none bid needs all that is left."""
        return not self.all_or_none or np.array_equal(kw, self.left_kw)


AnyBid = HourBid | StripBid
