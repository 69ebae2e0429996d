"""Dividing whole kW and millicents."""

from collections.abc import Mapping

import numpy as np

from exchange.core.base.window import Key
from exchange.protocol.base.units import IntArray


def rounded(top: int, bottom: int) -> int:
    """To the nearest, and alike for both signs, so that opposite entries cancel."""
    whole = (2 * abs(top) + abs(bottom)) // (2 * abs(bottom))
    return whole if (top < 0) == (bottom < 0) else -whole


def apportion(total: int, weights: Mapping[Key, int]) -> dict[Key, int]:
    """Parts that sum to `total`, each within one of its exact share. Some weight is positive."""
    parts, whole, running, given = {}, sum(weights.values()), 0, 0
    for key, weight in weights.items():
        running += weight
        parts[key] = rounded(total * running, whole) - given
        given += parts[key]
    return parts


def pro_rata(values: IntArray, part: IntArray, whole: IntArray) -> IntArray:
    """`values` x `part` / `whole` by hour, to the nearest, and zero where there is no whole."""
    share = np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
    return np.rint(values * share).astype(np.int64)


def overlap(kw: int, other_kw: int) -> int:
    """The smaller of two changes in one direction. Opposite ones have none."""
    return min(max(kw, min(other_kw, 0)), max(other_kw, 0))
