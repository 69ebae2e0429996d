"""The least-cost dispatch: a linear programme with every cost known. The market never sees it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, kron

from exchange.protocol.units import KW_PER_MW, FloatArray
from iso.grid import PPM
from replay.progress import Progress, silent
from replay.scenario.model import Resource, Scenario

# Hours are independent, so they are solved a day at a time and memory stays flat.
_HOURS_PER_SOLVE = 24


@dataclass(frozen=True)
class LeastCost:
    """`prices` is the marginal cost of load, shape (zones, hours)."""

    cost_usd: float
    prices: FloatArray


def block_mw(resource: Resource, mw: FloatArray) -> FloatArray:
    """Split hourly MW over a resource's blocks, cheapest first; shape (blocks, hours)."""
    ends = np.array([0.0, *(up_to for up_to, _ in resource.curve)])
    blocks: FloatArray = np.diff(np.minimum(ends[:, None], mw), axis=0)
    return blocks


def least_cost(scenario: Scenario, progress: Progress = silent) -> LeastCost:
    """Load that goes unserved costs what it is worth, as if a plant had made it at that price."""
    hours = scenario.settings.hours
    parts = []
    with progress("Least-cost benchmark", len(hours)) as advance:
        for first in hours[::_HOURS_PER_SOLVE]:
            count = min(_HOURS_PER_SOLVE, hours.stop - first)
            parts.append(_solve(scenario, first, count))
            advance(count)
    return LeastCost(sum(p.cost_usd for p in parts), np.hstack([p.prices for p in parts]))


def _solve(scenario: Scenario, first_hour: int, hours: int) -> LeastCost:
    """Variables, each repeated by hour: MW of every block, then net export of every zone."""
    grid, zones = scenario.grid, len(scenario.grid.zones)
    load_mw = np.zeros((zones, hours))
    sizes, prices, homes = [np.zeros((0, hours))], [], []
    for resource in scenario.resources:
        mw, zone = resource.profile(first_hour, hours), grid.zones.index(resource.zone)
        if resource.type == "load":
            load_mw[zone] += mw
        sizes.append(block_mw(resource, mw))
        prices += [price for _, price in resource.curve]
        homes += [zone] * len(resource.curve)

    blocks = len(prices)
    in_zone = np.equal.outer(np.arange(zones), homes)
    islands = np.array([grid.island(zone) for zone in range(zones)])
    in_island = np.equal.outer(np.unique(islands), islands)
    balances = csr_array(
        np.block([[in_zone, -np.eye(zones)], [np.zeros((len(in_island), blocks)), in_island]])
    )
    factors = grid.directed_factors_ppm() / PPM
    flows = csr_array(np.hstack([np.zeros((len(factors), blocks)), factors]))

    free = np.full(zones * hours, np.inf)
    upper = np.concatenate([np.vstack(sizes).ravel(), free])
    result = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
        np.repeat([*prices, *[0.0] * zones], hours),
        A_ub=kron(flows, eye_array(hours), format="csr"),
        b_ub=np.repeat(grid.directed_limits_kw() / KW_PER_MW, hours),
        A_eq=kron(balances, eye_array(hours), format="csr"),
        b_eq=np.concatenate([load_mw.ravel(), np.zeros(in_island.shape[0] * hours)]),
        bounds=np.column_stack([np.concatenate([np.zeros(blocks * hours), -free]), upper]),
    )
    if not result.success or result.fun is None:
        raise RuntimeError(f"the least-cost dispatch was not found: {result.message}")
    marginal = np.asarray(result.eqlin.marginals)[: zones * hours]
    return LeastCost(float(result.fun), marginal.reshape(zones, hours))
