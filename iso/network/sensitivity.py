"""Zonal sensitivity factors from a DC power flow, with one sparse solve per zone."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array

from iso.grid import KW_PER_MW, PPM, Grid, IntArray, Path
from iso.network.case import BoolArray, Case, FloatArray, NetworkError
from iso.network.dc import DcNetwork
from iso.network.zones import Network, RatedPath

# Negative reactances can take a factor past one, but never this far.
_MAX_FACTOR = 100


class Sensitivity:
    """The zonal factors of a network with some branches out.

    `factors[b, z]` is the flow on branch `b` per MW sent from zone `z` to its island's first zone.
    Where outages part two zones, one of the lost links stays in `dc` as a path with a limit of
    zero. That forbids the same transfers, and gives those already sold a price to be bought back
    at. `case` and `parts`, each bus's connected part, show the network as it really is.
    A bus that is cut off from the bulk of its zone is not `served`.
    """

    def __init__(self, network: Network, outaged: Collection[int] = ()) -> None:
        self.network = network
        lost = [i for i in sorted(outaged) if network.case.branches.in_service[i]]
        self.case = _without(network.case, lost)
        self.dc = DcNetwork(self.case)
        self.parts = self.dc.islands
        links = _links(self.case, self.parts, lost)
        if links:
            self.dc = DcNetwork(_without(network.case, sorted(set(lost) - set(links))))

        column = {zone: z for z, zone in enumerate(network.zone_order)}
        self.zone_of_bus = np.array([column[zone] for zone in network.zones])
        self.shares, self.served = self._spread()
        first_zone: dict[int, int] = {}
        homes = self.dc.islands[self.shares.argmax(axis=0)].tolist()
        self.islands = tuple(first_zone.setdefault(home, z) for z, home in enumerate(homes))
        # Each column balances within its island, so the choice of slack bus has no effect.
        self.factors = self.dc.transfer_flows(self.shares - self.shares[:, self.islands])
        if not (np.abs(self.factors) <= _MAX_FACTOR).all():
            raise NetworkError("the reactances all but cancel around a loop")

        names = network.case.branches.names
        self.paths = network.paths + tuple(
            RatedPath(f"{names[i]} out", {i: 1.0}, 0.0, 0.0)
            for i in links
            if np.abs(self.factors[i]).max() * PPM >= 1
        )

    def terms(self, paths: Sequence[RatedPath]) -> csr_array[np.float64]:
        """Shape (paths, branches)."""
        rows = np.repeat(np.arange(len(paths)), [len(path.terms) for path in paths])
        columns = np.array([branch for path in paths for branch in path.terms], dtype=np.int64)
        weights = np.array([weight for path in paths for weight in path.terms.values()])
        return csr_array((weights, (rows, columns)), shape=(len(paths), len(self.factors)))

    def grid(self, paths: Sequence[RatedPath]) -> Grid:
        network = self.network
        buses: list[list[str]] = [[] for _ in network.zone_order]
        for name, z in zip(network.case.buses.names, self.zone_of_bus.tolist(), strict=True):
            buses[z].append(name)
        zonal = tuple(map(zonal_path, paths, np.asarray(self.terms(paths) @ self.factors)))
        return Grid(network.zone_order, zonal, self.islands, tuple(map(tuple, buses)))

    def _spread(self) -> tuple[FloatArray, BoolArray]:
        """Each bus's share of its zone, shape (buses, zones); and which buses are served."""
        network = self.network
        shares = np.zeros((len(network.zones), len(network.zone_order)))
        served = np.zeros(len(network.zones), dtype=np.bool_)
        for z, zone in enumerate(network.zone_order):
            buses = np.flatnonzero(self.zone_of_bus == z)
            if not buses.size:
                raise NetworkError(f"zone {zone} has no bus")
            weights = network.weights[buses]
            if not weights.any():
                # A zone that power only passes through still needs a place for its price.
                weights = np.ones(len(buses))
            if np.unique(self.dc.islands[buses[weights > 0]]).size > 1:
                raise NetworkError(f"zone {zone} has buses that no branches connect")
            served[buses] = self.parts[buses] == np.bincount(self.parts[buses], weights).argmax()
            shares[buses, z] = weights * served[buses]
        shares /= shares.sum(axis=0)
        return shares, served


def zonal_path(path: RatedPath, factors: FloatArray) -> Path:
    forward, reverse = round(path.limit_mw * KW_PER_MW), round(path.reverse_limit_mw * KW_PER_MW)
    return Path(
        path.name, forward, reverse, tuple(np.rint(factors * PPM).astype(np.int64).tolist())
    )


def _without(case: Case, lost: list[int]) -> Case:
    in_service = case.branches.in_service.copy()
    in_service[lost] = False
    return replace(case, branches=replace(case.branches, in_service=in_service))


def _links(case: Case, parts: IntArray, lost: list[int]) -> list[int]:
    """The fewest of the lost branches that join again what their loss has parted."""
    joined = DisjointSet(np.unique(parts).tolist())
    starts, ends = parts[case.branches.from_bus].tolist(), parts[case.branches.to_bus].tolist()
    return [i for i in lost if joined.merge(starts[i], ends[i])]
