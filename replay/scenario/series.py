"""Resources' dated MW, from series.csv, actuals.csv and the downloads that scenario.toml lists."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from exchange.protocol.base.hours import EPOCH, HOUR, hour_name, hour_start
from exchange.protocol.base.units import MAX_MW, BoolArray, FloatArray
from replay.io.errors import Faults, InputError, caution
from replay.io.tables import TableFile
from replay.io.tables.dated import DatedTable, Period, Quantity
from replay.io.tables.resampling import in_whole_kw, is_whole, overlaps, report_conversion
from replay.scenario.settings import Settings

# A plant that stands still draws a little. More than this share of its most is a fault.
_STATION_SHARE = 0.02
# Rows further than this from the scenario's days are never used, however the dates were mistyped.
_MOST_YEARS = 30
_WHOLE = 1e-9


@dataclass(frozen=True)
class DatedMw:
    """A resource's MW over `periods`, which are hours or intervals."""

    periods: range
    mw: FloatArray


def read_series(
    files: list[TableFile], step: timedelta, most_mw: Mapping[str, float], settings: Settings
) -> dict[str, DatedMw]:
    """By resource, the longest run without a fault that has the scenario's days. `most_mw` has
    every resource, with the most that its column may hold."""
    found: dict[str, DatedMw] = {}
    for file in files:
        for name, dated_mw in _read(file, step, most_mw, settings).items():
            if found.setdefault(name, dated_mw) is not dated_mw:
                raise InputError(f"{file}: another file has a column for {name} too; keep one")
    return found


def _read(
    file: TableFile, step: timedelta, most_mw: Mapping[str, float], settings: Settings
) -> dict[str, DatedMw]:
    dated = DatedTable(file, [], most_mw)
    quantities, hours = dated.quantities(most_mw), settings.hours
    span = hour_start(hours.start), hour_start(hours.stop)
    periods = sorted(dated.periods(step, near=span), key=lambda x: x.start)
    _refuse_long_table(dated, periods, quantities.values())
    rows = _Rows(dated, periods, step, settings)
    report_conversion(dated.table.name, periods, step)
    found = {name: rows.read(x, most_mw[name]) for name, x in quantities.items()}
    rows.finish()
    return found


def _refuse_long_table(
    dated: DatedTable, periods: list[Period], quantities: Iterable[Quantity]
) -> None:
    """A table with a row for each area at each time would otherwise give a fault for every row."""
    pairs = [(a.row, b.row) for a, b in pairwise(periods) if a.start == b.start]
    others = [x for x in dated.other_headings if x not in {y.heading for y in quantities}]
    if not others or 3 * len(pairs) < len(periods):
        return
    named = [x for x in others if any(map(str.isalpha, pairs[0][1].get(x)))] or others
    changes = {x: sum(a.get(x) != b.get(x) for a, b in pairs[:1000]) for x in named}
    if changes[heading := max(named, key=changes.__getitem__)]:
        a, b = next((a, b) for a, b in pairs if a.get(heading) != b.get(heading))
        reason = f"the same time has rows for {a.get(heading)!r} and {b.get(heading)!r}"
        choice = f'rows = {{ "{heading}" = "{a.get(heading)}" }}'
        raise b.error(
            heading, f"{reason}; to choose, put {choice} under its [[series]] in scenario.toml"
        )


