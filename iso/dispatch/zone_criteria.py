"""When congestion warrants a new zone, where its boundary should run, and whether it is active."""

import heapq
from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import pdist, squareform

from iso.grid import IntArray
from iso.network.case import BoolArray, FloatArray

HOURS_PER_YEAR = 8760


def costliest_year(cost_usd: FloatArray, periods_per_year: int) -> float:
    """The cost of the costliest 12 months in a row. A shorter record is scaled up to a year."""
    if len(cost_usd) <= periods_per_year:
        return float(cost_usd.mean() * periods_per_year)
    so_far = np.append(0, cost_usd.cumsum())
    return float((so_far[periods_per_year:] - so_far[:-periods_per_year]).max())


def concentration(capacity_mw: FloatArray) -> float | None:
    """The Herfindahl-Hirschman index of owners' MW: 10,000 for one owner, and None for none."""
    total_mw = capacity_mw.sum()
    return float(np.square(100 * capacity_mw / total_mw).sum()) if total_mw > 0 else None


def price_groups(
    prices: FloatArray,
    links: Iterable[tuple[int, int]],
    apart: Iterable[tuple[int, int]],
    in_use: BoolArray,
    tolerance: float,
) -> IntArray:
    """A number for each bus's group, from `prices` of shape (buses, hours).

    Linked groups join, closest first, while no two of their buses' prices differ by more than
    `tolerance`, summed over the hours. Judging by the farthest pair stops a slow drift of prices
    along a line from chaining into one group. The pairs in `apart` never join, and a group with no
    bus `in_use` joins its closest neighbour however far that is.
    """
    gap = squareform(pdist(prices, "cityblock"))
    for a, b in apart:
        gap[a, b] = gap[b, a] = np.inf
    neighbours: list[set[int]] = [set() for _ in prices]
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue = sorted((gap[a, b], a, b) for a, near in enumerate(neighbours) for b in near if a < b)
    group, in_use = np.arange(len(prices)), in_use.copy()
    while queue and np.isfinite(queue[0][0]):
        distance, a, b = heapq.heappop(queue)
        if b not in neighbours[a]:
            continue
        if distance < gap[a, b]:
            heapq.heappush(queue, (gap[a, b], a, b))  # One of them has grown since.
        elif distance <= tolerance or not (in_use[a] and in_use[b]):
            group[group == b], in_use[a] = a, in_use[a] or in_use[b]
            gap[a] = gap[:, a] = np.maximum(gap[a], gap[b])
            for other in neighbours[b]:
                neighbours[other].remove(b)
                if other != a:
                    neighbours[a].add(other)
                    neighbours[other].add(a)
                    heapq.heappush(queue, (gap[a, other], min(a, other), max(a, other)))
            neighbours[b] = set()
    return group
