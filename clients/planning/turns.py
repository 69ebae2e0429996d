"""When a bot plans, and the market that it plans against."""

import random
from collections.abc import Mapping

import numpy as np

from clients.planning.expectations import expectations
from clients.planning.residual import Residual, Supply
from clients.view import MarketView
from exchange.protocol.base.units import FloatArray

# Its last change must have reached the public depth before it reads that again.
_LAG_ROUNDS = 2
# With no depth to go by, it supposes that all its MW would move the price by this many ticks.
_BLIND_TICKS = 8


class Turns:
    """A bot's random turns to plan. Bots that planned in one round would all fill the same gap."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._changed: int | None = None

    def is_mine(self, market: MarketView) -> bool:
        """Whether the bot plans in this round. Call it every round."""
        chance = expectations(market).turn_chance
        if self._changed is None:
            self.note_change(market)
            return False
        return self._rng.random() < chance and market.seq >= self._changed + _LAG_ROUNDS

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
        is_blind = residual.shown_mw < own_mw / 2
        if not is_blind.any():
            return residual
        posted = np.sum([market.prices(zone) * share for zone, share in zones.items()], axis=0)
        return residual.taking(posted, is_blind, own_mw.max() / (_BLIND_TICKS * market.rules.tick))
