"""A scenario from the RTS-GMLC test system."""

import json
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, date, datetime, time
from functools import cache, partial
from pathlib import Path
from typing import Literal

from exchange.protocol.base.hours import (
    INTERVALS_PER_HOUR,
    hour_name,
    hour_number,
    hour_start,
    interval_start,
)
from exchange.protocol.base.units import FloatArray, to_kw
from replay.importers.remarks import caution_on_shortage
from replay.importers.rts_reserves import Reserves
from replay.importers.rts_series import TimeSeries
from replay.importers.rts_units import RtsUnits
from replay.io.errors import InputError
from replay.io.tables import Table
from replay.io.tables.output import Cell, new_folder, write_table
from replay.scenario.folder import named_rows
from replay.scenario.load import load_scenario
from replay.scenario.resource_tables import VALUE_OF_LOST_LOAD
from replay.scenario.settings import SCENARIO_FORMAT

Zoning = Literal["area", "zone", "single"]
Model = Literal["full", "convex", "commitment"]

_LOAD_FILE = "Load/DAY_AHEAD_regional_Load.csv"
_REAL_TIME_WIND_FILE = "WIND/REAL_TIME_wind.csv"
_BUS_COLUMNS = [
    *("Bus ID", "Bus Type", "Area", "Zone"),
    *("MW Load", "MVAR Load", "MVAR Shunt B", "V Mag"),
]
_BRANCH_COLUMNS = [
    *("UID", "From Bus", "To Bus"),
    *("R", "X", "B", "Tr Ratio", "Cont Rating", "STE Rating"),
]
_NOTICE = "DATA_USE_NOTICE.md"
_SETTINGS = """\
format = {format}
name = "RTS-GMLC from {start}"
description = "{model} model, with ties at {ties:g} x their rating. Data: DOE/NREL/ALLIANCE."
zones = {zones}
start = {start}
days = {days}
"""
_FULL_SETTINGS = """
[market]
real_time = true
regulation_minutes = {regulation_minutes}

[grid]
losses = "scaled"
"""


def import_rts_gmlc(
    source: Path, out: Path, start: date, days: int, zoning: Zoning, tie_rating: float, model: Model
) -> list[str]:
    """Write the scenario, and return the units and products that the model leaves out."""
    data = source / "RTS_Data" if (source / "RTS_Data").is_dir() else source
    if not (data / "SourceData").is_dir():
        raise InputError(f"{source}: has no SourceData folder, so it is not RTS-GMLC's data")
    first = hour_number(datetime.combine(start, time(), UTC))
    system = _System(data, range(first, first + 24 * days), zoning, model)
    with new_folder(out) as folder:
        system.write_grid(folder, tie_rating)
        left_out = system.write_resources(folder)
        settings = _SETTINGS.format(
            format=SCENARIO_FORMAT,
            model=model.title(),
            start=start,
            days=days,
            ties=tie_rating,
            zones=json.dumps(system.zones),
        )
        if reserves := system.reserves:
            system.write_real_time(folder, reserves)
            settings += _FULL_SETTINGS.format(regulation_minutes=reserves.regulation_minutes)
            left_out += reserves.left_out
        (folder / "scenario.toml").write_text(settings, encoding="utf-8")
        # The data's terms ask that their notice go with every copy; upstream it is in the README.
        for notice in (data / _NOTICE, data.parent / "README.md"):
            if notice.is_file():
                shutil.copyfile(notice, folder / _NOTICE)
                break
        caution_on_shortage(load_scenario(folder))
    return left_out


