"""A plant's own costs, which the exchange never sees."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from clients.planning.residual import Supply
from exchange.protocol.base.units import CENTS_PER_USD, FloatArray
from exchange.protocol.rules import Rules


class Costs:
    """A plant's marginal cost curve. `curve` lists (up to MW, $/MWh) with both rising."""

    def __init__(self, curve: Sequence[tuple[float, float]]) -> None:
        self._ends_mw = np.array([0.0, *(mw for mw, _ in curve)])
        self._prices = np.array([cost for _, cost in curve])
        self.lowest, self.highest = curve[0][1], curve[-1][1]
        self.most_mw = curve[-1][0]

    def output_mw(self, price: FloatArray, side: Literal["left", "right"] = "left") -> FloatArray:
        """What pays at each price. `right` includes a block that only breaks even."""
        return self._ends_mw[self._prices.searchsorted(price, side)]

    def cost_usd(self, mw: FloatArray) -> FloatArray:
        ends_mw = np.minimum(self._ends_mw[:, None], mw)
        usd: FloatArray = self._prices @ (ends_mw[1:] - ends_mw[:-1])
        return usd

    def supply(self, least_mw: FloatArray, most_mw: FloatArray, delivered: FloatArray) -> Supply:
        """The curve between two hourly outputs, as the market sees it past the meter multiplier."""
        ends_mw = np.minimum(np.maximum(self._ends_mw[:, None], least_mw), most_mw) * delivered
        widths_mw, prices = ends_mw[1:] - ends_mw[:-1], self._prices[:, None] / delivered
        return Supply(ends_mw[0], list(zip(widths_mw, prices, strict=True)))

    def blocks(self, low_mw: float, high_mw: float) -> list[tuple[float, float]]:
        """(MW, cost) between two outputs, cheapest first."""
        widths_mw = np.diff(self._ends_mw.clip(low_mw, max(low_mw, high_mw))).round(3).tolist()
        return [(mw, x) for mw, x in zip(widths_mw, self._prices.tolist(), strict=True) if mw]


def bid_price(cost: float, rules: Rules, sign: int) -> float:
    """In whole cents, on the safe side of the cost for more supply (+1) or less (-1)."""
    cents = sign * math.ceil(round(sign * cost * CENTS_PER_USD, 6))
    return min(max(cents / CENTS_PER_USD, rules.price_floor), rules.price_cap)
