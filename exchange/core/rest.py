"""Lets a settled hour come to rest.

A price whose equilibrium lies between two ticks would flip between them for ever, filling feeds
and journals with noise. Around a full path it would also keep selling capacity a tick too cheaply
and buying it back a tick too dearly, at the transmission owners' cost.
"""

import numpy as np

from exchange.core.floor import Floor
from exchange.protocol.hours import shift
from exchange.protocol.rules import Rules
from exchange.protocol.units import KW_PER_MW, BoolArray, IntArray, to_cents
from iso.grid import PPM

# Energy prices that swing further than this are still searching, and must not stop mid-swing.
_BAND_TICKS = 8
# Trade that goes on for this many times `settle_rounds` within the band is going in circles.
_CHURN_FACTOR = 10
# A bidder who misses a round or two is no news.
_WAKE_ROUNDS = 3
_FULL_PATH = KW_PER_MW * PPM


class Rest:
    def __init__(self, rules: Rules, floor: Floor) -> None:
        self._settle_rounds = rules.settle_rounds
        self._band_cents = _BAND_TICKS * to_cents(rules.tick)
        self._floor = floor
        self._low = floor.prices.cents.copy()
        self._high = floor.prices.cents.copy()
        self._surplus_kw = np.zeros_like(self._low)
        self._traded_kw = floor.window.zeros()
        self._resting = floor.window.zeros()
        # By hour, how many rounds in a row: prices kept within the band; none went anywhere new;
        # nothing traded; the surplus differed from the one that the hour came to rest with.
        self._counts = floor.window.zeros(4)

    @property
    def is_stirring(self) -> bool:
        """Whether some resting hour may be about to wake."""
        return bool(self._counts[3].any())

    def awake(self, surplus_kw: IntArray) -> BoolArray:
        """The hours whose prices may move after this round."""
        prices, needed = self._floor.prices, self._settle_rounds
        in_band, familiar, idle, disturbed = self._counts
        resting = self._resting > 0

        _count(disturbed, resting & (surplus_kw != self._surplus_kw).any(axis=0))
        woken = disturbed >= _WAKE_ROUNDS
        low, high = np.minimum(self._low, prices.cents), np.maximum(self._high, prices.cents)
        restart = woken | ((high - low)[: len(prices.energy)].max(axis=0) > self._band_cents)
        _count(in_band, ~restart)
        _count(familiar, ~restart & (high - low == self._high - self._low).all(axis=0))
        self._low = np.where(restart, prices.cents, low)
        self._high = np.where(restart, prices.cents, high)
        traded_kw = self._floor.clearing.traded_kw.sum(axis=0)
        _count(idle, traded_kw == self._traded_kw)
        self._traded_kw = traded_kw

        circling = (in_band >= _CHURN_FACTOR * needed) & (idle > 0)
        if (circling & ~resting).any():
            unused = self._floor.schedules.headroom.values > _FULL_PATH
            circling &= ~(unused & (prices.paths > self._band_cents)).any(axis=0)
        settled = (familiar >= needed) & ((idle >= needed) | circling) & (needed > 0)
        self._surplus_kw = np.where(resting, self._surplus_kw, surplus_kw)
        self._resting[:] = settled | (resting & ~woken)
        awake: BoolArray = self._resting == 0
        return awake

    def state(self) -> list[IntArray]:
        return [
            self._low,
            self._high,
            self._surplus_kw,
            self._traded_kw,
            self._resting,
            self._counts,
        ]

    def close_hour(self) -> None:
        """Call once the new hour has its opening prices."""
        for values in self.state():
            shift(values)
        self._low[:, -1] = self._high[:, -1] = self._floor.prices.cents[:, -1]


def _count(rounds: IntArray, holds: BoolArray) -> None:
    rounds += 1
    rounds *= holds
