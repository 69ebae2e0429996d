"""Loads pandapower's JSON, and has pandapower solve its DC power flow."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from replay.importers.libraries import library, refusing
from replay.importers.remarks import Remarks
from replay.io.errors import InputError
from replay.io.tables.files import read_text

# Older releases let pip install a pandas 3 beside them, with which their power flow fails.
_OLDEST = (3, 5)
_PACKAGES = (
    "pandapower",
    "pandas",
    "numpy",
    "builtins",
    "networkx",
    "geopandas",
    "shapely",
    "geojson",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_RATED = ("line", "trafo", "trafo3w")
_AT_BUSES = (
    *_RATED,
    "impedance",
    "switch",
    "dcline",
    "load",
    "sgen",
    "gen",
    "ext_grid",
    "storage",
    "shunt",
    "ward",
    "xward",
    "motor",
)


def solved_net(source: Path, remarks: Remarks) -> Any:
    """The network after rundcpp, which leaves its bus and branch matrices in it."""
    text = _screened(source, remarks)
    pandapower = library("pandapower", source)
    if tuple(map(int, pandapower.__version__.split(".")[:2])) < _OLDEST:
        raise InputError(
            f"reading {source} needs pandapower {_OLDEST[0]}.{_OLDEST[1]} or later, not "
            f'{pandapower.__version__}; in wepex\'s folder, run pip install ".[pandapower]"'
        )
    with refusing(source, "pandapower cannot read it"):
        net = pandapower.from_json_string(text, convert=True)
        _check(net, source)
        _rate_branches(net, remarks)
    with refusing(source, "pandapower's DC power flow fails on it"):
        pandapower.rundcpp(net)
    return net


def _screened(source: Path, remarks: Remarks) -> str:
    """The file's JSON without its controllers, if it names no module of another package."""
    try:
        document = json.loads(read_text(source))
        tables = document.get("_object", document) if isinstance(document, dict) else None
        if isinstance(tables, str):
            tables = document["_object"] = json.loads(tables)
        if not isinstance(tables, dict) or "bus" not in tables:
            raise InputError(f"{source}: is not a network that pandapower's to_json wrote")
        # A power flow does not run them, and their classes are often the author's own.
        with suppress(KeyError, TypeError, ValueError):
            for index in json.loads(tables.pop("controller")["_object"])["index"]:
                remarks.leave_out("as wepex does not run controllers", f"controller {index}")
        _refuse_modules(document, source)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply to be a network") from None
    return json.dumps(document)


def _refuse_modules(value: object, source: Path) -> None:
    """pandapower imports each module that the file names, also in JSON within a string."""
    if isinstance(value, dict):
        module, inner = str(value.get("_module", "builtins")), value.get("_object")
        if module.partition(".")[0] not in _PACKAGES or "__main__" in module:
            reason = "which loading would import; save the network without that object"
            raise InputError(f"{source}: names the Python module {module!r}, {reason}")
        if isinstance(inner, str):
            with suppress(json.JSONDecodeError):
                _refuse_modules(json.loads(inner), source)
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _refuse_modules(item, source)


def _check(net: Any, source: Path) -> None:
    """Faults for which pandapower's own error, if any, names no element."""
    if net.bus.empty:
        raise InputError(f"{source}: has no buses")
    for kind in _AT_BUSES:
        table = net[kind]
        for column in table.columns.intersection(_BUS_COLUMNS):
            for index, bus in table[column][~table[column].isin(net.bus.index)].items():
                raise InputError(f"{source}: {kind} {index} has {column} = {bus}, an unknown bus")
        for column in table.columns.intersection(["p_mw", "scaling"]):
            for index in table.index[table[column].isna() & table.in_service]:
                raise InputError(f"{source}: {kind} {index} has no number for {column}")
    lines = net.line[net.line.in_service]
    for index in lines.index[~((lines.x_ohm_per_km * lines.length_km).abs() > 0)]:
        raise InputError(f"{source}: line {index} has no reactance, so its flow is undetermined")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError(f"{source}: needs an ext_grid, or a gen with slack=True, in service")


def _rate_branches(net: Any, remarks: Remarks) -> None:
    """Without max_loading_percent, the converter gives each branch a rating of 100 MW."""
    for kind in _RATED:
        table = net[kind]
        percent = table.reindex(columns=["max_loading_percent"]).max_loading_percent.astype(float)
        for index in table.index[percent.isna()]:
            remarks.note("No max_loading_percent, so rated at 100%", f"{kind} {index}")
        table["max_loading_percent"] = percent.fillna(100.0)