class _System:
    """The test system's data for some hours, which writes itself as a scenario's tables."""

    def __init__(self, data: Path, hours: range, zoning: Zoning, model: Model) -> None:
        self._hours = hours
        self._series = TimeSeries(data / "timeseries_data_files", hours)
        tables = data / "SourceData"
        bus_table = Table(tables / "bus.csv", _BUS_COLUMNS)
        self._buses = named_rows(bus_table, "Bus ID")
        self.reserves = Reserves(tables / "reserves.csv") if model == "full" else None
        self._fleet = RtsUnits(tables, self._series, model != "convex", self.reserves)
        self._branches = named_rows(Table(tables / "branch.csv", _BRANCH_COLUMNS), "UID")
        self._zone = {
            bus: "system" if zoning == "single" else f"{row.number(zoning.title()):g}"
            for bus, row in self._buses.items()
        }
        self.zones = sorted(set(self._zone.values()))

    def write_grid(self, folder: Path, tie_rating: float) -> None:
        weights = {bus: row.number("MW Load", low=0) for bus, row in self._buses.items()}
        for unit in self._fleet.units.values():
            weights[unit.one_of("Bus ID", self._buses)] += unit.number("PMax MW", low=0)
        buses = (
            [
                *(bus, self._zone[bus], weights[bus]),
                *(row.number(column) for column in ("MW Load", "MVAR Load", "MVAR Shunt B")),
                None if row.text("Bus Type").upper() == "PQ" else row.number("V Mag", 0.5, 2),
            ]
            for bus, row in self._buses.items()
        )
        header = ["bus", "zone", "weight", "load_mw", "load_mvar", "shunt_mvar", "voltage_pu"]
        write_table(folder / "buses.csv", header, buses)

        branches: list[list[Cell]] = []
        paths: list[list[Cell]] = []
        for name, row in self._branches.items():
            ends = [row.one_of(end, self._buses) for end in ("From Bus", "To Bus")]
            is_tie = self._zone[ends[0]] != self._zone[ends[1]]
            tap = row.number("Tr Ratio", low=0) or 1.0
            if not row.number("X"):
                raise row.error("X", "cannot be zero")
            ratings = [
                row.number(column, low=0) * (tie_rating if is_tie else 1)
                for column in ("Cont Rating", "STE Rating")
            ]
            impedance = [row.number(column) for column in ("R", "X", "B")]
            branches.append([name, *ends, *impedance, tap, *ratings, name if is_tie else None])
            if is_tie:
                paths.append([name, *ratings])
        header = ["branch", "from_bus", "to_bus", "resistance", "reactance", "charging", "tap"]
        header += ["rating_mw", "emergency_mw", "path"]
        write_table(folder / "branches.csv", header, branches)
        write_table(folder / "paths.csv", ["path", "limit_mw", "emergency_limit_mw"], paths)

    def write_resources(self, folder: Path) -> list[str]:
        resources: list[dict[str, Cell]] = []
        costs: list[list[Cell]] = []
        series: dict[str, FloatArray] = {}
        left_out = []
        for name, unit in self._fleet.units.items():
            bus = unit.one_of("Bus ID", self._buses)
            if (plant := self._fleet.plant(name)) is None:
                left_out.append(name)
                continue
            resources.append({"resource": name, "zone": self._zone[bus], "bus": bus} | plant.cells)
            costs += [[name, *block] for block in plant.curve]
            if plant.series_mw is not None:
                series[name] = plant.series_mw
        for zone, load_mw in self._loads(partial(self._series.hourly, _LOAD_FILE)).items():
            name = _load_name(zone)
            series[name] = load_mw
            terms = {"type": "load", "mw": load_mw.max(), "price": VALUE_OF_LOST_LOAD}
            resources.append({"resource": name, "zone": zone, **terms})

        header = ["resource", "type", "zone", "mw", "price", "bus"]
        header = list(dict.fromkeys([*header, *(column for row in resources for column in row)]))
        write_table(folder / "resources.csv", header, ([*map(x.get, header)] for x in resources))
        write_table(folder / "costs.csv", ["resource", "up_to_mw", "price"], costs)
        hours = (hour_name(hour_start(hour)) for hour in self._hours)
        rows = zip(hours, *series.values(), strict=True)
        write_table(folder / "series.csv", ["hour", *series], rows)
        return left_out

    def write_real_time(self, folder: Path, reserves: Reserves) -> None:
        """Write the service tables and actuals.csv. Solar and hydro turn out as forecast."""
        zones_of_areas: defaultdict[str, set[str]] = defaultdict(set)
        for bus, row in self._buses.items():
            zones_of_areas[f"{row.number('Area'):g}"].add(self._zone[bus])
        reserves.write(folder, self._series, self._hours, zones_of_areas)

        mw = {_load_name(z): x for z, x in self._loads(cache(self._series.real_time_load)).items()}
        for name, unit in self._fleet.units.items():
            if unit.text("Unit Type").upper() == "WIND":
                wind_mw = self._series.ten_minute(_REAL_TIME_WIND_FILE, name)
                mw[name] = wind_mw.clip(max=unit.number("PMax MW")).round(3)
        first, stop = self._hours.start, self._hours.stop
        intervals = range(first * INTERVALS_PER_HOUR, stop * INTERVALS_PER_HOUR)
        times = (hour_name(interval_start(interval)) for interval in intervals)
        write_table(folder / "actuals.csv", ["time", *mw], zip(times, *mw.values(), strict=True))

    def _loads(self, area_mw: Callable[[str], FloatArray]) -> dict[str, FloatArray]:
        """Each area's load, spread over its buses and summed again by zone."""
        shares: Counter[tuple[str, str]] = Counter()
        area_kw: Counter[str] = Counter()
        for bus, row in self._buses.items():
            area, kw = f"{row.number('Area'):g}", to_kw(row.number("MW Load"))
            shares[self._zone[bus], area] += kw
            area_kw[area] += kw
        loads: dict[str, FloatArray] = {}
        for (zone, area), share in sorted((+shares).items()):
            mw = area_mw(area) * share / area_kw[area]
            loads[zone] = loads[zone] + mw if zone in loads else mw
        return {zone: mw.round(3) for zone, mw in loads.items()}


def _load_name(zone: str) -> str:
    return f"load_{zone}"
