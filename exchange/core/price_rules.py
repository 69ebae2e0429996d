"""How far a price steps. The surplus alone decides which way."""

from collections.abc import Callable
from functools import partial

import numpy as np

from exchange.protocol.rules import Rules
from exchange.protocol.units import FloatArray

PriceRule = Callable[[FloatArray, FloatArray], FloatArray]
"""`rule(surplus_mw, last_step)` gives the size of each moving price's step, in $/MWh.

`last_step` is that price's previous step: positive if it rose, zero if it has been still. The
market holds the size between one tick and `max_step`, and rounds the move to a tick.
"""


class PriceRuleError(ValueError):
    """A price rule is unknown, or gave something other than a step for each price."""


class RuleInUse:
    """A market's rule is code and not state, so a copy of the market must be given it again."""

    def __init__(self, function: PriceRule) -> None:
        self.function = function

    def __call__(self, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        return self.function(surplus_mw, last_step)

    def __getstate__(self) -> None:
        return None


def _adaptive(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    same_way = surplus_mw * last_step < 0
    return np.abs(last_step) * np.where(same_way, rules.step_growth, rules.step_shrink)


def _fixed(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    return np.full(surplus_mw.shape, rules.tick)


def _proportional(rules: Rules, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    return np.abs(surplus_mw) * rules.step_per_mw


BUILT_IN_RULES = {"adaptive": _adaptive, "fixed": _fixed, "proportional": _proportional}


def built_in_rule(rules: Rules) -> PriceRule:
    if rules.price_rule not in BUILT_IN_RULES:
        raise PriceRuleError(
            f"there is no price rule {rules.price_rule!r}; "
            f"use {', '.join(BUILT_IN_RULES)} or FILE.py:FUNCTION"
        )
    return partial(BUILT_IN_RULES[rules.price_rule], rules)
