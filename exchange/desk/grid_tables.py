"""A scenario's grid as the tables that a journal keeps, and those tables as a grid again."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from exchange.protocol.base.units import KW_PER_MW, FloatArray
from exchange.protocol.grid_tables import BranchRow, BusRow, GridTables, PathRow
from iso.grid import PPM, Grid
from iso.network.case import Branches, Buses, BusType, Case, Generators
from iso.network.sensitivity import Sensitivity, zonal_path
from iso.network.zones import Network, RatedPath


def tables_of(grid: Grid, network: Network | None) -> GridTables:
    if network is None:
        paths = (
            PathRow(
                name=x.name,
                limit_mw=x.limit_kw / KW_PER_MW,
                reverse_limit_mw=x.reverse_limit_kw / KW_PER_MW,
                emergency_ratio=1.0,
                factors={z: ppm / PPM for z, ppm in zip(grid.zones, x.factors_ppm, strict=True)},
            )
            for x in grid.paths
        )
        return GridTables(grid.zones, tuple(paths))
    names = network.case.branches.names
    paths = (
        PathRow(
            name=x.name,
            limit_mw=float(x.limit_mw),
            reverse_limit_mw=float(x.reverse_limit_mw),
            emergency_ratio=float(x.emergency_ratio),
            branches={names[i]: float(weight) for i, weight in x.terms.items()},
        )
        for x in network.paths
    )
    return GridTables(
        network.zone_order, (*paths,), (*_bus_rows(network),), (*_branch_rows(network),)
    )


def grid_of(tables: GridTables, base_mva: float) -> tuple[Grid, Network | None]:
    """Every name in the tables must be known. Raises NetworkError."""
    branch_index = {x.name: i for i, x in enumerate(tables.branches)}
    paths = tuple(
        RatedPath(
            name=x.name,
            terms={branch_index[name]: weight for name, weight in x.branches.items()},
            limit_mw=x.limit_mw,
            reverse_limit_mw=x.limit_mw if x.reverse_limit_mw is None else x.reverse_limit_mw,
            emergency_ratio=1.0 if x.emergency_ratio is None else x.emergency_ratio,
        )
        for x in tables.paths
    )
    if not tables.buses:
        factors = (np.array([x.factors[zone] for zone in tables.zones]) for x in tables.paths)
        return Grid(tables.zones, tuple(map(zonal_path, paths, factors))), None
    none = np.zeros(0)
    generators = Generators((), none.astype(np.int64), none > 0, none, none, none, none, none)
    case = Case(base_mva, _buses(tables.buses), generators, _branches(tables))
    zones, weights = tuple(x.zone for x in tables.buses), _column(tables.buses, "weight")
    network = Network(case, zones, tables.zones, weights, paths)
    return Sensitivity(network).grid(paths), network


def _bus_rows(network: Network) -> Iterable[BusRow]:
    buses = network.case.buses
    for i, name in enumerate(buses.names):
        yield BusRow(
            name=name,
            zone=network.zones[i],
            weight=float(network.weights[i]),
            load_mw=float(buses.load_mw[i]),
            load_mvar=float(buses.load_mvar[i]),
            shunt_mvar=float(buses.shunt_mvar[i]),
            voltage_pu=float(buses.voltage_pu[i]) if buses.types[i] == BusType.PV else None,
        )


def _branch_rows(network: Network) -> Iterable[BranchRow]:
    branches, buses = network.case.branches, network.case.buses.names
    for i, name in enumerate(branches.names):
        rating_mw, emergency_mw = float(branches.rating_mw[i]), float(branches.emergency_mw[i])
        yield BranchRow(
            name=name,
            from_bus=buses[branches.from_bus[i]],
            to_bus=buses[branches.to_bus[i]],
            reactance=float(branches.reactance[i]),
            resistance=float(branches.resistance[i]),
            charging=float(branches.charging[i]),
            tap=float(branches.tap[i]),
            shift_degrees=float(branches.shift_degrees[i]),
            rating_mw=rating_mw if math.isfinite(rating_mw) else None,
            emergency_mw=None if emergency_mw == rating_mw else emergency_mw,
            in_service=bool(branches.in_service[i]),
        )


def _buses(rows: Sequence[BusRow]) -> Buses:
    return Buses(
        names=tuple(x.name for x in rows),
        types=np.array([BusType.PV if x.voltage_pu else BusType.PQ for x in rows]),
        areas=tuple(x.zone for x in rows),
        load_mw=_column(rows, "load_mw"),
        load_mvar=_column(rows, "load_mvar"),
        shunt_mw=np.zeros(len(rows)),
        shunt_mvar=_column(rows, "shunt_mvar"),
        voltage_pu=_column(rows, "voltage_pu", 1.0),
        angle_degrees=np.zeros(len(rows)),
    )


def _branches(tables: GridTables) -> Branches:
    rows, bus_index = tables.branches, {x.name: i for i, x in enumerate(tables.buses)}
    rating_mw = _column(rows, "rating_mw", math.inf)
    return Branches(
        names=tuple(x.name for x in rows),
        from_bus=np.array([bus_index[x.from_bus] for x in rows], np.int64),
        to_bus=np.array([bus_index[x.to_bus] for x in rows], np.int64),
        in_service=np.array([x.in_service for x in rows], np.bool_),
        resistance=_column(rows, "resistance"),
        reactance=_column(rows, "reactance"),
        charging=_column(rows, "charging"),
        tap=_column(rows, "tap"),
        shift_degrees=_column(rows, "shift_degrees"),
        rating_mw=rating_mw,
        emergency_mw=_column(rows, "emergency_mw", rating_mw),
    )


def _column(rows: Sequence[object], name: str, default: float | FloatArray = 0.0) -> FloatArray:
    values = np.array([getattr(row, name) for row in rows], np.float64)
    return np.where(np.isnan(values), default, values)
