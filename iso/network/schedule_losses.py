"""Two allocations of an hour's losses to coordinators' generators: by system-wide scaled marginal
rates, and by each coordinator's own schedule. The methods are those of the California ISO's 1999
report to FERC, sections 3.3, 3.4 and 5.3.

Schedules have shape (coordinators, buses). A generator is what one coordinator makes at one bus.
"""

from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from iso.network.case import Case, FloatArray, Generators
from iso.network.dc import DcNetwork
from iso.network.losses import Losses, case_losses
from iso.network.power_flow import ratio

_NO_FLOW_MW = 1e-7


@dataclass(frozen=True, eq=False)
class Allocation:
    """The two allocations of losses. Each has the schedules' shape, and sums to the losses."""

    losses: Losses
    system_mw: FloatArray
    schedule_mw: FloatArray


def shift_traded_load(load_mw: FloatArray, sold_mw: FloatArray) -> FloatArray:
    """The load that each coordinator's own generation serves, given sold_mw[seller, buyer].

    The largest net buyer hands load to its largest seller, from all its buses in proportion, until
    no net buyer is left.
    """
    load_mw, sold_mw = load_mw.copy(), _without_circles(sold_mw)
    while (net_bought := sold_mw.sum(axis=0) - sold_mw.sum(axis=1)).max() > _NO_FLOW_MW:
        buyer = net_bought.argmax()
        seller = sold_mw[:, buyer].argmax()
        mw = min(net_bought[buyer], sold_mw[seller, buyer])
        moved = load_mw[buyer] * mw / max(load_mw[buyer].sum(), mw)
        load_mw[buyer] -= moved
        load_mw[seller] += moved
        sold_mw[seller, buyer] -= mw
    return load_mw


def _without_circles(sold_mw: FloatArray) -> FloatArray:
    """Trades that go round in a circle serve no load, and would hand it round and round."""
    sold_mw = sold_mw.copy()
    while True:
        sellers = {buyer: np.flatnonzero(mw).tolist() for buyer, mw in enumerate(sold_mw.T)}
        try:
            TopologicalSorter(sellers).prepare()
        except CycleError as error:
            circle = error.args[1][:-1], error.args[1][1:]
            sold_mw[circle] -= sold_mw[circle].min()
        else:
            return sold_mw


def net_flow_allocation(flows_mw: FloatArray, branch_losses_mw: FloatArray) -> FloatArray:
    """Each branch's loss shared by the generators' flows on it, shape (branches, generators).

    Flow against the net flow earns a credit. Where the flows cancel, their sizes share the loss.
    """
    cancels = np.abs(flows_mw.sum(axis=1)) < _NO_FLOW_MW
    weights = np.where(cancels[:, None], np.abs(flows_mw), flows_mw)
    total = weights.sum(axis=1)
    per_mw = ratio(branch_losses_mw, np.where(np.abs(total) < _NO_FLOW_MW, 0.0, total))
    return np.asarray(weights * per_mw[:, None])


def allocate_losses(
    case: Case, network: DcNetwork, generation_mw: FloatArray, load_mw: FloatArray
) -> Allocation:
    """Each coordinator's generation must equal its load in every island."""
    losses = case_losses(_scheduled(case, generation_mw, load_mw), slack="distributed")
    system_mw, schedule_mw = np.zeros((2, *generation_mw.shape))
    for island in np.unique(network.islands[generation_mw.any(axis=0)]):
        inside = network.islands == island
        owners, buses = np.nonzero(generation_mw * inside)
        mw = generation_mw[owners, buses]
        at_bus_mw = losses.generation_mw * (1 - losses.meter_multiplier)
        system_mw[owners, buses] = at_bus_mw[buses] * mw / generation_mw.sum(axis=0)[buses]

        centres = load_mw[owners] * inside
        transfers = -(centres * ratio(mw, centres.sum(axis=1))[:, None]).T
        transfers[buses, np.arange(len(buses))] -= transfers.sum(axis=0)
        branch_mw = losses.branch_losses_mw * inside[case.branches.from_bus]
        by_flow = net_flow_allocation(network.transfer_flows(transfers), branch_mw).sum(axis=0)
        # Reactive power alone can heat a branch that no schedule uses.
        by_flow += (branch_mw.sum() - by_flow.sum()) * mw / mw.sum()
        for owner in np.unique(owners):
            own = owners == owner
            rates = losses.marginal_rates_to(load_mw[owner] * inside)[buses[own]]
            schedule_mw[owner, buses[own]] = _by_scaled_rates(by_flow[own].sum(), mw[own], rates)
    return Allocation(losses, system_mw, schedule_mw)


def _by_scaled_rates(losses_mw: float, mw: FloatArray, rates: FloatArray) -> FloatArray:
    """The scale is near a half unless the rates all but cancel. Then it could be huge or negative,
    so it is kept from zero to one, and what it misses is shared equally per MW."""
    collected_mw = float(mw @ rates)
    scale = min(max(losses_mw / collected_mw, 0), 1) if collected_mw else 0
    return np.asarray(mw * (scale * rates + (losses_mw - scale * collected_mw) / mw.sum()))


def _scheduled(case: Case, generation_mw: FloatArray, load_mw: FloatArray) -> Case:
    """Loads keep their power factors, and the case's generators still hold their voltages."""
    buses, units = case.buses, case.generators
    total_mw, added = load_mw.sum(axis=0), np.flatnonzero(generation_mw.any(axis=0))
    growth = np.where(buses.load_mw > 0, ratio(total_mw, buses.load_mw), 1.0)
    output_mw = np.append(generation_mw.sum(axis=0)[added], np.zeros(len(units.bus)))
    generators = Generators(
        names=(*(buses.names[bus] for bus in added), *units.names),
        bus=np.append(added, units.bus),
        in_service=np.append(np.ones(len(added), np.bool_), units.in_service),
        output_mw=output_mw,
        output_mvar=np.append(np.zeros(len(added)), units.output_mvar),
        voltage_pu=np.append(buses.voltage_pu[added], units.voltage_pu),
        min_mw=output_mw,
        max_mw=output_mw,
    )
    loaded = replace(buses, load_mw=total_mw, load_mvar=buses.load_mvar * growth)
    return replace(case, buses=loaded, generators=generators)
