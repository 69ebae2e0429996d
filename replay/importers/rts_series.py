"""RTS-GMLC's time series. Their clock is read as UTC, and period 1 starts at 00:00."""

from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_name, hour_number, hour_start
from exchange.protocol.base.units import FloatArray
from replay.io.errors import InputError
from replay.io.tables import Row, Table

_DATE = ["Year", "Month", "Day"]
_FIVE_MINUTES_PER_HOUR = 12
_REAL_TIME_LOAD = "Load/REAL_TIME_regional_Load.csv"
# The utility whose load, scaled to a peak of 2,850 MW, is each area's.
_LOAD_ORIGINS = {"1": "APS", "2": "NEVP", "3": "LDWP"}
_AREA_PEAK_MW = 2850


class TimeSeries:
    """The data set's time series, cut to the scenario's hours."""

    def __init__(self, folder: Path, hours: range) -> None:
        self._folder = folder
        self._hours = hours
        self._rows: dict[str, list[Row]] = {}

    def hourly(self, file: str, column: str) -> FloatArray:
        return self._by_period(file, column, 1)

    def ten_minute(self, file: str, column: str) -> FloatArray:
        return _ten_minute_means(self._by_period(file, column, _FIVE_MINUTES_PER_HOUR))

    def hourly_by_day(self, file: str) -> FloatArray:
        """Hourly values from a file that has a row for each day."""
        return self._by_day(Table(self._folder / file, [*_DATE, "1", "24"]), 1)

    def real_time_load(self, area: str) -> FloatArray:
        """Rebuilt from the original utilities' load, where the data set's own file is missing."""
        if (self._folder / _REAL_TIME_LOAD).exists() or area not in _LOAD_ORIGINS:
            return self.ten_minute(_REAL_TIME_LOAD, area)
        periods = [str(period + 1) for period in range(24 * _FIVE_MINUTES_PER_HOUR)]
        path = self._folder / f"Load/origin/RT_{_LOAD_ORIGINS[area]}_Promod_2020.csv"
        table = Table(path, [*_DATE, *periods])
        mw = self._by_day(table, _FIVE_MINUTES_PER_HOUR)
        peak_mw = max(row.number(period, low=0) for row in table for period in periods)
        return _ten_minute_means(mw * _AREA_PEAK_MW / (peak_mw or 1))

    def _by_period(self, file: str, column: str, per_hour: int) -> FloatArray:
        if file not in self._rows:
            table = Table(self._folder / file, [*_DATE, "Period"])
            rows: dict[int, Row] = {}
            for _, day in groupby(table, lambda row: [*map(row.get, _DATE)]):
                periods = list(day)
                first = _midnight(periods[0]) * per_hour
                for row in periods:
                    period = first + int(row.number("Period", 1, 24 * per_hour)) - 1
                    if (earlier := rows.setdefault(period, row)) is not row:
                        raise row.error("Period", f"this period is already in {earlier.label}")
            wanted = range(self._hours.start * per_hour, self._hours.stop * per_hour)
            self._rows[file] = [_row(table, rows, period, period // per_hour) for period in wanted]
        return np.array([row.number(column, low=0) for row in self._rows[file]])

    def _by_day(self, table: Table, per_hour: int) -> FloatArray:
        rows: dict[int, Row] = {}
        for row in table:
            if (earlier := rows.setdefault(_midnight(row), row)) is not row:
                raise row.error("Day", f"this day is already in {earlier.label}")
        days = (_row(table, rows, hour, hour) for hour in self._hours[::24])
        return np.array(
            [row.number(str(i + 1), low=0) for row in days for i in range(24 * per_hour)]
        )


def _midnight(row: Row) -> int:
    year, month, day = (int(row.number(name, 1, 9999)) for name in _DATE)
    try:
        return hour_number(datetime(year, month, day, tzinfo=UTC))
    except ValueError as error:
        raise row.error("Day", str(error)) from None


def _row(table: Table, rows: dict[int, Row], key: int, hour: int) -> Row:
    if key not in rows:
        reason = f"has no row for {hour_name(hour_start(hour))}; check --start and --days"
        raise InputError(f"{table.name}: {reason}")
    return rows[key]


def _ten_minute_means(five_minute_mw: FloatArray) -> FloatArray:
    per_interval = _FIVE_MINUTES_PER_HOUR // INTERVALS_PER_HOUR
    mw: FloatArray = five_minute_mw.reshape(-1, per_interval).mean(axis=1)
    return mw
