"""A case's cost functions as the rising blocks that a generator offers."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iso.network.case import Cost, PiecewiseCost, cost_usd_per_h

# Finer than the market's tick would gain nothing, and each block is a bid.
_PRICE_STEP = 0.25
_MAX_BLOCKS = 20


class CurveBlock(NamedTuple):
    up_to_mw: float
    price: float


def chords(cost: Cost, max_mw: float) -> list[CurveBlock]:
    """Blocks from zero to `max_mw`, at whose ends the cost above no-load is exact."""
    if isinstance(cost, PiecewiseCost):
        edges = np.array([0, max_mw, *(mw for mw, _ in cost.points[1:-1])]).clip(0, max_mw)
    else:
        slopes = np.polyval(np.polyder(cost.coefficients[::-1]), np.linspace(0, max_mw, 9))
        blocks = math.ceil(min(_MAX_BLOCKS, np.ptp(slopes) / _PRICE_STEP))
        edges = np.linspace(0, max_mw, max(blocks, 1) + 1)
    edges = np.unique(edges.round(3))
    prices = np.diff(cost_usd_per_h(cost, edges)) / np.diff(edges)
    return list(map(CurveBlock, edges[1:].tolist(), prices.tolist()))


def is_convex(blocks: list[CurveBlock]) -> bool:
    """To within the cent that a file's rounding can cause."""
    return all(after.price > before.price - 0.01 for before, after in pairwise(blocks))


def convex_hull(blocks: list[CurveBlock]) -> list[CurveBlock]:
    """Merge each block that is no dearer than the one before, at their average price."""
    hull: list[CurveBlock] = []
    for up_to_mw, price in blocks:
        while hull and price <= hull[-1].price:
            below = hull.pop()
            start_mw = hull[-1].up_to_mw if hull else 0.0
            price += (below.price - price) * (below.up_to_mw - start_mw) / (up_to_mw - start_mw)
        hull.append(CurveBlock(up_to_mw, price))
    return hull
