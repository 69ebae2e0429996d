"""A case's generators as blocks of rising price."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from iso.dispatch.blocks import NEGLIGIBLE_MW, Blocks
from iso.network.case import FloatArray, Generators, NetworkError, PiecewiseCost, cost_usd_per_h

# Stands for a limit that the case leaves infinite.
_UNLIMITED_MW = 1e6
# $/MWh. A curved cost is cut until the blocks beside the output span no more than this.
_SETTLED = 1e-4
# $/MWh. Rounded points make the slopes of a straight line wobble by about this much.
_WOBBLE = 0.01
_CUTS = 8
_MAX_ROUNDS = 100


class CostCurves:
    """The generators in service, which are the case's rows `running`.

    A generator's first block carries its minimum, so its blocks sum to its output.
    """

    def __init__(self, generators: Generators) -> None:
        self._generators = generators
        self.running = np.flatnonzero(generators.in_service)
        if self.running.size and not generators.costs:
            raise NetworkError("the case has no generator costs")
        self._ends = [self._first_ends(row) for row in self.running.tolist()]
        self._cut()

    def output_mw(self, block_mw: FloatArray) -> FloatArray:
        """One value for each generator of the case."""
        total = np.bincount(self.generator, block_mw, minlength=len(self._generators.names))
        return total.astype(np.float64)

    def cost_usd_per_h(self, output_mw: FloatArray) -> float:
        costs = self._generators.costs
        return float(sum(cost_usd_per_h(costs[row], output_mw[row]) for row in self.running))

    def settle(self, dispatch: Callable[[Blocks], FloatArray]) -> None:
        """Cut curved costs finer around the MW that `dispatch` gives the blocks, until each
        generator's true marginal cost there is that of its blocks. It may give several rows."""
        for _ in range(_MAX_ROUNDS):
            outputs = np.array([self.output_mw(mw) for mw in np.atleast_2d(dispatch(self.blocks))])
            if not sum(self._refine(i, outputs[:, row]) for i, row in enumerate(self.running)):
                return
            self._cut()
        raise NetworkError(f"prices did not settle in {_MAX_ROUNDS} refinements of the costs")

    def _first_ends(self, row: int) -> FloatArray:
        generators, cost = self._generators, self._generators.costs[row]
        low, high = np.clip(
            [generators.min_mw[row], generators.max_mw[row]], -_UNLIMITED_MW, _UNLIMITED_MW
        )
        if low > high:
            raise NetworkError(f"generator {generators.names[row]}'s minimum is above its maximum")
        if isinstance(cost, PiecewiseCost):
            return np.array([low, *(mw for mw, _ in cost.points[1:-1] if low < mw < high), high])
        is_curved = any(cost.coefficients[2:]) and low < high
        return np.linspace(low, high, _CUTS + 1 if is_curved else 2, dtype=np.float64)

    def _refine(self, index: int, outputs_mw: FloatArray) -> bool:
        cost, ends = self._generators.costs[self.running[index]], self._ends[index]
        if isinstance(cost, PiecewiseCost) or not any(cost.coefficients[2:]):
            return False
        mw = outputs_mw[:, None]
        beside = ((ends[:-1] <= mw + NEGLIGIBLE_MW) & (ends[1:] >= mw - NEGLIGIBLE_MW)).any(axis=0)
        span = np.diff(polyval(ends, polyder(cost.coefficients)))
        coarse = np.flatnonzero(beside & (span > _SETTLED) & (np.diff(ends) > 10 * NEGLIGIBLE_MW))
        if coarse.size:
            cuts = np.linspace(ends[coarse], ends[coarse + 1], _CUTS + 1)
            self._ends[index] = np.union1d(ends, cuts[1:-1])
        return bool(coarse.size)

    def _cut(self) -> None:
        generators = self._generators
        parts = [np.zeros((3, 0))]
        for row, ends in zip(self.running, self._ends, strict=True):
            sizes = np.diff(ends)
            prices = np.diff(cost_usd_per_h(generators.costs[row], ends)) / np.maximum(sizes, 1e-12)
            if (np.maximum.accumulate(prices) - prices > _WOBBLE).any():
                raise NetworkError(f"generator {generators.names[row]}'s marginal cost falls")
            low = np.pad(ends[:1], (0, len(sizes) - 1))
            parts.append(np.array([low, low + sizes, prices]))
        self.generator = np.repeat(self.running, [len(ends) - 1 for ends in self._ends])
        self.blocks = Blocks(generators.bus[self.generator], *np.hstack(parts))
