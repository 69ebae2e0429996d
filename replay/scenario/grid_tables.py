"""The grid's tables: the paths, over either factors.csv or buses.csv and branches.csv."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.grid_tables import MAX_PER_UNIT
from iso.grid import Grid
from iso.network.case import Branches, Buses, BusType, Case, FloatArray, Generators, NetworkError
from iso.network.sensitivity import Sensitivity, zonal_path
from iso.network.zones import Network, RatedPath
from replay.io.errors import InputError, caution
from replay.io.tables import Row
from replay.scenario.folder import Folder, named_rows
from replay.scenario.settings import Settings

# These catch percentages.
_MAX_GIVEN_FACTOR = 2
_MAX_WEIGHT = 10
_NEEDS = {
    "paths": ["factors", "branches"],
    "interfaces": ["paths"],
    "factors": ["paths"],
    "buses": ["branches"],
    "branches": ["buses"],
}

# By path, the weight of each branch; or with factors.csv, of each of its rows.
_Terms = dict[str, dict[int, float]]
_BUS_COLUMNS = ["weight", "load_mw", "load_mvar", "shunt_mvar", "voltage_pu"]
_BRANCH_COLUMNS = [
    *("tap", "path", "resistance", "charging", "shift_degrees"),
    *("rating_mw", "emergency_mw", "in_service"),
]


def read_grid(folder: Folder, settings: Settings) -> tuple[Grid, Network | None]:
    has = {name: folder.has(name) for name in _NEEDS}
    for table_name, needs in _NEEDS.items():
        if has[table_name] and not any(has[name] for name in needs):
            wanted = " or ".join(f"{name}.csv" for name in needs)
            raise InputError(f"{folder.file(table_name)}: needs {wanted} beside it")
    if has["branches"] and has["factors"]:
        raise InputError(f"{folder}: give factors.csv or buses.csv and branches.csv, not both")
    paths: dict[str, Row] = {}
    if has["paths"]:
        optional = ["reverse_limit_mw", "emergency_limit_mw"]
        paths = named_rows(folder.table("paths", ["path", "limit_mw"], optional), "path")

    network = None
    if has["branches"]:
        network = _network(folder, settings, paths)
        if settings.grid.losses != "none" and not network.case.branches.resistance.any():
            caution("No branch in branches.csv has a resistance, so there are no losses")
        try:
            grid = Sensitivity(network).grid(network.paths)
        except NetworkError as error:
            raise InputError(f"{folder.file('buses')} and branches.csv: {error}") from None
    elif settings.grid.needs_reference_case or settings.grid.security != "n-0":
        raise InputError(f"{folder}: losses, loop flow and N-1 need buses.csv and branches.csv")
    else:
        grid = _given_grid(folder, settings.zones, paths) if paths else Grid(settings.zones)
    for path in grid.paths:
        if len(set(path.factors_ppm)) == 1:
            caution("No transfer between zones loads the path %s, so it limits nothing", path.name)
    return grid, network


def _given_grid(folder: Folder, zones: tuple[str, ...], paths: dict[str, Row]) -> Grid:
    rows = list(named_rows(folder.table("factors", ["path", *zones], []), "path").values())
    bound = _MAX_GIVEN_FACTOR
    factors = np.array([_numbers(rows, zone, -bound, bound, None) for zone in zones]).T
    terms = {row.one_of("path", paths): {i: 1.0} for i, row in enumerate(rows)}
    zonal = (
        zonal_path(path, np.array(list(path.terms.values())) @ factors[list(path.terms)])
        for path in _rated(folder, paths, terms, [], "{} has no row in factors.csv")
    )
    return Grid(zones, tuple(zonal))


def _network(folder: Folder, settings: Settings, paths: dict[str, Row]) -> Network:
    case, buses, branches = _case(folder, settings.grid.base_mva)
    zones = tuple(row.one_of("zone", settings.zones) for row in buses.values())
    weights = _numbers(buses.values(), "weight", 0, 1e12, 1.0)
    terms: _Terms = defaultdict(dict)
    for i, row in enumerate(branches.values()):
        if row.get("path"):
            terms[row.one_of("path", paths)][i] = 1.0
    missing = "no row of branches.csv has {} as its path"
    rated = _rated(folder, paths, terms, case.branches.names, missing)
    return Network(case, zones, settings.zones, weights, rated)


def _rated(
    folder: Folder, paths: dict[str, Row], plain: _Terms, branches: Sequence[str], missing: str
) -> tuple[RatedPath, ...]:
    terms = dict(plain)
    if folder.has("interfaces"):
        terms |= _interfaces(folder, paths, plain, branches)
    rated = []
    for name, row in paths.items():
        if name not in terms:
            raise row.error("path", f"{missing.format(name)}, and it is not in interfaces.csv")
        limit_mw = row.number("limit_mw", 0, MAX_MW)
        reverse_mw = row.number("reverse_limit_mw", 0, MAX_MW, default=limit_mw)
        emergency_mw = row.number("emergency_limit_mw", 0, MAX_MW, default=limit_mw)
        ratio = emergency_mw / limit_mw if limit_mw else 1.0
        rated.append(RatedPath(name, terms[name], limit_mw, reverse_mw, ratio))
    return tuple(rated)


def _interfaces(
    folder: Folder, paths: dict[str, Row], plain: _Terms, branches: Sequence[str]
) -> _Terms:
    members: Mapping[str, Mapping[str, Mapping[int, float]]] = {
        "branch": {name: {i: 1.0} for i, name in enumerate(branches)},
        "of_path": plain,
    }
    terms: _Terms = defaultdict(lambda: defaultdict(float))
    seen: dict[tuple[str, str, str], Row] = {}
    for row in folder.table("interfaces", ["path"], [*members, "weight"]):
        name, given = row.one_of("path", paths), [column for column in members if row.get(column)]
        if name in plain:
            raise row.error("path", f"{name} already has branches or factors of its own")
        if len(given) != 1:
            raise row.error("branch", "give either a branch or an of_path in each row")
        [column] = given
        member = row.one_of(column, members[column])
        if (first := seen.setdefault((name, column, member), row)) is not row:
            raise row.error(column, f"{member} is already part of {name} in {first.label}")
        weight = row.number("weight", -_MAX_WEIGHT, _MAX_WEIGHT, default=1.0)
        for index, share in members[column][member].items():
            terms[name][index] += weight * share
    return terms


def _case(folder: Folder, base_mva: float) -> tuple[Case, dict[str, Row], dict[str, Row]]:
    """The case, and the rows of its buses and its branches."""
    buses = named_rows(folder.table("buses", ["bus", "zone"], _BUS_COLUMNS), "bus")
    required = ["branch", "from_bus", "to_bus", "reactance"]
    branches = named_rows(folder.table("branches", required, _BRANCH_COLUMNS), "branch")
    none = np.zeros(0)
    generators = Generators((), none.astype(np.int64), none > 0, none, none, none, none, none)
    return Case(base_mva, _buses(buses), generators, _branches(branches, buses)), buses, branches


def _numbers(
    rows: Iterable[Row], column: str, low: float, high: float, default: float | None
) -> FloatArray:
    return np.array([row.number(column, low, high, default) for row in rows], dtype=np.float64)


def _buses(named: dict[str, Row]) -> Buses:
    rows, zeros = named.values(), np.zeros(len(named))
    return Buses(
        names=tuple(named),
        types=np.array([BusType.PV if row.get("voltage_pu") else BusType.PQ for row in rows]),
        areas=tuple(row.text("zone") for row in rows),
        load_mw=_numbers(rows, "load_mw", 0, MAX_MW, 0.0),
        load_mvar=_numbers(rows, "load_mvar", -MAX_MW, MAX_MW, 0.0),
        shunt_mw=zeros,
        shunt_mvar=_numbers(rows, "shunt_mvar", -MAX_MW, MAX_MW, 0.0),
        voltage_pu=_numbers(rows, "voltage_pu", 0.5, 2, 1.0),
        angle_degrees=zeros,
    )


def _branches(named: dict[str, Row], buses: dict[str, Row]) -> Branches:
    rows, index = named.values(), {name: i for i, name in enumerate(buses)}
    from_bus, to_bus = (
        np.array([index[row.one_of(end, buses)] for row in rows], dtype=np.int64)
        for end in ("from_bus", "to_bus")
    )
    reactance = _numbers(rows, "reactance", -MAX_PER_UNIT, MAX_PER_UNIT, None)
    rating_mw = _numbers(rows, "rating_mw", 0, MAX_MW, math.inf)
    emergency_mw = []
    for i, row in enumerate(rows):
        if from_bus[i] == to_bus[i]:
            raise row.error("to_bus", "is the bus that the branch starts from")
        if abs(reactance[i]) < 1e-12:
            raise row.error("reactance", "cannot be zero")
        emergency_mw.append(row.number("emergency_mw", 0, MAX_MW, rating_mw[i]))
    return Branches(
        names=tuple(named),
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=np.array([row.flag("in_service", default=True) for row in rows], dtype=np.bool_),
        resistance=_numbers(rows, "resistance", -MAX_PER_UNIT, MAX_PER_UNIT, 0.0),
        reactance=reactance,
        charging=_numbers(rows, "charging", -MAX_PER_UNIT, MAX_PER_UNIT, 0.0),
        tap=_numbers(rows, "tap", 0.01, 100, 1.0),
        shift_degrees=_numbers(rows, "shift_degrees", -360, 360, 0.0),
        rating_mw=rating_mw,
        emergency_mw=np.array(emergency_mw, dtype=np.float64),
    )
