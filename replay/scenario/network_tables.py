"""buses.csv and branches.csv, as a power-flow case."""

import math
from collections.abc import Iterable

import numpy as np

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.grid_tables import MAX_PER_UNIT
from iso.network.case import Branches, Buses, BusType, Case, FloatArray, Generators
from replay.io.tables import Row
from replay.scenario.folder import Folder, named_rows

_BUS_COLUMNS = ["weight", "load_mw", "load_mvar", "shunt_mvar", "voltage_pu"]
_BRANCH_COLUMNS = [
    *("tap", "path", "resistance", "charging", "shift_degrees"),
    *("rating_mw", "emergency_mw", "in_service"),
]


def read_case_tables(
    folder: Folder, base_mva: float
) -> tuple[Case, dict[str, Row], dict[str, Row]]:
    """The case, and the rows of its buses and its branches."""
    buses = named_rows(folder.table("buses", ["bus", "zone"], _BUS_COLUMNS), "bus")
    required = ["branch", "from_bus", "to_bus", "reactance"]
    branches = named_rows(folder.table("branches", required, _BRANCH_COLUMNS), "branch")
    none = np.zeros(0)
    generators = Generators((), none.astype(np.int64), none > 0, none, none, none, none, none)
    return Case(base_mva, _buses(buses), generators, _branches(branches, buses)), buses, branches


def numbers(
    rows: Iterable[Row], column: str, low: float, high: float, default: float | None
) -> FloatArray:
    return np.array([row.number(column, low, high, default) for row in rows], dtype=np.float64)


def _buses(named: dict[str, Row]) -> Buses:
    rows, zeros = named.values(), np.zeros(len(named))
    return Buses(
        names=tuple(named),
        types=np.array([BusType.PV if row.get("voltage_pu") else BusType.PQ for row in rows]),
        areas=tuple(row.text("zone") for row in rows),
        load_mw=numbers(rows, "load_mw", 0, MAX_MW, 0.0),
        load_mvar=numbers(rows, "load_mvar", -MAX_MW, MAX_MW, 0.0),
        shunt_mw=zeros,
        shunt_mvar=numbers(rows, "shunt_mvar", -MAX_MW, MAX_MW, 0.0),
        voltage_pu=numbers(rows, "voltage_pu", 0.5, 2, 1.0),
        angle_degrees=zeros,
    )


def _branches(named: dict[str, Row], buses: dict[str, Row]) -> Branches:
    rows, index = named.values(), {name: i for i, name in enumerate(buses)}
    from_bus, to_bus = (
        np.array([index[row.one_of(end, buses)] for row in rows], dtype=np.int64)
        for end in ("from_bus", "to_bus")
    )
    reactance = numbers(rows, "reactance", -MAX_PER_UNIT, MAX_PER_UNIT, None)
    rating_mw = numbers(rows, "rating_mw", 0, MAX_MW, math.inf)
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
        resistance=numbers(rows, "resistance", -MAX_PER_UNIT, MAX_PER_UNIT, 0.0),
        reactance=reactance,
        charging=numbers(rows, "charging", -MAX_PER_UNIT, MAX_PER_UNIT, 0.0),
        tap=numbers(rows, "tap", 0.01, 100, 1.0),
        shift_degrees=numbers(rows, "shift_degrees", -360, 360, 0.0),
        rating_mw=rating_mw,
        emergency_mw=np.array(emergency_mw, dtype=np.float64),
    )
