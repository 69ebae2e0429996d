"""How far a price steps. The surplus alone decides which way."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from exchange.core.base.commands import OwnSteps
from exchange.protocol.base.units import KW_PER_MW, FloatArray, IntArray
from exchange.protocol.rules import Rules

PriceRule = Callable[[FloatArray, FloatArray], FloatArray]
"""`rule(surplus_mw, last_step)` gives the size of each moving price's step, in $/MWh.

`last_step` is that price's previous step: positive if it rose, zero if it has been still. The
market holds the size between one tick and `max_step`, and rounds the move to a tick.
"""

# The user's rule of this name, or None if there is none.
FindRule = Callable[[str], PriceRule | None]

# Steps are remembered more finely than prices, or a one-cent step could never grow by a fifth.
STEP_UNITS_PER_USD = 10_000


class PriceRuleError(ValueError):
    """A price rule is unknown, or gave something other than a step for each price."""


def _adaptive(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    same_way = surplus_mw * last_step < 0
    return np.abs(last_step) * np.where(same_way, rules.step_growth, rules.step_shrink)


def _fixed(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    return np.full(surplus_mw.shape, rules.tick)


def _proportional(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    return np.abs(surplus_mw) * rules.step_per_mw


BUILT_IN_RULES = {"adaptive": _adaptive, "fixed": _fixed, "proportional": _proportional}


def check_built_in(name: str) -> None:
    if name not in BUILT_IN_RULES:
        raise PriceRuleError(
            f"there is no price rule {name!r}; use {', '.join(BUILT_IN_RULES)} or FILE.py:FUNCTION"
        )


def no_rules(name: str) -> None:
    """For a market that is given no user's rule."""


class StepSizes:
    """The sizes of a round's steps, by each hour's price rule.

    A user's rule may fail, change or go missing, so its steps are `taken` down for the journal, and
    a round that is run again is given them back. Where it fails, the adaptive rule stands in."""

    def __init__(self, find_rule: FindRule) -> None:
        self.taken: OwnSteps | None = None
        self._find_rule = find_rule
        self._recorded: Iterator[list[int]] | None = None

    def begin_round(self, recorded: OwnSteps | None) -> None:
        self.taken, self._recorded = recorded, iter(recorded.sizes) if recorded else None

    def __call__(self, rules: Rules, surplus_kw: IntArray, last_step: IntArray) -> IntArray:
        """In the units of `last_step`."""
        name = rules.price_rule
        if name in BUILT_IN_RULES:
            return _sizes(partial(BUILT_IN_RULES[name], rules), rules, surplus_kw, last_step)
        if self._recorded is not None:
            return np.array(next(self._recorded), np.int64).reshape(surplus_kw.shape)
        if (rule := self._find_rule(name)) is None:
            raise PriceRuleError(f"this market needs the --scenario with the price rule {name}")
        self.taken = self.taken or OwnSteps([])
        try:
            sizes = _sizes(rule, rules, surplus_kw, last_step)
        except Exception as error:
            reason = str(error) if isinstance(error, PriceRuleError) else repr(error)
            self.taken.failure = f"{name} failed: {reason:.300}".encode(errors="replace").decode()
            sizes = _sizes(partial(_adaptive, rules), rules, surplus_kw, last_step)
        self.taken.sizes.append(sizes.tolist())
        return sizes


def _sizes(rule: PriceRule, rules: Rules, surplus_kw: IntArray, last_step: IntArray) -> IntArray:
    given = rule(surplus_kw / KW_PER_MW, last_step / STEP_UNITS_PER_USD)
    try:
        sizes = np.broadcast_to(np.asarray(given, dtype=np.float64), surplus_kw.shape)
    except (TypeError, ValueError):
        sizes = np.array([np.nan])
    if not (sizes >= 0).all():
        raise PriceRuleError(
            f"it must return a size of zero or more for each price, not {given!r:.80}"
        )
    sizes = np.clip(sizes, rules.tick, rules.max_step)
    return np.rint(sizes * STEP_UNITS_PER_USD).astype(np.int64)
