"""Moves the posted prices against the surplus."""

import hashlib
from typing import Protocol

import numpy as np

from exchange.core.grids import Growth
from exchange.core.price_rules import PriceRule, PriceRuleError
from exchange.protocol.hours import shift
from exchange.protocol.rules import Rules
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, BoolArray, IntArray, to_cents

# Steps are remembered more finely than prices, or a one-cent step could never grow by a fifth.
_STEP_UNITS_PER_USD = 10_000


class Prices(Protocol):
    cents: IntArray

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        """The floor and the cap of each row."""


class Adjustment:
    def __init__(self, rules: Rules, rule: PriceRule, prices: Prices, seed: int | str) -> None:
        self.last_step = np.zeros_like(prices.cents)
        self.draws = 0
        self._rules = rules
        self._rule = rule
        self._prices = prices
        self._seed = seed
        self._floor, self._cap = self._prices.bounds_cents()

    def grow(self, growth: Growth) -> None:
        self.last_step = growth.markets(self.last_step)
        self._floor, self._cap = self._prices.bounds_cents()

    def pressure(self, surplus_kw: IntArray) -> IntArray:
        """+1 where a price is pushed up and can rise, -1 where it is pushed down and can fall."""
        rises = (surplus_kw < 0) & (self._prices.cents < self._cap[:, None])
        falls = (surplus_kw > 0) & (self._prices.cents > self._floor[:, None])
        return np.subtract(rises, falls, dtype=np.int64)

    def move(self, surplus_kw: IntArray, pressed: BoolArray) -> bool:
        """Step the `pressed` prices that do not sit out; return whether any was pressed."""
        # Momentum must not build against the floor or the cap, nor outlast its cause.
        self.last_step *= pressed
        rows, columns = pressed.nonzero()
        if not rows.size:
            return False
        playing = self._draw(rows.size)
        moving = rows[playing], columns[playing]

        surplus = surplus_kw[moving]
        step = -np.sign(surplus) * self._sizes(surplus, self.last_step[moving])
        self.last_step[moving] = step
        tick_cents = to_cents(self._rules.tick)
        ticks = np.rint(step / (tick_cents * _STEP_UNITS_PER_USD // CENTS_PER_USD))
        moved = self._prices.cents[moving] + ticks.astype(np.int64) * tick_cents
        self._prices.cents[moving] = np.clip(moved, self._floor[moving[0]], self._cap[moving[0]])
        return True

    def close_hour(self) -> None:
        shift(self.last_step)

    def _sizes(self, surplus_kw: IntArray, last_step: IntArray) -> IntArray:
        given = self._rule(surplus_kw / KW_PER_MW, last_step / _STEP_UNITS_PER_USD)
        try:
            sizes = np.broadcast_to(np.asarray(given, dtype=np.float64), surplus_kw.shape)
        except (TypeError, ValueError):
            sizes = np.array([np.nan])
        if not (sizes >= 0).all():
            raise PriceRuleError(
                f"price rule {self._rules.price_rule} must return a size of zero or more for each "
                f"price, not {given!r:.80}"
            )
        sizes = np.clip(sizes, self._rules.tick, self._rules.max_step)
        return np.rint(sizes * _STEP_UNITS_PER_USD).astype(np.int64)

    def _draw(self, count: int) -> BoolArray:
        """Which of `count` prices take part in this round.

        Prices that all move together can cycle for ever, with the seller present in one round
        and the buyer in the next. A hash gives draws that traders cannot predict and that no
        library upgrade can change.
        """
        self.draws += 1
        noise = hashlib.shake_128(f"{self._seed}:{self.draws}".encode()).digest(2 * count)
        return np.frombuffer(noise, dtype="<u2") >= round(self._rules.sit_out * 2**16)
