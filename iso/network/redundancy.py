"""Which of many flow limits can bind: Clarkson's algorithm, with a bound from every vertex.

Each open limit is pushed as far as the limits found so far allow. If it holds, it is implied. If
not, the first limit that the ray from zero to that point crosses is needed. So no linear programme
is larger than the answer.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

from iso.grid import IntArray
from iso.network.case import BoolArray, FloatArray, NetworkError

MAX_EXPORT_MW = 1e6
# Half of the 0.001 MW that is promised, which allows for the solver's own tolerance.
_IMPLIED_MW = 5e-4
# Far tighter, since rows that were dropped earlier may depend on the one that is dropped last.
_EXACT_MW = 1e-7


def can_bind(
    factors: FloatArray,
    upper: FloatArray,
    lower: FloatArray,
    islands: Sequence[int] | IntArray = (),
    kept: int = 0,
) -> BoolArray:
    """The rows of -lower <= factors @ x <= upper that imply all the others to within 0.001 MW.

    `factors` has shape (limits, zones), and no limit is negative. The net exports x lie within
    MAX_EXPORT_MW and sum to zero in each island; `islands` numbers each zone's, and empty means
    all in one. The first `kept` rows are always returned, and so is the first of equal rows.
    """
    zones = factors.shape[1]
    exports = _balanced_exports(np.asarray(islands) if len(islands) else np.zeros(zones, np.int64))
    if not exports.size:
        return np.arange(len(factors)) < kept
    widest = np.full(zones, MAX_EXPORT_MW)
    rows = np.vstack([exports, factors @ exports])
    # No flow can pass this, so it stands in for an infinite limit.
    reach = 2 * MAX_EXPORT_MW * (1 + np.abs(rows).sum(axis=1))
    limits = np.minimum([np.append(widest, upper), np.append(widest, lower)], reach)
    search = _Search(rows, limits, zones + kept)
    search.find()
    search.prune()
    return search.needed[zones:]


def _balanced_exports(islands: IntArray) -> FloatArray:
    """Shape (zones, zones - islands): a transfer from each zone to its island's first."""
    _, first, island = np.unique(islands, return_index=True, return_inverse=True)
    identity = np.eye(len(islands))
    return np.delete(identity - identity[:, first[island]], first, axis=1)


class _Search:
    """A search for the limits that can bind. `limits` has shape (2, rows): forward, then reverse.
    The first `fixed` rows stay."""

    def __init__(self, rows: FloatArray, limits: FloatArray, fixed: int) -> None:
        self.rows, self.limits = rows, limits
        self.needed: BoolArray = np.arange(len(rows)) < fixed
        self._open = np.tile(~self.needed, (2, 1))
        # For each row found, a point that breaks it, along a ray that crosses it first.
        self._witnesses: dict[int, FloatArray] = {}

    def find(self) -> None:
        for row in range(len(self.rows)):
            for side in (0, 1):
                while self._open[side, row]:
                    point, basis = self._push(row, side)
                    if self._excess(row, point) <= _IMPLIED_MW:
                        self._open[side, row] = False
                    else:
                        self._keep_first_crossed(point)
                    self._close_implied(basis)

    def prune(self) -> None:
        """A ray that meets several limits at once, as at a limit of zero, can pick a spare one."""
        for row, point in sorted(self._witnesses.items(), reverse=True):
            self.needed[row] = False
            others = np.flatnonzero(self.needed)
            inside = point * self._crossings(others, point, _EXACT_MW).min(initial=1.0)
            self.needed[row] = self._excess(row, inside) > _IMPLIED_MW or any(
                self._excess(row, self._push(row, side)[0]) > _EXACT_MW for side in (0, 1)
            )

    def _excess(self, row: int, point: FloatArray) -> float:
        flow = self.rows[row] @ point
        return float(max(flow - self.limits[0, row], -flow - self.limits[1, row]))

    def _crossings(self, rows: IntArray, point: FloatArray, margin_mw: float) -> FloatArray:
        """How far along the ray to `point` each row is broken; infinity if not by the margin."""
        flow = self.rows[rows] @ point
        limit = np.where(flow > 0, self.limits[0, rows], self.limits[1, rows])
        broken = np.abs(flow) > limit + margin_mw
        crossings = np.full(len(rows), np.inf)
        crossings[broken] = limit[broken] / np.abs(flow[broken])
        return crossings

    def _keep_first_crossed(self, point: FloatArray) -> None:
        rows = np.flatnonzero(self._open.any(axis=0))
        crossings = self._crossings(rows, point, _IMPLIED_MW / 2)
        row = int(rows[np.argmax(crossings <= crossings.min() * (1 + 1e-12))])
        self.needed[row], self._open[:, row], self._witnesses[row] = True, False, point

    def _push(self, row: int, side: int) -> tuple[FloatArray, IntArray]:
        """The point within the needed limits that loads `row` most, and the rows that fix it."""
        needed = np.flatnonzero(self.needed)
        matrix = self.rows[needed]
        result = linprog(
            self.rows[row] * (2 * side - 1),
            A_ub=np.vstack([matrix, -matrix]),
            b_ub=self.limits[:, needed].ravel(),
            bounds=(None, None),
            options={"presolve": False},
        )
        if result.x is None:
            raise NetworkError(f"the limits could not be compared: {result.message}")
        slack = np.asarray(result.slack).reshape(2, -1).min(axis=0)
        is_priced = np.asarray(result.ineqlin.marginals).reshape(2, -1).any(axis=0)
        # Pivoting takes the priced rows first, then the tight ones, then any that fill the rank.
        preference = np.where(is_priced, 1e6, np.where(slack < _IMPLIED_MW, 1e3, 1.0))
        order = qr(matrix.T * preference, mode="r", pivoting=True)[1]
        return result.x, needed[order[: matrix.shape[1]]]

    def _close_implied(self, basis: IntArray) -> None:
        """Any row is a sum of multiples of the basis rows, whose limits therefore bound it."""
        if np.linalg.cond(self.rows[basis]) > 1e7:
            return
        rows = np.flatnonzero(self._open.any(axis=0))
        multiples = self.rows[rows] @ np.linalg.inv(self.rows[basis])
        forward, reverse = self.limits[:, basis]
        spread = np.abs(multiples) @ (forward + reverse) / 2
        middle = multiples @ (forward - reverse) / 2
        bounds = np.array([spread + middle, spread - middle])
        self._open[:, rows] &= bounds > self.limits[:, rows] + _IMPLIED_MW
