"""The least-cost dispatch: a linear programme with every cost known. The market never sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array

from exchange.protocol.hours import hour_number
from exchange.protocol.units import KW_PER_MW, FloatArray
from iso.grid import PPM
from iso.schedule import FinalSchedule
from replay.progress import Progress, silent
from replay.scenario.model import Resource, Scenario


@dataclass(frozen=True)
class LeastCost:
    """`prices` is the marginal cost of load, for each hour by zone."""

    cost_usd: float
    prices: list[dict[str, float]]


def least_cost(
    scenario: Scenario, closed: Sequence[FinalSchedule], progress: Progress = silent
) -> LeastCost:
    """Each hour has the zones, limits, multipliers, trips and must-run output that it closed with.

    Load that goes unserved costs what it is worth, as if a plant had made it at that price.
    """
    first = hour_number(closed[0].hour)
    profiles = [resource.profile(first, len(closed)) for resource in scenario.resources]
    cost_usd, prices = 0.0, []
    with progress("Least-cost benchmark", len(closed)) as advance:
        for i, hour in enumerate(closed):
            usd, marginal = _solve(scenario, hour, [float(mw[i]) for mw in profiles])
            cost_usd += usd
            prices.append(dict(zip(hour.grid.zones, marginal.tolist(), strict=True)))
            advance(1)
    return LeastCost(cost_usd, prices)


def _zone_shares(resource: Resource, zone_of_bus: dict[str, str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    for bus, share in resource.bus_shares.items():
        shares[zone_of_bus[bus]] = shares.get(zone_of_bus[bus], 0) + share
    return shares if len(shares) > 1 else {next(iter(shares), resource.zone): 1.0}


def _solve(scenario: Scenario, hour: FinalSchedule, mw: list[float]) -> tuple[float, FloatArray]:
    """Variables: MW of every block; then by zone, must-run energy unsold and net export."""
    grid, zones, zone_of_bus = hour.grid, len(hour.grid.zones), hour.grid.zone_of_buses()
    load_mw, must_deliver_mw = np.zeros(zones), np.zeros(zones)
    # Each block's least and most MW, price, zone and multiplier.
    blocks: list[tuple[float, float, float, int, float]] = []
    for resource, profile_mw in zip(scenario.resources, mw, strict=True):
        resource_mw = profile_mw
        if resource.type != "load" and resource.name in hour.tripped:
            # What it had not bought back by the close is in the cost of the schedules too.
            sold_kw = sum(x.metered_kw for x in hour.injections if x.participant == resource.name)
            resource_mw = min(max(sold_kw / KW_PER_MW, 0), profile_mw)
        for zone, share in _zone_shares(resource, zone_of_bus).items():
            z, least_mw, multiplier = grid.zones.index(zone), 0.0, 1.0
            if resource.type == "load":
                load_mw[z] += resource_mw * share
            else:
                least_mw = hour.must_run_kw.get(resource.name, 0) / KW_PER_MW
                multiplier = hour.reference.multiplier_ppm(zone, resource.bus) / PPM
                must_deliver_mw[z] += least_mw * multiplier
            most_mw = resource_mw * share
            ranges = resource.block_mw(np.array([min(least_mw, most_mw), most_mw])).tolist()
            for (least, most), (_, price) in zip(ranges, resource.curve, strict=True):
                blocks.append((least, most, price, z, multiplier))

    least, most, prices, homes, multipliers = np.array(blocks).reshape(-1, 5).T
    places = homes.astype(np.int64), np.arange(len(blocks))
    delivery = csr_array((multipliers, places), shape=(zones, len(blocks)))
    islands = np.array([grid.island(zone) for zone in range(zones)])
    in_island = csr_array(np.equal.outer(np.unique(islands), islands).astype(np.float64))
    out, factors = csr_array(-np.eye(zones)), csr_array(grid.directed_factors_ppm() / PPM)
    free, zeros = np.full(zones, np.inf), np.zeros(zones)
    # Must-run energy goes unsold only at the price floor. That steers the dispatch, but is no cost.
    unsold_usd = np.full(zones, max(-scenario.settings.market.price_floor, 0))
    balances: list[list[csr_array[np.float64] | None]] = [
        [delivery, out, out],
        [None, None, in_island],
    ]
    result = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
        np.concatenate([prices, unsold_usd, zeros]),
        A_ub=block_array([[csr_array((factors.shape[0], len(blocks) + zones)), factors]]),
        b_ub=grid.directed_limits_kw() / KW_PER_MW,
        A_eq=block_array(balances),
        b_eq=np.concatenate([load_mw, np.zeros(in_island.shape[0])]),
        bounds=np.column_stack([[*least, *zeros, *-free], [*most, *must_deliver_mw, *free]]),
    )
    if not result.success:
        raise RuntimeError(f"the least-cost dispatch was not found: {result.message}")
    return float(prices @ result.x[: len(blocks)]), np.asarray(result.eqlin.marginals)[:zones]
