"""The DC power flow of a case, and the balance of each island, which the AC one shares."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from iso.grid import IntArray
from iso.network.case import BoolArray, Case, FloatArray
from iso.network.dc import DcNetwork, bus_islands

Slack = Literal["reference", "distributed"]


class Balance:
    """The slack that takes each island's imbalance. Arrays are by bus, except `slack_buses`.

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
    """A DC power flow. `flows_mw` is by branch, and the rest by bus, with the slack included.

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

    def angles(self, flows_pu: FloatArray) -> FloatArray:
        """The angles, in radians from each slack bus, that carry the same net injections as
        `flows_pu`."""
        network, balance = self.network, self.balance
        angles = network.angles(np.asarray(network.incidence.T @ flows_pu))
        at_slack = np.isin(np.arange(len(angles)), self.slack_buses)
        return (angles - balance.island_total(angles * at_slack)) * balance.energised


def dc_power_flow(case: Case, slack: Slack = "reference") -> DcFlow:
    """Lossless flows at the case's own outputs. A shunt's conductance counts as load."""
    demand_mw, balance, network = case.buses.demand_mw, Balance(case, slack), DcNetwork(case)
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
