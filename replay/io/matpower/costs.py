"""Generators' cost curves, from the gencost table."""

from itertools import pairwise

import numpy as np

from iso.network.case import Cost, PiecewiseCost, PolynomialCost
from replay.io.matpower.columns import COST
from replay.io.matpower.table import LARGEST, CaseTable

_PIECEWISE, _POLYNOMIAL = 1, 2


def read_costs(table: CaseTable, generators: int) -> tuple[Cost, ...]:
    # A second set of rows prices reactive power, which the market does not trade.
    if len(table) not in (generators, 2 * generators):
        raise table.error(len(table) - 1, f"is its last, but there are {generators} generators")
    models, counts = table.whole_numbers("MODEL"), table.whole_numbers("NCOST")
    known = np.isin(models, (_PIECEWISE, _POLYNOMIAL))
    table.refuse(~known, "MODEL", "but it must be 1 (piecewise linear) or 2 (polynomial)")
    terms = table.values[:, COST["COST"] - 1 :]
    widths = np.where(models == _PIECEWISE, 2 * counts, counts)
    fits = (widths >= 0) & (widths <= terms.shape[1])
    table.refuse(~fits, "NCOST", f"which does not fit the {terms.shape[1]} numbers after it")

    costs: list[Cost] = []
    for row in range(generators):
        numbers = terms[row, : widths[row]].tolist()
        if not all(abs(number) <= LARGEST for number in numbers):
            raise table.error(row, "has a cost that is NaN or too large")
        if models[row] == _POLYNOMIAL:
            costs.append(PolynomialCost(tuple(reversed(numbers)) or (0.0,)))
        else:
            costs.append(_piecewise(table, row, numbers))
    return tuple(costs)


def _piecewise(table: CaseTable, row: int, numbers: list[float]) -> Cost:
    # A unit with a fixed output often repeats its one point.
    points = tuple(dict.fromkeys(zip(numbers[::2], numbers[1::2], strict=True)))
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise table.error(row, "has points whose MW do not rise")
    if len(points) < 2:
        return PolynomialCost((points[0][1] if points else 0.0,))
    return PiecewiseCost(points)
