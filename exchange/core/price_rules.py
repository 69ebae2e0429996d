"""How far a price steps. The surplus alone decides which way."""

from collections.abc import Callable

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


def built_in_rule(rules: Rules) -> PriceRule:
    def adaptive(surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        same_way = surplus_mw * last_step < 0
        return np.abs(last_step) * np.where(same_way, rules.step_growth, rules.step_shrink)

    def fixed(surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        return np.full(surplus_mw.shape, rules.tick)

    def proportional(surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        return np.abs(surplus_mw) * rules.step_per_mw

    known = {rule.__name__: rule for rule in (adaptive, fixed, proportional)}
    if rules.price_rule not in known:
        raise PriceRuleError(
            f"there is no price rule {rules.price_rule!r}; "
            f"use {', '.join(known)} or FILE.py:FUNCTION"
        )
    return known[rules.price_rule]
