"""A scenario from a PyPSA network, with an hour for each hour of its snapshots."""

import json
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.rules import Rules
from replay.importers import pypsa_plants, pypsa_stores
from replay.importers.libraries import loop_shifters, usable_name, zoned_case
from replay.importers.matpower import SETTINGS, check_scenario, quoted_name
from replay.importers.matpower_grid import ZonedCase
from replay.importers.pypsa_grid import NetworkCase, electric_buses, names_for
from replay.importers.pypsa_network import Asset, Network
from replay.importers.pypsa_plants import Resource
from replay.importers.remarks import Remarks
from replay.io.errors import InputError
from replay.io.tables import Conventions
from replay.io.tables.output import Cell, new_folder, write_table
from replay.scenario.resource_tables import ARBITRAGEUR, STORE_TYPES
from replay.scenario.settings import SCENARIO_FORMAT

_NOT_ELECTRIC = "as wepex trades only electricity"


@dataclass(frozen=True, kw_only=True)
class PypsaOptions:
    """The flags of a PyPSA import. `zones` is bus, area, single, or a table's file name."""

    zones: str = "bus"
    start: date | None = None
    period: int | None = None
    tie_rating: float = 1.0
    conventions: Conventions = field(default_factory=Conventions)


def import_pypsa(source: Path, out: Path, options: PypsaOptions) -> Remarks:
    """Write the scenario, and return what had to be left out or changed."""
    remarks = Remarks()
    network = Network(source, options.period, options.start, remarks)
    buses, links, resources = _electric_part(network)
    grid = NetworkCase(network, buses, links, resources)
    known = {bus: grid.bus_of.get(bus) for bus in network.buses.index}
    zoned = zoned_case(grid.case, options.zones, remarks, options.conventions, known)
    settings = SETTINGS.format(
        format=SCENARIO_FORMAT,
        name=quoted_name(source),
        kind="A PyPSA network",
        load="its own series",
        ties=options.tie_rating,
        zones=json.dumps(zoned.zones, ensure_ascii=False),
        start=network.clock.start,
        days=network.clock.days,
        base_mva=grid.case.base_mva,
    )
    for name in (shifters := loop_shifters(grid.case)):
        remarks.note("Phase shift in a loop, so loop_flow is on", name)
    if shifters:
        settings += "loop_flow = true\n"
    if max(x.mw for x in resources) > Rules().max_bid_mw:
        settings += f"\n[market]\nmax_bid_mw = {MAX_MW}\n"
    branches = grid.case.branches
    for name, start, end in zip(branches.names, branches.from_bus, branches.to_bus, strict=True):
        if zoned.zone[start] == zoned.zone[end]:
            remarks.note("Inside a zone, so its rating limits nothing", name)
    with new_folder(out) as folder:
        zoned.write(folder, options.tie_rating, grid.reverse_mw)
        _write_resources(folder, resources, network, grid, zoned)
        (folder / "scenario.toml").write_text(settings, encoding="utf-8")
        check_scenario(folder, source, out, remarks)
    return remarks


def _electric_part(network: Network) -> tuple[list[str], list[Asset], list[Resource]]:
    """The buses of the grid, the links between them, and the resources at them."""
    assets, clock, remarks = network.assets, network.clock, network.remarks
    behind = pypsa_stores.links_of_stores(network)
    own_buses = {store.buses[0] for store in behind}
    buses = electric_buses(network, own_buses)
    electric = set(buses)
    for bus in network.buses.index.difference([*buses, *own_buses]):
        remarks.leave_out(_NOT_ELECTRIC, f"Bus {bus}")
    behind = {x: own for x, own in behind.items() if pypsa_stores.grid_bus(x, own) in electric}
    of_stores = {link for own in behind.values() for link in own}

    def on_grid(kind: str) -> list[Asset]:
        kept = []
        for asset in assets[kind]:
            if asset in behind or electric.issuperset(asset.buses):
                kept.append(asset)
            elif asset not in of_stores:
                asset.leave_out(_NOT_ELECTRIC)
        return kept

    loads = [x for load in on_grid("Load") for x in pypsa_plants.loads(load, clock)]
    if not any(x.type == "load" for x in loads):
        raise InputError(f"{network.source}: has no electric load, so nothing to trade")
    stores = [
        x for unit in on_grid("StorageUnit") for x in pypsa_stores.storage_unit(unit, network)
    ]
    for store in on_grid("Store"):
        stores += pypsa_stores.store(store, behind.get(store, []), network)
    whole_mw = min(sum(x.mw + float(x.cells.get("charge_mw") or 0) for x in loads + stores), MAX_MW)
    plants = [
        x
        for unit in on_grid("Generator")
        for x in pypsa_plants.generator(unit, clock, whole_mw, remarks)
    ]
    return buses, on_grid("Link"), plants + stores + loads


def _write_resources(
    folder: Path, resources: list[Resource], network: Network, grid: NetworkCase, zoned: ZonedCase
) -> None:
    charging = [f"{usable_name(x.name)} charging" for x in resources if x.type == "storage"]
    taken = [ARBITRAGEUR, "hour", *charging]
    names = names_for([x.name for x in resources], network.remarks, taken)
    named = dict(zip(names, resources, strict=True))
    used = list({key: None for x in resources for key, cell in x.cells.items() if cell is not None})
    rows: list[list[Cell]] = []
    for name, x in named.items():
        bus = grid.bus_of[x.bus]
        cells: list[Cell] = [name, x.type, zoned.zone[bus], x.mw, grid.case.buses.names[bus]]
        rows.append([*cells, *map(x.cells.get, used)])
    write_table(folder / "resources.csv", ["resource", "type", "zone", "mw", "bus", *used], rows)
    if costs := [(name, *block) for name, x in named.items() for block in x.blocks]:
        write_table(folder / "costs.csv", ["resource", "up_to_mw", "price"], costs)
    series = {name: x.series for name, x in named.items() if x.series is not None}
    hours = network.clock.hour_names()
    hourly = zip(hours, np.array(list(series.values())).T, strict=True)
    write_table(folder / "series.csv", ["hour", *series], ([hour, *mw] for hour, mw in hourly))
    # A store's bot would otherwise keep energy to sell in hours that have no buyer.
    stores = [name for name, x in named.items() if x.type in STORE_TYPES]
    runs = network.clock.idle_runs()
    if trips := [("trip", name, hours[run.start], len(run)) for run in runs for name in stores]:
        write_table(folder / "orders.csv", ["order", "resource", "time", "hours"], trips)
        network.remarks.note("Out of service outside the snapshots, in orders.csv", "stores")
