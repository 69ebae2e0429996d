"""The DC power flow of a case, and the balance of each island, which the AC one shares."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from iso.case import BoolArray, BusType, Case, FloatArray
from iso.dc import DcNetwork
from iso.grid import IntArray

Slack = Literal["reference", "distributed"]


def bus_islands(case: Case) -> IntArray:
    """The number of each bus's connected part, found without factorising the network."""
    branches, size = case.branches, len(case.buses.names)
    ends = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
    links = csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return connected_components(links, directed=False)[1].astype(np.int64)


class Balance:
    """Who takes each island's imbalance. Arrays are by bus, except `slack_buses`.

    An island's slack is its first reference bus with a running generator; failing that its first
    PV bus with one, and then any bus with one. An island with none is not `energised`.
    `shares` sum to one in each energised island: all at the slack bus, or if distributed, in
    proportion to the generators' positive output.
    """

    def __init__(self, case: Case, slack: Slack = "reference") -> None:
        units, types = case.generators, case.buses.types
        running, output_mw = units.bus[units.in_service], units.output_mw[units.in_service]
        self.islands = bus_islands(case)
        self.scheduled_mw = sum_by(running, output_mw, len(types))
        candidates = np.unique(running)
        ranked = candidates[np.argsort(-types[candidates], kind="stable")]
        self.slack_buses: IntArray = ranked[np.unique(self.islands[ranked], return_index=True)[1]]
        self.energised: BoolArray = np.isin(self.islands, self.islands[self.slack_buses])

        weights = np.zeros(len(types))
        if slack == "distributed":
            weights = sum_by(running, output_mw.clip(min=0), len(types))
        weights[self.slack_buses] += self.island_total(weights)[self.slack_buses] == 0
        self.shares = ratio(weights, self.island_total(weights))

    def island_total(self, values: FloatArray) -> FloatArray:
        """For each bus, the sum of `values` over its island."""
        return sum_by(self.islands, values, len(values))[self.islands]


@dataclass(frozen=True, eq=False)
class DcFlow:
    """`flows_mw` is by branch. `generation_mw`, after the slack, and `unserved_mw` are by bus.

    An island with no running generator is dark: it has no flows, and its load is unserved.
    """

    flows_mw: FloatArray
    generation_mw: FloatArray
    unserved_mw: FloatArray
    balance: Balance
    network: DcNetwork

    @property
    def slack_buses(self) -> IntArray:
        return self.balance.slack_buses

    @property
    def slack_generation_mw(self) -> FloatArray:
        return self.generation_mw[self.slack_buses]

    def angles(self, flows_pu: FloatArray) -> FloatArray:
        """The angles, in radians from each slack bus, that carry the same net injections as
        `flows_pu`."""
        free = np.setdiff1d(np.flatnonzero(self.balance.energised), self.slack_buses)
        angles = np.zeros(len(self.generation_mw))
        if free.size:
            incidence = self.network.incidence[:, free]
            matrix = csr_array(incidence.T @ diags_array(self.network.susceptance) @ incidence)
            angles[free] = splu(matrix.tocsc()).solve(np.asarray(incidence.T @ flows_pu))
        return angles


def dc_power_flow(case: Case, slack: Slack = "reference") -> DcFlow:
    """Lossless flows at the case's own outputs. A shunt's conductance counts as load."""
    buses, balance, network = case.buses, Balance(case, slack), DcNetwork(case)
    demand_mw = np.where(buses.types == BusType.ISOLATED, 0.0, buses.load_mw + buses.shunt_mw)
    served_mw = np.where(balance.energised, demand_mw, 0.0)
    shortfall_mw = balance.island_total(served_mw - balance.scheduled_mw)
    generation_mw = balance.scheduled_mw + balance.shares * shortfall_mw
    flows_mw = network.flows_mw(generation_mw - served_mw)
    flows_mw = np.where(balance.energised[case.branches.from_bus], flows_mw, 0.0)
    return DcFlow(flows_mw, generation_mw, demand_mw - served_mw, balance, network)


def sum_by(groups: IntArray, values: FloatArray, size: int) -> FloatArray:
    return np.bincount(groups, values, size).astype(np.float64)


def ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """`top / bottom`, or zero where `bottom` is."""
    result: FloatArray = np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
    return result
