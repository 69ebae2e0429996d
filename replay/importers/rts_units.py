"""RTS-GMLC's units, as rows of a scenario's resources.csv."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from exchange.protocol.base.units import FloatArray
from replay.importers.rts_reserves import UNIT_COLUMNS, Reserves
from replay.importers.rts_series import TimeSeries
from replay.io.tables import Row, Table
from replay.io.tables.output import Cell
from replay.scenario.folder import named_rows

_THERMAL_FUELS = ("oil", "coal", "ng", "nuclear")
_RENEWABLE_FILES = {
    "WIND": "WIND/DAY_AHEAD_wind.csv",
    "PV": "PV/DAY_AHEAD_pv.csv",
    "RTPV": "RTPV/DAY_AHEAD_rtpv.csv",
    "HYDRO": "Hydro/DAY_AHEAD_hydro.csv",
    "ROR": "Hydro/DAY_AHEAD_hydro.csv",
}
# The data set has no forecasts beyond a day, so these are made up.
_WEEK_AHEAD_ERRORS = {"WIND": 0.2, "PV": 0.1}
_BLOCKS = (1, 2, 3)
_FUEL_PRICE = "Fuel Price $/MMBTU"
_COLUMNS = [
    *("GEN UID", "Bus ID", "Unit Type", "Fuel", "PMax MW", _FUEL_PRICE, "VOM"),
    *(f"{column}_{block}" for column in ("Output_pct", "HR_incr") for block in _BLOCKS),
]
_COMMITMENT_COLUMNS = [
    *("Output_pct_0", "HR_avg_0", "Start Heat Cold MBTU", "Min Up Time Hr", "Min Down Time Hr")
]
_STORE_COLUMNS = ["GEN UID", "Max Volume GWh", "Initial Volume GWh", "position"]
_MWH_PER_GWH = 1000


class Plant(NamedTuple):
    """A unit's cells in resources.csv, with its cost curve or its hourly MW."""

    cells: dict[str, Cell]
    curve: Sequence[tuple[float, float]] = ()
    series_mw: FloatArray | None = None


class RtsUnits:
    """The units of gen.csv. With `reserves` it is the full model, with stores and forecasts."""

    def __init__(
        self, tables: Path, series: TimeSeries, commits: bool, reserves: Reserves | None
    ) -> None:
        columns = _COLUMNS + _COMMITMENT_COLUMNS * commits + UNIT_COLUMNS * bool(reserves)
        self.units = named_rows(Table(tables / "gen.csv", columns), "GEN UID")
        self._tables = tables
        self._series = series
        self._commits = commits
        self._reserves = reserves

    def plant(self, name: str) -> Plant | None:
        """The unit as a plant, or None if the model leaves it out."""
        unit, is_full = self.units[name], self._reserves is not None
        kind, mw = unit.text("Unit Type").upper(), unit.number("PMax MW")
        cells: dict[str, Cell] = {"mw": mw}
        if self._reserves:
            cells |= self._reserves.abilities(unit)
        if kind == "STORAGE" and is_full:
            efficiency = unit.number("Storage Roundtrip Efficiency", 1, 100) / 100
            cells |= {"charge_mw": unit.number("Pump Load MW", low=0), "efficiency": efficiency}
            return Plant(cells | {"type": "storage"} | self._store(unit))
        if file := _RENEWABLE_FILES.get(kind):
            series_mw = self._series.hourly(file, name)
            if kind == "HYDRO" and is_full:
                return Plant(cells | {"type": "hydro"} | self._store(unit), series_mw=series_mw)
            cells |= {"type": "renewable", "mw": max(mw, series_mw.max()), "price": 0.0}
            if is_full:
                cells["week_ahead_error"] = _WEEK_AHEAD_ERRORS.get(kind)
            return Plant(cells, series_mw=series_mw)
        if unit.text("Fuel").casefold() not in _THERMAL_FUELS:
            return None
        curve = _curve(unit)
        cells |= {"type": "generator", "mw": curve[-1][0]}
        return Plant(cells | (_commitment(unit, curve[0]) if self._commits else {}), curve)

    @cached_property
    def _heads(self) -> dict[str, Row]:
        table = Table(self._tables / "storage.csv", _STORE_COLUMNS)
        return {x.text("GEN UID"): x for x in table if x.text("position").casefold() == "head"}

    def _store(self, unit: Row) -> dict[str, Cell]:
        if (head := self._heads.get(unit.text("GEN UID"))) is None:
            raise unit.error("GEN UID", "has no row in storage.csv whose position is head")
        most_gwh = head.number("Max Volume GWh", low=0)
        initial_gwh = head.number("Initial Volume GWh", 0, most_gwh)
        return {"storage_mwh": most_gwh * _MWH_PER_GWH, "initial_mwh": initial_gwh * _MWH_PER_GWH}


def _cost(unit: Row, heat_rate: str) -> float:
    """Heat rates are in BTU/kWh and fuel prices in $ per million BTU."""
    return unit.number(heat_rate) / 1000 * unit.number(_FUEL_PRICE) + unit.number("VOM")


def _curve(unit: Row) -> list[tuple[float, float]]:
    curve: list[tuple[float, float]] = []
    for block in _BLOCKS:
        share, heat_rate = f"Output_pct_{block}", f"HR_incr_{block}"
        up_to_mw = round(unit.number(share, 0, 1) * unit.number("PMax MW"), 3)
        cost = _cost(unit, heat_rate)
        if curve and up_to_mw <= curve[-1][0]:
            raise unit.error(share, "must be above the point before it")
        if curve and cost < curve[-1][1]:
            raise unit.error(heat_rate, "is below the one before it, so the costs are not convex")
        curve.append((up_to_mw, cost))
    return curve


def _commitment(unit: Row, first_block: tuple[float, float]) -> dict[str, Cell]:
    """The curve's first block reaches down to zero, so the no-load cost is the rest of what the
    minimum load costs."""
    min_mw = round(unit.number("Output_pct_0", 0, 1) * unit.number("PMax MW"), 3)
    if not 0 < min_mw <= first_block[0]:
        raise unit.error("Output_pct_0", "must lie between zero and the point after it")
    if (no_load_cost := min_mw * (_cost(unit, "HR_avg_0") - first_block[1])) < 0:
        raise unit.error("HR_avg_0", "is below HR_incr_1, which would make idling pay")
    return {
        "min_mw": min_mw,
        "no_load_cost": no_load_cost,
        "start_cost": unit.number("Start Heat Cold MBTU", low=0) * unit.number(_FUEL_PRICE),
        "min_up_hours": unit.number("Min Up Time Hr", low=0),
        "min_down_hours": unit.number("Min Down Time Hr", low=0),
    }
