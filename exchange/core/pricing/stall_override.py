"""Lets plain bids that have long been unmatched, or a path long unused, decide which way to step.

Rejected joint bids turn a price back as soon as it leaves its neighbours', so its steps never
grow, and the last few MW of a load, or of a unit's buy-back, would never fill.
"""

import numpy as np

from exchange.core.base.part import Growth, Part
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, IntArray
from iso.grid import PPM


class StallOverride(Part[IntArray]):
    """The rule that lets plain bids move a stalled price. `rounds` counts those in a row with plain
    supply (+) or demand (-) left, by price."""

    def __init__(self, forward: ForwardState) -> None:
        self.rounds = np.zeros_like(forward.prices.cents)
        self._forward = forward

    def grow(self, growth: Growth) -> None:
        self.rounds = growth.markets(self.rounds)

    def heed(self, surplus_kw: IntArray, is_converged: BoolArray) -> IntArray:
        """The surplus that moves the prices. Call it while the round's bids are still open."""
        forward, limit = self._forward, self._forward.rules.now.patience_rounds
        if not limit:
            return surplus_kw
        supply_kw, demand_kw = forward.unmatched_kw()
        spare_kw = forward.pre_open.headroom() // PPM
        is_unused = (spare_kw > forward.rules.now.negligible_kw) & (forward.prices.paths > 0)
        plain_kw = np.concatenate([supply_kw - demand_kw, spare_kw * is_unused])
        sign = np.sign(plain_kw)
        # Converged prices have had no chance to answer.
        counted = (self.rounds * (self.rounds * sign > 0) + sign).clip(-limit, limit)
        self.rounds = np.where(is_converged, self.rounds, counted)
        is_overruled = (self.rounds * sign == limit) & (surplus_kw * sign <= 0)
        return np.where(is_overruled, plain_kw, surplus_kw)

    def save(self) -> IntArray:
        return self.rounds

    def restore(self, saved: IntArray) -> None:
        self.rounds = saved

    def roll(self) -> None:
        shift(self.rounds)
