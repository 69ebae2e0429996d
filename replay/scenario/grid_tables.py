"""The grid's tables: paths.csv, with either factors.csv or buses.csv and branches.csv."""

from collections.abc import Sequence
from pathlib import Path as FilePath

from exchange.protocol.units import MAX_MW, to_kw
from iso.grid import PPM, Grid, Path
from iso.network import Branch, Bus, Network, NetworkError
from iso.sensitivity import zonal_factors
from replay.errors import InputError, caution
from replay.scenario.naming import named_rows
from replay.tables import Row, Table

# Negative reactances can take a factor past one, but never this far.
_MAX_FACTOR = 100
# Tighter where factors are typed in, to catch percentages.
_MAX_GIVEN_FACTOR = 2
_NEEDS = {
    "paths": ["factors", "branches"],
    "factors": ["paths"],
    "buses": ["branches"],
    "branches": ["buses"],
}


def read_grid(folder: FilePath, zones: tuple[str, ...]) -> Grid:
    has = {name: (folder / f"{name}.csv").exists() for name in _NEEDS}
    paths: dict[str, Row] = {}
    for table_name, needs in _NEEDS.items():
        if has[table_name] and not any(has[name] for name in needs):
            wanted = " or ".join(f"{name}.csv" for name in needs)
            raise InputError(f"{folder / table_name}.csv: needs {wanted} beside it")
    if has["paths"]:
        table = Table(folder / "paths.csv", ["path", "limit_mw"], ["reverse_limit_mw"])
        paths = named_rows(table, "path")

    islands: tuple[int, ...] = ()
    if has["branches"]:
        if has["factors"]:
            raise InputError(f"{folder}: give factors.csv or buses.csv and branches.csv, not both")
        factors, islands = _network_factors(folder, zones, paths)
    else:
        factors = _given_factors(folder / "factors.csv", zones, paths) if paths else []
    return Grid(zones, tuple(map(_path, paths, paths.values(), factors)), islands)


def _path(name: str, row: Row, factors: Sequence[float]) -> Path:
    if max(factors) - min(factors) < 1 / PPM:
        caution("No transfer between zones loads the path %s, so it limits nothing", name)
    limit_mw = row.number("limit_mw", 0, MAX_MW)
    reverse_mw = row.number("reverse_limit_mw", 0, MAX_MW, default=limit_mw)
    return Path(name, to_kw(limit_mw), to_kw(reverse_mw), tuple(round(f * PPM) for f in factors))


def _given_factors(
    file: FilePath, zones: Sequence[str], paths: dict[str, Row]
) -> list[list[float]]:
    table = Table(file, ["path", *zones], [])
    factors = {
        row.one_of("path", paths): [
            row.number(zone, -_MAX_GIVEN_FACTOR, _MAX_GIVEN_FACTOR) for zone in zones
        ]
        for row in named_rows(table, "path").values()
    }
    for name, row in paths.items():
        if name not in factors:
            raise row.error("path", f"{name} has no row in {file.name}")
    return [factors[name] for name in paths]


def _network_factors(
    folder: FilePath, zones: Sequence[str], paths: dict[str, Row]
) -> tuple[list[list[float]], tuple[int, ...]]:
    bus_rows = named_rows(Table(folder / "buses.csv", ["bus", "zone"], ["weight"]), "bus")
    buses = tuple(
        Bus(name, row.one_of("zone", zones), row.number("weight", low=0, default=1.0))
        for name, row in bus_rows.items()
    )
    columns = ["branch", "from_bus", "to_bus", "reactance"]
    branch_rows = named_rows(Table(folder / "branches.csv", columns, ["tap", "path"]), "branch")
    branches = tuple(_branch(name, row, bus_rows, paths) for name, row in branch_rows.items())

    carried = {branch.path for branch in branches}
    for name, row in paths.items():
        if name not in carried:
            raise row.error("path", f"no row of branches.csv has {name} as its path")
    try:
        factors, islands = zonal_factors(Network(buses, branches), zones, list(paths))
    except NetworkError as error:
        raise InputError(f"{folder / 'buses.csv'} and branches.csv: {error}") from None
    if not (abs(factors) <= _MAX_FACTOR).all():
        raise InputError(f"{folder / 'branches.csv'}: the reactances all but cancel around a loop")
    return factors.tolist(), islands


def _branch(name: str, row: Row, buses: dict[str, Row], paths: dict[str, Row]) -> Branch:
    from_bus, to_bus = row.one_of("from_bus", buses), row.one_of("to_bus", buses)
    if from_bus == to_bus:
        raise row.error("to_bus", "is the bus that the branch starts from")
    reactance = row.number("reactance")
    if abs(reactance) < 1e-12:
        raise row.error("reactance", "cannot be zero")
    tap = row.number("tap", low=0.01, high=100, default=1.0)
    path = row.one_of("path", paths) if row.get("path") else None
    return Branch(name, from_bus, to_bus, reactance, tap, path)
