"""An hour on a zonal market, and what the ISO must then do to keep the real flows within limits."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from iso.dispatch.blocks import (
    BlockDispatch,
    BusBlocks,
    FlowLimits,
    branch_limits,
    rated_branches,
    solve_programme,
)
from iso.grid import IntArray
from iso.network.case import FloatArray, NetworkError
from iso.network.power_flow import ratio, sum_by
from iso.network.sensitivity import Sensitivity
from iso.network.zones import Network

# $/MWh added to every move, so that the redispatch makes none that gains nothing.
_MOVE_PENALTY = 1e-5


@dataclass(frozen=True, eq=False)
class Congestion:
    """An hour's congestion, and what it costs to relieve. The three dispatches are by block.
    `overload_mw`, at the market's dispatch and negative in reverse, and `limit_cost_usd` are by
    limit. `bus_prices` belong to the least-cost dispatch.

    The ISO moves to that dispatch only if there is an overload. Where the zonal factors have held
    the market back more than the real flows require, the move can cost less than nothing.
    """

    market_mw: FloatArray
    redispatched_mw: FloatArray
    least_cost_mw: FloatArray
    zone_prices: FloatArray
    bus_prices: FloatArray
    overload_mw: FloatArray
    limit_cost_usd: FloatArray


class ZonalSystem:
    """A network under a zonal market. `limits` are its paths, then every other rated branch."""

    def __init__(self, network: Network) -> None:
        sensitivity = Sensitivity(network)
        self.network, self.zone_of_bus, self.dc = network, sensitivity.zone_of_bus, sensitivity.dc
        self.islands, self._served = np.array(sensitivity.islands), sensitivity.served
        self.limits = _real_limits(network, sensitivity)
        self._parallel = _parallel_limits(network, self.limits)
        self._programme = BlockDispatch(network.case, self.dc, self.limits)
        self._factors = np.asarray(sensitivity.terms(network.paths) @ sensitivity.factors)

    def clear(self, blocks: BusBlocks) -> Congestion:
        """Loads are blocks too: from minus their MW up to zero, at what their energy is worth."""
        if (stray := blocks.bus[~self._served[blocks.bus]]).size:
            name = self.network.case.buses.names[stray[0]]
            raise NetworkError(f"bus {name} has a resource, but no branch joins it to its zone")
        market_mw, zone_prices, path_prices = self._market(blocks)
        injection_mw = sum_by(blocks.bus, market_mw, len(self.zone_of_bus))
        overload_mw = self.limits.overload_mw(self.dc.flows_mw(injection_mw))
        least_mw, bus_prices = market_mw, zone_prices[self.zone_of_bus]
        final_mw, cost_usd = market_mw, np.zeros(len(overload_mw))
        if overload_mw.any() or (np.abs(path_prices) > _MOVE_PENALTY).any():
            least_mw, bus_prices, limit_prices = self._move(blocks, market_mw, injection_mw)
        if overload_mw.any():
            final_mw, shares = least_mw, self._cost_shares(overload_mw, limit_prices)
            cost_usd = blocks.price @ (final_mw - market_mw) * shares
        return Congestion(
            market_mw, final_mw, least_mw, zone_prices, bus_prices, overload_mw, cost_usd
        )

    def _market(self, blocks: BusBlocks) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each block's MW, and the prices of zones and paths. The variables are the steps of each
        zone's merit order, the zones' exports and the paths' flows."""
        paths, zones = self._factors.shape
        # Blocks at one price in one zone are one step, which they fill pro rata.
        places = np.column_stack([self.zone_of_bus[blocks.bus], blocks.price])
        steps, step = np.unique(places, axis=0, return_inverse=True)
        count, step = len(steps), step.ravel()
        low, high = (sum_by(step, mw, count) for mw in (blocks.low_mw, blocks.high_mw))
        in_zone = np.equal.outer(np.arange(zones), steps[:, 0])
        in_island = np.equal.outer(np.unique(self.islands), self.islands)
        equations = block_array(
            [
                [csr_array(in_zone), -eye_array(zones), None],
                [None, csr_array(self._factors), -eye_array(paths)],
                [None, csr_array(in_island), None],
            ],
            format="csr",
            dtype=np.float64,
        )
        free, limits = np.full(zones, np.inf), self.network.paths
        bounds = np.column_stack(
            [
                np.concatenate([low, -free, [-path.reverse_limit_mw for path in limits]]),
                np.concatenate([high, free, [path.limit_mw for path in limits]]),
            ]
        )
        costs = np.pad(steps[:, 1], (0, zones + paths))
        result = solve_programme(costs, bounds, equations, np.zeros(equations.shape[0]))
        if not result.success:
            raise NetworkError("more must run than the load can take within the paths' limits")
        filled = ratio(result.x[:count] - low, high - low).clip(0, 1)
        marginal = result.eqlin.marginals
        mw = blocks.low_mw + filled[step] * (blocks.high_mw - blocks.low_mw)
        return mw, marginal[:zones], -marginal[zones : zones + paths]

    def _move(
        self, blocks: BusBlocks, start_mw: FloatArray, injection_mw: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each block's MW after the cheapest moves, and the prices of buses and limits."""
        headroom = np.append(blocks.high_mw - start_mw, blocks.low_mw - start_mw)
        moves = np.flatnonzero(headroom)
        block, headroom = moves % len(start_mw), headroom[moves]
        prices = blocks.price[block] + np.sign(headroom) * _MOVE_PENALTY
        offered = BusBlocks(blocks.bus[block], headroom.clip(max=0), headroom.clip(min=0), prices)
        cleared = self._programme.solve(offered, -injection_mw)
        moved_mw = sum_by(block, cleared.block_mw, len(start_mw))
        return start_mw + moved_mw, cleared.prices, cleared.limit_prices

    def _cost_shares(self, overload_mw: FloatArray, limit_prices: FloatArray) -> FloatArray:
        """By overload times shadow price, whose sum is a bound on the cost of the redispatch."""
        value = (overload_mw * limit_prices).clip(min=0)
        size = np.abs(overload_mw)
        # The solver gives the price of parallel circuits to any one of them.
        group = self._parallel
        pooled, pooled_size = (sum_by(group, v, len(v))[group] for v in (value, size))
        weights = size * ratio(pooled, pooled_size) if value.any() else size
        return np.asarray(weights / weights.sum())


def _real_limits(network: Network, sensitivity: Sensitivity) -> FlowLimits:
    """A path that is one branch stands for it, with the tighter of their limits."""
    paths, rating_mw = network.paths, network.case.branches.rating_mw
    alone = [next(iter(p.terms)) if list(p.terms.values()) == [1.0] else -1 for p in paths]
    own_mw = np.append(rating_mw, np.inf)[alone]
    others = branch_limits(network.case, np.setdiff1d(rated_branches(network.case), alone))
    return FlowLimits(
        (*(path.name for path in paths), *others.names),
        csr_array(vstack([sensitivity.terms(paths), others.weights])),
        np.append(np.minimum([p.limit_mw for p in paths], own_mw), others.forward_mw),
        np.append(np.minimum([p.reverse_limit_mw for p in paths], own_mw), others.reverse_mw),
    )


def _parallel_limits(network: Network, limits: FlowLimits) -> IntArray:
    """For each limit, the first that is on one branch between the same two buses."""
    branches, first = network.case.branches, dict[tuple[int, ...], int]()
    first_parallel = np.arange(len(limits.names))
    for i in np.flatnonzero(np.diff(limits.weights.indptr) == 1).tolist():
        [branch] = limits.branches(i)
        ends = tuple(sorted((branches.from_bus[branch], branches.to_bus[branch])))
        first_parallel[i] = first.setdefault(ends, i)
    return first_parallel
