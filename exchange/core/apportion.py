"""Exact division of whole kW and millicents."""

from collections.abc import Mapping

from exchange.core.window import Key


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
