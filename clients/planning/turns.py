"""When a bot plans, and the market that it plans against."""

import random
from collections.abc import Mapping

import numpy as np

from clients.planning.expectations import Expectations, expectations
from clients.planning.residual import Residual, Supply
from clients.view import MarketView
from exchange.protocol.base.units import BoolArray, FloatArray

# Its last change must have reached the public depth before it reads that again.
_LAG_ROUNDS = 2
# A change that has not filled in this many rounds brings a turn, with this chance in each round.
_FILLING_ROUNDS, _RETRY_CHANCE = 8, 0.3


class Turns:
    """A bot's random turns to plan. Bots that planned in one round would all fill the same gap.
    The waits are kept near their mean, since a unit that missed many rounds would lose its place.
    """

    def __init__(self, rng: random.Random, reads_depth: bool = True) -> None:
        self._reads_depth = reads_depth
        self._rng = rng
        self._changed: int | None = None
        self._filled = 0
        self._draw = 0.0
        self._wait = rng.random()

    def expected(self, market: MarketView) -> Expectations:
        return expectations(market, self._reads_depth)

    def is_mine(self, market: MarketView) -> bool:
        """Whether the bot plans in this round. Call it every round."""
        chance = self.expected(market).turn_chance
        if self._changed is None:
            self.note_change(market)
            return False
        self._draw = self._rng.random()
        self._wait -= chance
        if self._wait > 0 or market.seq < self._changed + _LAG_ROUNDS:
            return False
        self._wait = self._rng.uniform(0.5, 1.5)
        return True

    def is_overdue(self, market: MarketView) -> bool:
        """Whether its last change has had time to fill, and has stopped doing so."""
        return market.seq >= max(self._changed or 0, self._filled) + _FILLING_ROUNDS

    def is_retry(self, market: MarketView) -> bool:
        """Whether a bot whose last change has not filled takes an extra turn."""
        return self.is_overdue(market) and self._draw < _RETRY_CHANCE

    def open_hours(self, market: MarketView) -> BoolArray:
        """The hours that this turn may change."""
        forecast = self.expected(market)
        return forecast.is_maturing | (self._draw * forecast.turn_chance < forecast.late_chance)

    def note_change(self, market: MarketView) -> None:
        self._changed = market.seq

    def note_fill(self, market: MarketView) -> None:
        self._filled = market.seq

    def residual(
        self,
        market: MarketView,
        zones: Mapping[str, FloatArray],
        possible: Supply,
        quoted: Supply,
    ) -> Residual:
        """Everyone but a resource that has `quoted` one curve, and could supply another."""
        forecast = self.expected(market)
        residual = forecast.residual(market, zones)
        if forecast.guess:
            return residual.without(Supply(quoted.at(forecast.guess.struck(zones))), possible)
        residual = residual.without(quoted, possible)
        own_mw = np.abs(possible.firm_mw) + sum(mw for mw, _ in possible.blocks)
        # Where hardly anyone shows depth, the posted price is all that there is.
        unsold_mw = np.abs(quoted.firm_mw) * market.is_pre_open
        is_blind = residual.shown_mw - unsold_mw < own_mw / 2
        if not is_blind.any():
            return residual
        return residual.taking(forecast.without_depth(market, zones), quoted, is_blind)
