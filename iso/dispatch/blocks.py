"""The least-cost dispatch of priced blocks on the DC network, as one sparse linear programme."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from iso.grid import IntArray
from iso.network.case import (
    Case,
    FloatArray,
    Generators,
    NetworkError,
    PiecewiseCost,
    cost_usd_per_h,
)
from iso.network.dc import DcNetwork

NEGLIGIBLE_MW = 1e-6
# Stands for a limit that the case leaves infinite.
_UNLIMITED_MW = 1e6
# $/MWh. A curved cost is cut until the blocks beside the output span no more than this.
_FINE_SPAN = 1e-4
# $/MWh. Rounded points make the slopes of a straight line vary by about this much.
_SLOPE_TOLERANCE = 0.01
_CUTS = 8
_MAX_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class BusBlocks:
    """Priced blocks, each of which injects from `low_mw` to `high_mw` at its bus, in $/MWh."""

    bus: IntArray
    low_mw: FloatArray
    high_mw: FloatArray
    price: FloatArray


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """Named limits, a row each: -reverse_mw <= weights @ branch flows <= forward_mw."""

    names: tuple[str, ...]
    weights: "csr_array[np.float64]"
    forward_mw: FloatArray
    reverse_mw: FloatArray

    def branches(self, limit: int) -> IntArray:
        start, stop = self.weights.indptr[limit : limit + 2]
        return self.weights.indices[start:stop].astype(np.int64)

    def overload_mw(self, flows_mw: FloatArray) -> FloatArray:
        """By how much the branch flows pass each limit; negative in the reverse direction."""
        flow = np.asarray(self.weights @ flows_mw)
        excess: FloatArray = flow - np.clip(flow, -self.reverse_mw, self.forward_mw)
        return np.where(np.abs(excess) > NEGLIGIBLE_MW, excess, 0.0)


@dataclass(frozen=True, eq=False)
class Cleared:
    """A dispatch of blocks, with its prices. `limit_prices` is what one more MW of a limit would
    save, and is negative if it binds in reverse."""

    block_mw: FloatArray
    prices: FloatArray
    limit_prices: FloatArray


def branch_limits(case: Case, branches: IntArray) -> FlowLimits:
    rating = case.branches.rating_mw[branches]
    weights = eye_array(len(case.branches.names), format="csr")[branches]
    return FlowLimits(tuple(case.branches.names[b] for b in branches), weights, rating, rating)


def rated_branches(case: Case) -> IntArray:
    return np.flatnonzero(case.branches.in_service & np.isfinite(case.branches.rating_mw))


class BlockDispatch:
    """The linear programme whose variables are the blocks, bus angles and limited flows."""

    def __init__(self, case: Case, network: DcNetwork, limits: FlowLimits) -> None:
        self._names, self._islands, self._limits = case.buses.names, network.islands, limits
        branch_matrix = diags_array(network.susceptance) @ network.incidence
        self._network = block_array(
            [
                [-(network.incidence.T @ branch_matrix), None],
                [limits.weights @ branch_matrix, -eye_array(len(limits.names))],
            ],
            format="csr",
        )
        self._shift_mw = np.concatenate(
            [network.incidence.T @ network.shift_mw, -(limits.weights @ network.shift_mw)]
        )
        angles = np.full(len(self._names), np.inf)
        angles[np.unique(network.islands, return_index=True)[1]] = 0
        self._low = np.concatenate([-angles, -limits.reverse_mw])
        self._high = np.concatenate([angles, limits.forward_mw])

    def solve(self, blocks: BusBlocks, demand_mw: FloatArray) -> Cleared:
        buses, count, rows = len(self._names), len(blocks.bus), len(self._shift_mw)
        at_bus = csr_array((np.ones(count), (blocks.bus, np.arange(count))), shape=(rows, count))
        equations = block_array([[at_bus, self._network]], format="csr", dtype=np.float64)
        totals = self._shift_mw + np.pad(demand_mw, (0, rows - buses))
        bounds = np.column_stack(
            [np.append(blocks.low_mw, self._low), np.append(blocks.high_mw, self._high)]
        )
        costs = np.pad(blocks.price, (0, rows))
        result = solve_programme(costs, bounds, equations, totals)
        if not result.success:
            self._check_supply(blocks, demand_mw)
            raise NetworkError(self._stuck_limits(bounds, equations, totals) or result.message)
        marginal = result.eqlin.marginals
        return Cleared(result.x[:count], marginal[:buses], -marginal[buses:])

    def _check_supply(self, blocks: BusBlocks, demand_mw: FloatArray) -> None:
        for island in np.unique(self._islands):
            inside = self._islands == island
            load = demand_mw[inside].sum()
            least, most = (mw[inside[blocks.bus]].sum() for mw in (blocks.low_mw, blocks.high_mw))
            if not least - NEGLIGIBLE_MW <= load <= most + NEGLIGIBLE_MW:
                where = "" if inside.all() else f" in bus {self._names[inside.argmax()]}'s island"
                bound = f"at most {most:,.6g}" if load > most else f"at least {least:,.6g}"
                raise NetworkError(f"load{where} is {load:,.6g} MW, and generation {bound} MW")

    def _stuck_limits(
        self, bounds: FloatArray, equations: "csr_array[np.float64]", totals: FloatArray
    ) -> str:
        """Names the overloads that are left when their sum is as small as it can be."""
        count, variables = len(self._limits.names), len(bounds)
        excess = equations[:, variables - count :]
        result = solve_programme(
            np.repeat([0.0, 1.0], [variables, 2 * count]),
            np.vstack([bounds, np.tile([0, np.inf], (2 * count, 1))]),
            csr_array(block_array([[equations, excess, -excess]])),
            totals,
        )
        if not result.success:
            return ""
        left = result.x[variables:].reshape(2, count).sum(axis=0)
        worst = [i for i in np.argsort(-left)[:5] if left[i] > NEGLIGIBLE_MW]
        named = ", ".join(f"{self._limits.names[i]} ({left[i]:,.6g} MW over)" for i in worst)
        return named and f"no dispatch keeps every flow within its limit: {named}"


def solve_programme(
    costs: FloatArray, bounds: FloatArray, equations: "csr_array[np.float64]", totals: FloatArray
) -> OptimizeResult:
    result: OptimizeResult = linprog(  # type: ignore[call-overload]  # No sparse in the stubs.
        costs, A_eq=equations, b_eq=totals, bounds=bounds
    )
    return result


class CostCurves:
    """The costs, cut into blocks, of the generators in service: the case's rows `running`.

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

    def refine(self, dispatch: Callable[[BusBlocks], FloatArray]) -> None:
        """Cut curved costs finer around the MW that `dispatch` gives the blocks, until each
        generator's true marginal cost there is that of its blocks. It may give several rows."""
        for _ in range(_MAX_ROUNDS):
            outputs = np.array([self.output_mw(mw) for mw in np.atleast_2d(dispatch(self.blocks))])
            if not sum(self._refine(i, outputs[:, row]) for i, row in enumerate(self.running)):
                return
            self._cut()
        raise NetworkError(f"prices did not converge in {_MAX_ROUNDS} refinements of the costs")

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
        coarse = np.flatnonzero(beside & (span > _FINE_SPAN) & (np.diff(ends) > 10 * NEGLIGIBLE_MW))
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
            if (np.maximum.accumulate(prices) - prices > _SLOPE_TOLERANCE).any():
                raise NetworkError(f"generator {generators.names[row]}'s marginal cost falls")
            low = np.pad(ends[:1], (0, len(sizes) - 1))
            parts.append(np.array([low, low + sizes, prices]))
        self.generator = np.repeat(self.running, [len(ends) - 1 for ends in self._ends])
        self.blocks = BusBlocks(generators.bus[self.generator], *np.hstack(parts))
