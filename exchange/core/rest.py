"""Lets a settled hour come to rest.

A price whose equilibrium lies between two ticks would flip between them for ever. An hour has
settled when, for some rounds, nothing has traded in it and none of its prices has gone anywhere
new. Its prices then hold until a trade or a change of surplus wakes it.
"""

import numpy as np

from exchange.protocol.hours import shift
from exchange.protocol.units import BoolArray, IntArray


class Rest:
    def __init__(self, settle_rounds: int, cents: IntArray) -> None:
        self._settle_rounds = settle_rounds
        self._cents = cents
        self._calm_rounds = np.zeros(cents.shape[1], dtype=np.int64)
        self._activity = np.zeros_like(self._calm_rounds)
        self._low = cents.copy()
        self._high = cents.copy()
        self._surplus_kw = np.zeros_like(cents)

    def awake(self, surplus_kw: IntArray, traded_kw: IntArray) -> BoolArray:
        """The hours whose prices may move after this round."""
        if not self._settle_rounds:
            return np.ones(self._calm_rounds.shape, dtype=np.bool_)
        activity = traded_kw.sum(axis=0)
        resting = self._calm_rounds >= self._settle_rounds
        stirred = (activity != self._activity) | (
            resting & (surplus_kw != self._surplus_kw).any(axis=0)
        )
        explored = ((self._cents < self._low) | (self._cents > self._high)).any(axis=0)

        self._low = np.where(stirred, self._cents, np.minimum(self._low, self._cents))
        self._high = np.where(stirred, self._cents, np.maximum(self._high, self._cents))
        self._calm_rounds = np.where(stirred | explored, 0, self._calm_rounds + ~resting)
        self._activity, self._surplus_kw = activity, surplus_kw.copy()
        return self._calm_rounds < self._settle_rounds

    def state(self) -> list[IntArray]:
        return [self._calm_rounds, self._activity, self._low, self._high, self._surplus_kw]

    def close_hour(self) -> None:
        """Call once the new hour has its opening prices."""
        for values in self.state():
            shift(values)
        self._low[:, -1] = self._high[:, -1] = self._cents[:, -1]
