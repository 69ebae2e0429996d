"""Zonal sensitivity factors from a DC power flow, with one sparse solve per zone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from iso.network import Network, NetworkError


class ZonalFactors(NamedTuple):
    """`factors[p, z]`: flow on path `p` per MW sent from zone `z` to its island's first zone."""

    factors: NDArray[np.float64]
    islands: tuple[int, ...]


def zonal_factors(network: Network, zones: Sequence[str], paths: Sequence[str]) -> ZonalFactors:
    incidence = _incidence(network)
    susceptance = np.array([1 / (branch.reactance * branch.tap) for branch in network.branches])
    branch_matrix = csr_array(diags_array(susceptance) @ incidence)
    _, bus_island = connected_components(abs(incidence).T @ abs(incidence), directed=False)

    shares = _shares(network, zones)
    references = _reference_zones(shares, bus_island, zones)
    # Each column balances within its island, so the choice of slack bus has no effect.
    transfers = shares - shares[:, references]

    free = np.setdiff1d(np.arange(len(network.buses)), np.unique(bus_island, return_index=True)[1])
    angles = np.zeros_like(transfers)
    if free.size:
        bus_matrix = csr_array(incidence.T @ branch_matrix)[free][:, free]
        try:
            angles[free] = splu(bus_matrix.tocsc()).solve(transfers[free])
        except RuntimeError:
            raise NetworkError("the reactances cancel, so flows are undetermined") from None

    factors = np.zeros((len(paths), len(zones)))
    path_row = {path: row for row, path in enumerate(paths)}
    for branch, flows in zip(network.branches, branch_matrix @ angles, strict=True):
        if branch.path is not None:
            factors[path_row[branch.path]] += flows
    return ZonalFactors(factors, tuple(references))


def _incidence(network: Network) -> csr_array[np.float64]:
    """Shape (branches, buses): +1 at the from bus, -1 at the to bus."""
    index = {bus.name: i for i, bus in enumerate(network.buses)}
    count = len(network.branches)
    ends = [index[bus] for branch in network.branches for bus in (branch.from_bus, branch.to_bus)]
    places = (np.repeat(np.arange(count), 2), np.array(ends, dtype=np.int64))
    return csr_array((np.tile([1.0, -1.0], count), places), shape=(count, len(index)))


def _shares(network: Network, zones: Sequence[str]) -> NDArray[np.float64]:
    """Shape (buses, zones); each column sums to one."""
    column = {zone: z for z, zone in enumerate(zones)}
    shares = np.zeros((len(network.buses), len(zones)))
    for i, bus in enumerate(network.buses):
        shares[i, column[bus.zone]] = bus.weight
    for z, zone in enumerate(zones):
        if not shares[:, z].any():
            # A zone that power only passes through still needs a place for its price.
            shares[:, z] = [bus.zone == zone for bus in network.buses]
        if not shares[:, z].any():
            raise NetworkError(f"zone {zone} has no bus")
    shares /= shares.sum(axis=0)
    return shares


def _reference_zones(
    shares: NDArray[np.float64], bus_island: NDArray[np.int32], zones: Sequence[str]
) -> list[int]:
    first_zone: dict[int, int] = {}
    references = []
    for z, zone in enumerate(zones):
        islands = np.unique(bus_island[shares[:, z] > 0])
        if islands.size > 1:
            raise NetworkError(f"zone {zone} has buses that no branches connect")
        references.append(first_zone.setdefault(int(islands[0]), z))
    return references
