"""Whether a unit's minimum load fits into an hour, and what the unit does where it does not."""

import random
from dataclasses import replace

import numpy as np

from clients.planning.expectations import Expectations
from clients.planning.residual import Residual, Supply
from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.rules import Rules

# A unit above this share of the load cannot count on others to give way, even in a new hour or in
# one that it was in first.
_LARGE_SHARE = 0.2
# In multiples of the most that its minimum load could be worth: the loss from an hour that it
# cannot run, and from one in which it makes another unit give way only to reach a shortage.
_UNRUNNABLE_TIMES, _CROSSING_TIMES = 10, 0.01


class Fit:
    """A unit's additions to its hourly gain from running, which outweigh any price."""

    def __init__(self, min_mw: float, most_mw: float, rng: random.Random) -> None:
        self._min_mw = min_mw
        self._most_mw = most_mw
        self._rng = rng

    def room_usd(
        self,
        rules: Rules,
        forecast: Expectations,
        residual: Residual,
        on: BoolArray,
        min_mw: FloatArray,
        spike: FloatArray,
    ) -> FloatArray:
        """A unit keeps out of an hour that has no room for its `min_mw`.

        But if hours would be short without it, at a `spike` price, only a swap of units can serve
        their load. While there is time, the unit then runs so that another must give way. It does
        so with a chance that is the flexible share of its MW, so inflexible units give way."""
        room_mw, none_mw = residual.room_mw, np.zeros_like(min_mw)
        is_tight = (room_mw >= 0) & (room_mw < min_mw)
        is_tight &= ~(forecast.is_maturing | on) | (self._most_mw > _LARGE_SHARE * rules.size_mw)
        if not is_tight.any():
            return none_mw
        as_shown = replace(residual, unseen_mw_per_usd=none_mw)
        is_short = as_shown.outcome(Supply(none_mw)).price >= spike - rules.tick
        has_time = forecast.reach_usd > rules.price_cap - rules.price_floor
        is_drawn = self._rng.random() * self._most_mw > self._min_mw
        swaps = has_time & is_drawn & (is_short & has_time).any()
        times = np.where(swaps, np.where(is_short, 1, -_CROSSING_TIMES), -_UNRUNNABLE_TIMES)
        return np.where(is_tight, times * self._most_usd(rules), 0)

    def undoing_usd(self, rules: Rules, on: BoolArray) -> FloatArray:
        """For a change that has not filled near the gate. Its opposite would fill at once."""
        usd = _UNRUNNABLE_TIMES * self._most_usd(rules)
        return np.where(on, -usd, usd)

    def _most_usd(self, rules: Rules) -> float:
        return (rules.price_cap - rules.price_floor) * self._min_mw
