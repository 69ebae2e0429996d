"""Gives plain bids that have long gone unmatched the last word on their zone's price.

Rejected joint bids turn a zone's price back as soon as it leaves its neighbours', so its steps
never grow. Zones that must all move far would then do so by a fraction of a tick in each round,
and the last few MW of a load, or of a unit's buy-back, would never fill.
"""

import numpy as np

from exchange.core.floor import Floor
from exchange.core.grids import Growth
from exchange.protocol.hours import shift
from exchange.protocol.rules import Rules
from exchange.protocol.units import IntArray


class Patience:
    """`rounds` counts, by zone and hour, those in a row with plain supply (+) or demand (-) left."""

    def __init__(self, rules: Rules, floor: Floor) -> None:
        self.rounds = floor.window.zeros(len(floor.books))
        self._limit = rules.patience_rounds
        self._floor = floor

    def grow(self, growth: Growth) -> None:
        self.rounds = growth.zones(self.rounds)

    def heed(self, surplus_kw: IntArray) -> IntArray:
        """The surplus that moves the prices. Call it while the round's bids are still open."""
        supply_kw, demand_kw = self._floor.unmatched_kw()
        plain_kw, limit = supply_kw - demand_kw, self._limit
        sign = np.sign(plain_kw)
        self.rounds = (self.rounds * (self.rounds * sign > 0) + sign).clip(-limit, limit)
        is_overruled = (np.abs(self.rounds) == limit) & (surplus_kw[: len(sign)] * sign <= 0)
        is_overruled &= (sign != 0) & (limit > 0)
        surplus_kw = surplus_kw.copy()
        np.copyto(surplus_kw[: len(sign)], plain_kw, where=is_overruled)
        return surplus_kw

    def close_hour(self) -> None:
        shift(self.rounds)
