"""The paths' tables, over either factors.csv or a network of buses and branches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from exchange.protocol.base.units import MAX_MW
from iso.grid import Grid
from iso.network.case import NetworkError
from iso.network.sensitivity import Sensitivity, zonal_path
from iso.network.zones import Network, RatedPath
from replay.io.errors import InputError, caution
from replay.io.tables import Row
from replay.scenario.folder import Folder, named_rows
from replay.scenario.network_tables import numbers, read_case_tables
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
    factors = np.array([numbers(rows, zone, -bound, bound, None) for zone in zones]).T
    terms = {row.one_of("path", paths): {i: 1.0} for i, row in enumerate(rows)}
    zonal = (
        zonal_path(path, np.array(list(path.terms.values())) @ factors[list(path.terms)])
        for path in _rated(folder, paths, terms, [], "{} has no row in factors.csv")
    )
    return Grid(zones, tuple(zonal))


def _network(folder: Folder, settings: Settings, paths: dict[str, Row]) -> Network:
    case, buses, branches = read_case_tables(folder, settings.grid.base_mva)
    zones = tuple(row.one_of("zone", settings.zones) for row in buses.values())
    weights = numbers(buses.values(), "weight", 0, 1e12, 1.0)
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