class _Rows:
    """A table's periods, laid over hours or intervals. Only a fault in the `needed` ones stops a
    run. The others end the part of the series that is used."""

    def __init__(
        self, dated: DatedTable, periods: list[Period], step: timedelta, settings: Settings
    ) -> None:
        self._dated, self._step = dated, step
        self._faults, self._outside = Faults(), list[InputError]()
        per_hour, hours = HOUR // step, settings.hours
        self._needed = needed = range(hours.start * per_hour, hours.stop * per_hour)
        far = _MOST_YEARS * timedelta(days=366)
        low, high = max(self._time(needed.start), EPOCH + far) - far, self._time(needed.stop) + far
        self._periods = [x for x in periods if low <= x.start and x.end <= high]
        parts = [(i, *part) for i, x in enumerate(self._periods) for part in overlaps(x, step)]
        rows, numbers, self._shares = np.reshape(parts, (-1, 3)).T
        self._first = int(numbers.min(initial=needed.start))
        self._rows, self._places = rows.astype(np.int64), numbers.astype(np.int64) - self._first
        self._count = int(numbers.max(initial=needed.stop)) - self._first + 1
        self._is_converted = not all(is_whole(x, step) for x in self._periods)
        # A day at a half-hour offset starts within an hour of UTC.
        day = datetime.combine(settings.start, datetime.min.time(), ZoneInfo(settings.timezone))
        self._is_sound = self._check(periods, day)

    def read(self, quantity: Quantity, most_mw: float) -> DatedMw:
        mw = np.full(len(self._periods), np.nan)
        for i, period in enumerate(self._periods):
            try:
                mw[i] = quantity.mw(period)
            except InputError as error:
                self._note(error, period.start, period.end)
        peak_mw = float(np.nanmax(mw, initial=0)) if most_mw == MAX_MW else most_mw
        least_mw = -_STATION_SHARE * peak_mw
        for i in np.flatnonzero((mw < least_mw) | (mw > most_mw * (1 + _WHOLE))).tolist():
            period, bound = (
                self._periods[i],
                f"more than {most_mw:g}" if mw[i] > 0 else "less than 0",
            )
            reason = f"{quantity.shown(period, mw[i])} is {bound}"
            self._note(period.row.error(quantity.heading, reason), period.start, period.end)
            mw[i] = np.nan
        if count := int((mw < 0).sum()):
            place = f"{self._dated.table.name}, column {quantity.heading}"
            caution("%s: %d small negative values count as zero", place, count)
        total_mw = self._total(mw.clip(0)[self._rows] * self._shares)
        bad = np.flatnonzero(~self._is_sound | np.isnan(total_mw)) + self._first
        start = int(bad[bad < self._needed.start].max(initial=self._first - 1)) + 1
        stop = int(bad[bad >= self._needed.stop].min(initial=self._first + self._count))
        kept_mw = np.nan_to_num(total_mw[start - self._first : stop - self._first])
        if self._is_converted or quantity.unit.name != "MW":
            kept_mw = in_whole_kw(kept_mw).clip(max=most_mw)
        return DatedMw(range(start, stop), kept_mw)

    def finish(self) -> None:
        self._faults.stop()
        if self._outside:
            more = f" (and {len(self._outside) - 1:,} more)" if self._outside[1:] else ""
            used = "That is outside the scenario's days, and no row beyond a fault is used"
            caution("%s%s. %s", self._outside[0], more, used)

    def _check(self, periods: list[Period], day: datetime) -> BoolArray:
        """Note the gaps and the overlaps, and return where there are none."""
        dated, needed = self._dated, self._needed
        covered = self._total(self._shares)
        is_sound: BoolArray = np.abs(covered - 1) < _WHOLE
        start, stop = self._time(needed.start), self._time(needed.stop)
        if periods and start < periods[0].start <= day:
            is_sound[needed.start - self._first : (day - EPOCH) // self._step - self._first + 1] = (
                True
            )
            caution(
                "%s: counts as zero before the first day starts at %s",
                dated.table.name,
                hour_name(day),
            )
            start = day
        is_complete = bool(is_sound[needed.start - self._first : needed.stop - self._first].all())
        unread = [row.line for row, _ in dated.faults]
        for _, error in dated.faults:
            # A time that cannot be read may be any, unless no other is missing.
            (self._outside.append if is_complete else self._faults.add)(error)
        last = None
        for period in periods:
            row = period.row
            if last is not None and period.start < last.end:
                is_same = period[1:] == last[1:]
                reason = "appears twice" if is_same else f"overlaps {last.row.label}"
                error = row.error(dated.heading, f"{dated.text(row)} {reason}")
                self._note(error, period.start, min(period.end, last.end))
            elif last is not None and period.start > last.end:
                lines = sorted((last.row.line, row.line))
                if not any(lines[0] < x < lines[1] for x in unread[:1000]):
                    error = row.error(dated.heading, f"there is no row for {hour_name(last.end)}")
                    self._note(error, last.end, period.start)
            last = period if last is None or period.end > last.end else last
        if last is not None and not unread and (periods[0].start > start or last.end < stop):
            self._faults.add(self._too_short(periods[0], last, start, stop))
        if not is_complete and not self._faults:
            self._faults.add(InputError(f"{dated.table.name}: does not cover the scenario's days"))
        return is_sound

    def _too_short(
        self, first: Period, last: Period, start: datetime, stop: datetime
    ) -> InputError:
        have = f"{hour_name(first.start)} to {hour_name(last.start)}"
        need = f"{hour_name(start)} to {hour_name(stop - self._step)}"
        reason = f"the series runs from {have}, but start, days and timezone need {need}"
        if first.start - start == first.end - first.start:
            conventions = self._dated.table.file.conventions
            reason += f"; if its times are ends, {conventions.switch_remedy('hour_ending', True)}"
        return (first if first.start > start else last).row.error(self._dated.heading, reason)

    def _note(self, error: InputError, start: datetime, end: datetime) -> None:
        is_needed = start < self._time(self._needed.stop) and end > self._time(self._needed.start)
        (self._faults.add if is_needed else self._outside.append)(error)

    def _total(self, parts: FloatArray) -> FloatArray:
        return np.bincount(self._places, parts, self._count).astype(np.float64)

    def _time(self, number: int) -> datetime:
        return EPOCH + number * self._step
