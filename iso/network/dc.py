"""The lossless DC network: one sparse factorisation, then one solve for each injection."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from iso.grid import IntArray
from iso.network.case import Case, FloatArray, NetworkError

# A branch that carries all but this share of a transfer between its own ends is their only link.
_ONLY_LINK = 1e-7


def bus_islands(case: Case) -> IntArray:
    """The number of each bus's connected part, found without factorising the network."""
    branches, size = case.branches, len(case.buses.names)
    ends = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
    links = csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return connected_components(links, directed=False)[1].astype(np.int64)


class DcNetwork:
    """A case's factorised DC network. `islands` numbers each bus's connected part. Flows have a row
    for every branch of the case, which is zero if the branch is out of service."""

    def __init__(self, case: Case) -> None:
        branches, buses = case.branches, len(case.buses.names)
        live = np.flatnonzero(branches.in_service)
        places = np.tile(live, 2), np.concatenate([branches.from_bus[live], branches.to_bus[live]])
        # +1 at the from bus and -1 at the to bus.
        self.incidence: csr_array[np.float64] = csr_array(
            (np.repeat([1.0, -1.0], len(live)), places), shape=(len(branches.names), buses)
        )
        self.susceptance: FloatArray = np.zeros(len(branches.names))
        self.susceptance[live] = 1 / (branches.reactance[live] * branches.tap[live])
        # What a phase shifter would carry with equal angles at its ends.
        self.shift_mw = -self.susceptance * np.radians(branches.shift_degrees) * case.base_mva
        self.islands = bus_islands(case)

        self._free = np.setdiff1d(np.arange(buses), np.unique(self.islands, return_index=True)[1])
        self._branch_matrix = csr_array(diags_array(self.susceptance) @ self.incidence)
        bus_matrix = csr_array(self.incidence.T @ self._branch_matrix)[self._free][:, self._free]
        try:
            self._factors = splu(bus_matrix.tocsc()) if self._free.size else None
        except RuntimeError:
            raise NetworkError("the reactances cancel, so flows are undetermined") from None

    def angles(self, injections: FloatArray) -> FloatArray:
        """From each island's first bus, for injections of shape (buses,) or (buses, transfers).

        Each transfer should balance in every island; that first bus takes any rest.
        """
        angles = np.zeros(injections.shape)
        if self._factors is not None and injections.size:
            angles[self._free] = self._factors.solve(injections[self._free])
        return angles

    def transfer_flows(self, injections: FloatArray) -> FloatArray:
        """The change of flow for the same injections."""
        return np.asarray(self._branch_matrix @ self.angles(injections))

    def flows_mw(self, injection_mw: FloatArray) -> FloatArray:
        """The flows of one balanced injection, shape (buses,), phase shifters included."""
        return self.transfer_flows(injection_mw - self.incidence.T @ self.shift_mw) + self.shift_mw

    def outage_factors(self, outaged: IntArray) -> FloatArray:
        """The share of each outaged branch's flow that moves to each branch, shape (branches,
        outaged). A column is NaN if that outage would split an island."""
        shares = self.transfer_flows(self.incidence[outaged].T.toarray())
        own = outaged, np.arange(len(outaged))
        elsewhere = 1 - shares[own]
        shares[own] = -elsewhere
        factors: FloatArray = shares / np.where(np.abs(elsewhere) < _ONLY_LINK, np.nan, elsewhere)
        return factors
