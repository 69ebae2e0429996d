"""A sparse linear programme, built up from arrays, and solved by HiGHS."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csr_array, vstack

from exchange.protocol.base.units import FloatArray, IntArray

# Variables, and what each is multiplied by.
Term = tuple[IntArray, ArrayLike]
# Variables, and the values that they are held at.
Fixed = tuple[IntArray, FloatArray]


@dataclass(frozen=True)
class Solution:
    """A programme's solution. `duals` is by row, and zero except for a linear one's equations."""

    objective: float
    bound: float
    values: FloatArray
    duals: FloatArray


class Programme:
    """A linear programme. Arguments are broadcast together, and indexes come back in that shape."""

    def __init__(self) -> None:
        self._variables = [np.zeros((3, 0))]
        self._rows = [np.zeros((2, 0))]
        self._entries = [np.zeros((3, 0))]
        self._counts = [0, 0]

    def variables(self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0) -> IntArray:
        return self._extend(0, self._variables, low, high, cost)

    def rows(self, low: ArrayLike, high: ArrayLike, *terms: Term) -> IntArray:
        rows = self._extend(1, self._rows, low, high)
        self.add(rows, *terms)
        return rows

    def add(self, rows: IntArray, *terms: Term) -> None:
        for term in terms:
            entries = np.array(np.broadcast_arrays(rows, *term), dtype=np.float64).reshape(3, -1)
            self._entries.append(entries[:, entries[2] != 0])

    def relaxed(self, fixed: Fixed) -> Solution | None:
        """Solve with no variable held to whole numbers; None if there is no solution."""
        (low, high), matrix = np.hstack(self._rows), self._matrix
        equal = np.flatnonzero(low == high)
        below, above = (np.flatnonzero(np.isfinite(x) & (low != high)) for x in (high, low))
        result = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
            self._costs,
            A_ub=vstack([matrix[below], -matrix[above]]),
            b_ub=np.concatenate([high[below], -low[above]]),
            A_eq=matrix[equal],
            b_eq=low[equal],
            bounds=self._bounds(fixed).T,
        )
        if not result.success:
            return None
        duals = np.zeros(len(low))
        duals[equal] = result.eqlin.marginals
        return Solution(result.fun, result.fun, result.x, duals)

    def whole(
        self, integers: IntArray, fixed: Fixed, gap: float, seconds: float
    ) -> Solution | None:
        """The best that branch and bound finds before it reaches `gap` or runs out of time."""
        integrality = np.zeros(len(self._costs), dtype=np.int64)
        integrality[integers] = 1
        result = milp(
            self._costs,
            integrality=integrality,
            bounds=Bounds(*self._bounds(fixed)),
            constraints=LinearConstraint(self._matrix, *np.hstack(self._rows)),
            options={"mip_rel_gap": gap, "time_limit": seconds},
        )
        if result.x is None or result.fun is None or result.mip_dual_bound is None:
            return None
        return Solution(result.fun, result.mip_dual_bound, result.x, np.zeros(self._counts[1]))

    def cost_of(self, values: FloatArray, leaving_out: IntArray) -> float:
        return float(self._costs @ values - self._costs[leaving_out] @ values[leaving_out])

    @cached_property
    def _costs(self) -> FloatArray:
        costs: FloatArray = np.hstack(self._variables)[2]
        return costs

    @cached_property
    def _matrix(self) -> csr_array[np.float64]:
        rows, columns, values = np.hstack(self._entries)
        places = rows.astype(np.int64), columns.astype(np.int64)
        return csr_array((values, places), shape=(self._counts[1], self._counts[0]))

    def _bounds(self, fixed: Fixed) -> FloatArray:
        bounds = np.hstack(self._variables)[:2]
        bounds[:, fixed[0]] = fixed[1]
        return bounds

    def _extend(self, axis: int, parts: list[FloatArray], *given: ArrayLike) -> IntArray:
        arrays = np.array(np.broadcast_arrays(*given), dtype=np.float64)
        parts.append(arrays.reshape(len(given), -1))
        start, self._counts[axis] = self._counts[axis], self._counts[axis] + arrays[0].size
        return np.arange(start, self._counts[axis]).reshape(arrays[0].shape)
