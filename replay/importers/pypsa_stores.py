"""The StorageUnits and Stores of a PyPSA network, as rows of resources.csv.

PyPSA loses energy both in and out of a store, and wepex only on the way in. So every amount of
stored energy here is what it would deliver: PyPSA's, times the efficiency of discharge.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exchange.protocol.base.units import MAX_MW, MAX_MWH
from iso.network.case import FloatArray
from replay.importers.pypsa_network import Asset, Network
from replay.importers.pypsa_plants import LEAST_MW, Resource
from replay.io.tables.output import Cell

_COSTS = ("marginal_cost", "marginal_cost_quadratic")
_NOT_MODELLED = (
    *_COSTS,
    *("marginal_cost_storage", "standing_loss", "spill_cost", "sign"),
    *("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"),
)
LINK_NOT_MODELLED = (
    *_COSTS,
    "p_set",
    "committable",
    "maintainable",
    "ramp_limit_up",
    "ramp_limit_down",
    "delay",
)
_LEAST_EFFICIENCY = 0.01


class _Way(NamedTuple):
    """Charging or discharging, with its MW at the grid."""

    mw: float
    efficiency: float


def links_of_stores(network: Network) -> dict[Asset, list[Asset]]:
    """Each Store that has a bus to itself, with the one or two links that join it to one other."""
    assets, links = network.assets, defaultdict(list)
    users = Counter(
        bus for kind in assets if kind != "Link" for x in assets[kind] for bus in x.buses
    )
    for link in assets["Link"]:
        for bus in link.buses:
            links[bus].append(link)
    found = {}
    for store in assets["Store"]:
        [bus] = store.buses
        own = links[bus]
        others = {end for link in own for end in link.buses} - {bus}
        is_one_each_way = len({link.buses[0] for link in own}) == len(own)
        if users[bus] == 1 and len(others) == 1 and is_one_each_way:
            found[store] = own
    return found


def grid_bus(store: Asset, links: list[Asset]) -> str:
    [bus] = store.buses
    return next((end for link in links for end in link.buses if end != bus), bus)


def storage_unit(unit: Asset, network: Network) -> Iterator[Resource]:
    capacity_mw = unit.capacity()
    out = _Way(capacity_mw * unit.number("p_max_pu"), unit.number("efficiency_dispatch"))
    into = _Way(-capacity_mw * unit.number("p_min_pu"), unit.number("efficiency_store"))
    mwh = capacity_mw * unit.number("max_hours")
    level = _level(unit, network, "state_of_charge_initial", "state_of_charge", mwh / 2)
    inflow_mw = unit.values("inflow")
    if inflow_mw.min() < 0:
        unit.note("Negative inflow counts as none")
    flow_mw = network.clock.hourly(inflow_mw.clip(0)) if inflow_mw.max() > 0 else None
    yield from _resource(unit, unit.buses[0], out, into, mwh, level, flow_mw)


def store(asset: Asset, links: list[Asset], network: Network) -> Iterator[Resource]:
    capacity_mwh = asset.capacity()
    low_mwh, high_mwh = (capacity_mwh * asset.number(x) for x in ("e_min_pu", "e_max_pu"))
    mwh = high_mwh - low_mwh
    level = _level(asset, network, "e_initial", "e", (low_mwh + high_mwh) / 2) - low_mwh
    # With no links nothing limits its power, but an hour cannot move more than it holds.
    out = into = _Way(0.0 if links else mwh, 1.0)
    for link in links:
        link.drop(*LINK_NOT_MODELLED)
        link.drop_other_ports()
        capacity_mw, efficiency = link.capacity(), link.number("efficiency")
        forward_mw, back_mw = (capacity_mw * link.number(x) for x in ("p_max_pu", "p_min_pu"))
        discharges = link.buses[0] == asset.buses[0]
        if discharges:
            out = _Way(forward_mw * efficiency, efficiency)
        else:
            into = _Way(forward_mw, efficiency)
        if back_mw >= 0 or len(links) > 1 or efficiency <= 0:
            link.drop("p_min_pu")
        # A link's limits are at its bus0, and in reverse it divides by its efficiency.
        elif discharges:
            into = _Way(-back_mw * efficiency, 1 / efficiency)
        else:
            out = _Way(-back_mw, 1 / efficiency)
    if links:
        asset.note("Made one store with its bus and links")
    yield from _resource(asset, grid_bus(asset, links), out, into, mwh, level, None)


def _level(asset: Asset, network: Network, given: str, result: str, half_mwh: float) -> float:
    """The MWh at the start. A cyclic store starts as it ends, at a level that PyPSA chooses."""
    if not asset.is_cyclic:
        return asset.number(given)
    if not network.results:
        asset.note("Cyclic and not solved, so it starts and ends half full")
        return half_mwh
    asset.note(f"Cyclic, so it starts and ends at the level in {network.results}")
    # A file leaves out a result that is zero throughout.
    return float(np.nan_to_num(asset.optional(result)[-1]))


def _resource(
    asset: Asset,
    bus: str,
    out: _Way,
    into: _Way,
    mwh: float,
    level_mwh: float,
    flow_mw: FloatArray | None,
) -> Iterator[Resource]:
    if out.mw < LEAST_MW or out.efficiency <= 0 or (mwh <= 0 and flow_mw is None):
        asset.leave_out("with no power to sell")
        return
    asset.drop(*_NOT_MODELLED)
    if not -1e-3 <= level_mwh <= mwh + 1e-3:
        asset.note("Starts outside its limits, so it starts at the nearer one")
    if max(out.mw, into.mw) > MAX_MW or mwh * out.efficiency > MAX_MWH:
        asset.note(f"Cut to {MAX_MW:,} MW and {MAX_MWH:,} MWh")
    storage_mwh = round(min(max(mwh, 0) * out.efficiency, MAX_MWH), 6)
    initial_mwh = round(min(max(level_mwh * out.efficiency, 0), storage_mwh), 6)
    cells: dict[str, Cell] = {
        "storage_mwh": storage_mwh,
        "initial_mwh": initial_mwh,
        "final_mwh": initial_mwh if asset.is_cyclic else 0,
    }
    mw, efficiency = round(min(out.mw, MAX_MW), 3), into.efficiency * out.efficiency
    charges = into.mw >= LEAST_MW and efficiency >= _LEAST_EFFICIENCY
    if charges and flow_mw is None:
        if efficiency > 1 + 1e-9:
            asset.note("Its round trip gains energy, so its efficiency is cut to 1")
        cells |= {"charge_mw": round(min(into.mw, MAX_MW), 3), "efficiency": min(efficiency, 1)}
        yield Resource(asset.name, "storage", bus, mw, cells)
        return
    if charges:
        asset.note("Has inflow, so it is hydro and cannot pump")
    if flow_mw is None:
        yield Resource(asset.name, "hydro", bus, mw, cells | {"flow_mw": 0})
    else:
        yield Resource(asset.name, "hydro", bus, mw, cells, (flow_mw * out.efficiency).round(3))
