"""When a bot plans, and the market that it plans against."""

import random
from collections.abc import Mapping

import numpy as np

from clients.planning.expectations import expectations
from clients.planning.residual import Residual, Supply
from clients.view import MarketView
from exchange.protocol.base.units import BoolArray, FloatArray

# Its last change must have reached the public depth before it reads that again.
_LAG_ROUNDS = 2


class Turns:
    """A bot's random turns to plan. Bots that planned in one round would all fill the same gap."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._changed: int | None = None
        self._draw = 0.0

    def is_mine(self, market: MarketView) -> bool:
        """Whether the bot plans in this round. Call it every round."""
        chance = expectations(market).turn_chance
        if self._changed is None:
            self.note_change(market)
            return False
        self._draw = self._rng.random()
        return self._draw < chance and market.seq >= self._changed + _LAG_ROUNDS

    def open_hours(self, market: MarketView) -> BoolArray:
        """The hours that this turn may change."""
        forecast = expectations(market)
        return forecast.is_maturing | (self._draw < forecast.late_chance)

    def note_change(self, market: MarketView) -> None:
        self._changed = market.seq

    def residual(
        self,
        market: MarketView,
        zones: Mapping[str, FloatArray],
        possible: Supply,
        quoted: Supply,
    ) -> Residual:
        """Everyone but a resource that has `quoted` one curve, and could supply another."""
        residual = expectations(market).residual(market, zones).without(quoted, possible)
        own_mw = np.abs(possible.firm_mw) + sum(mw for mw, _ in possible.blocks)
        # Where hardly anyone shows depth, the posted price is all that there is.
        unsold_mw = np.abs(quoted.firm_mw) * market.is_pre_open
        is_blind = residual.shown_mw - unsold_mw < own_mw / 2
        if not is_blind.any():
            return residual
        return residual.taking(expectations(market).without_depth(market, zones), quoted, is_blind)
