"""Moves the posted prices against the surplus."""

import hashlib
from typing import Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.pricing.price_rules import STEP_UNITS_PER_USD, StepSizes
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import CENTS_PER_USD, BoolArray, IntArray, to_cents


class Prices(Protocol):
    """Some posted prices that can be stepped, with a row for each market."""

    cents: IntArray

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        """The floor and the cap of each price."""


class _Saved(Struct):
    """The last steps, and the count of draws, in a checkpoint."""

    last_step: IntArray
    draws: int


class PriceStepper(Part[_Saved]):
    """The last step of each of some prices, and the next."""

    def __init__(self, rules: RuleBook, sizes: StepSizes, prices: Prices, seed: int | str) -> None:
        self.last_step = np.zeros_like(prices.cents)
        self.draws = 0
        self._rules = rules
        self._sizes = sizes
        self._prices = prices
        self._seed = seed
        self._bounds_for: object = None

    def save(self) -> _Saved:
        return _Saved(self.last_step, self.draws)

    def restore(self, saved: _Saved) -> None:
        self.last_step, self.draws = saved.last_step, saved.draws

    def roll(self) -> None:
        shift(self.last_step)
        self.conform()

    def grow(self, growth: Growth) -> None:
        if self.last_step.shape != self._prices.cents.shape:
            self.last_step, self._bounds_for = growth.markets(self.last_step), None

    def conform(self) -> bool:
        """Bring each price onto its hour's tick and within its bounds, which an amendment may have
        changed. Return whether any moved."""
        if not self._rules.is_amended:
            return False
        cents, tick_cents = self._prices.cents, self._rules.cents("tick")
        allowed = ((cents + tick_cents // 2) // tick_cents * tick_cents).clip(*self._bounds())
        has_moved = bool((allowed != cents).any())
        cents[:] = allowed
        return has_moved

    def pressure(self, surplus_kw: IntArray) -> IntArray:
        """+1 where a price is pushed up and can rise, -1 where it is pushed down and can fall."""
        floor_cents, cap_cents = self._bounds()
        rises = (surplus_kw < 0) & (self._prices.cents < cap_cents)
        falls = (surplus_kw > 0) & (self._prices.cents > floor_cents)
        return np.subtract(rises, falls, dtype=np.int64)

    def move(self, surplus_kw: IntArray, pressed: BoolArray) -> bool:
        """Step the `pressed` prices that do not sit out; return whether any was pressed."""
        # Momentum must not build against the floor or the cap, nor outlast its cause.
        self.last_step *= pressed
        rows, columns = pressed.nonzero()
        if not rows.size:
            return False
        draws, (floor_cents, cap_cents) = self._draw(rows.size), self._bounds()
        for span, rules in self._rules.spans:
            playing = draws >= round(rules.sit_out * 2**16)
            playing &= (span.start <= columns) & (columns < span.stop)
            if not playing.any():
                continue
            moving = rows[playing], columns[playing]
            surplus, tick_cents = surplus_kw[moving], to_cents(rules.tick)
            step = -np.sign(surplus) * self._sizes(rules, surplus, self.last_step[moving])
            self.last_step[moving] = step
            ticks = np.rint(step / (tick_cents * STEP_UNITS_PER_USD // CENTS_PER_USD))
            moved = self._prices.cents[moving] + ticks.astype(np.int64) * tick_cents
            self._prices.cents[moving] = np.clip(moved, floor_cents[moving], cap_cents[moving])
        return True

    def _bounds(self) -> tuple[IntArray, IntArray]:
        if self._bounds_for is not self._rules.spans:
            self._bounds_for, self._bounds_cents = self._rules.spans, self._prices.bounds_cents()
        return self._bounds_cents

    def _draw(self, count: int) -> NDArray[np.uint16]:
        """A number for each of `count` prices, which decides whether it sits this round out.

        Prices that all move together can cycle for ever, with the seller present in one round
        and the buyer in the next. A hash gives draws that traders cannot predict and that no
        library upgrade can change.
        """
        self.draws += 1
        noise = hashlib.shake_128(f"{self._seed}:{self.draws}".encode()).digest(2 * count)
        return np.frombuffer(noise, dtype="<u2")
