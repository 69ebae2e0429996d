"""The least-cost dispatch of priced blocks on the DC network, as one sparse linear programme."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from iso.grid import IntArray
from iso.network.case import Case, FloatArray, NetworkError
from iso.network.dc import DcNetwork

NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each block injects from `low_mw` to `high_mw` at its bus, at its price in $/MWh."""

    bus: IntArray
    low_mw: FloatArray
    high_mw: FloatArray
    price: FloatArray


@dataclass(frozen=True, eq=False)
class Limits:
    """-reverse_mw <= weights @ branch flows <= forward_mw, with a row for each name."""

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
    """`limit_prices` is what one more MW of a limit would save; negative if it binds in reverse."""

    block_mw: FloatArray
    prices: FloatArray
    limit_prices: FloatArray


def branch_limits(case: Case, branches: IntArray) -> Limits:
    rating = case.branches.rating_mw[branches]
    weights = eye_array(len(case.branches.names), format="csr")[branches]
    return Limits(tuple(case.branches.names[b] for b in branches), weights, rating, rating)


def rated_branches(case: Case) -> IntArray:
    return np.flatnonzero(case.branches.in_service & np.isfinite(case.branches.rating_mw))


class BlockDispatch:
    """The variables are the blocks, the bus angles and the limited flows."""

    def __init__(self, case: Case, network: DcNetwork, limits: Limits) -> None:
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

    def solve(self, blocks: Blocks, demand_mw: FloatArray) -> Cleared:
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

    def _check_supply(self, blocks: Blocks, demand_mw: FloatArray) -> None:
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
