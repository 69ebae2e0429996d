"""A table of quantities over time, with each row's period in UTC and each quantity in MW."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from exchange.protocol.base.hours import EPOCH, HOUR
from exchange.protocol.base.names import hint
from replay.io.errors import Faults, InputError, caution, reading_progress
from replay.io.tables.conventions import CellError, TableFile
from replay.io.tables.header import fold
from replay.io.tables.labels import Label, Labels
from replay.io.tables.ranges import MINUTE
from replay.io.tables.table import END_OF_TIME, NOTES, Row, Table
from replay.io.tables.time_columns import find_time_columns, period_texts
from replay.io.tables.times import SkippedTime
from replay.io.tables.units import Unit, find_unit, has_other_unit, split_heading

_USUAL_MINUTES = (5, 10, 15, 30, 60)
_STANDARD_TIME = re.compile(r"(?<![A-Za-z])[ECMP]ST(?![A-Za-z])")
_UNIT_HEADINGS = ("unit", "units", "uom", "unit_of_measure", "einheit")


class Period(NamedTuple):
    """A row, and the time that it covers."""

    row: Row
    start: datetime
    end: datetime


class Quantity(NamedTuple):
    """A column of power or energy."""

    heading: str
    unit: Unit

    def mw(self, period: Period, default: float | None = None) -> float:
        value = period.row.number(self.heading, default=default)
        return value * self.unit.mw(period.end - period.start)

    def shown(self, period: Period, mw: float) -> str:
        """The cell's text, with its MW if that is another number."""
        text = period.row.text(self.heading)
        return text if self.unit.name == "MW" else f"{text} {self.unit.name}, or {mw:g} MW,"


class DatedTable:
    """A table whose rows are periods. `names` are what its other columns may be called, so that
    none of them is taken for a time. `heading` is that of its main column of times.

    `faults` has the rows whose times cannot be read, once `periods` has been called."""

    def __init__(self, file: TableFile, required: Sequence[str], names: Collection[str]) -> None:
        known = set(map(fold, names)) - {"hour", "time"}

        def time_columns(cells: list[str]) -> object:
            return find_time_columns(cells, [i for i, x in enumerate(cells) if fold(x) in known])

        self.table = table = Table(file, required, has_times=time_columns)
        taken = [i for i, x in enumerate(table.headings) if fold(x) in known]
        sources = list(map(table.source_heading, table.headings))
        first_row = next((row.cells for row in table.stream()), [])
        columns = find_time_columns(table.headings, taken, sources, table.titles, first_row)
        assert columns is not None
        self.heading = table.headings[columns.time]
        self.faults: list[tuple[Row, InputError]] = []
        self._columns = columns
        self._has_energy = False
        self._conventions = file.conventions
        self._labels = Labels(
            table.times,
            lambda: self._texts,
            zone=columns.zone_name,
            says_ending=columns.says_ending,
        )
        self._check_standard_time(sources[columns.time])

    @property
    def other_headings(self) -> list[str]:
        """Those that give neither times nor notes."""
        others = (x for i, x in enumerate(self.table.headings) if i not in self._columns.every)
        return [x for x in others if fold(x) not in ("", *NOTES)]

    def quantities(
        self, names: Collection[str], others: Collection[str] = ()
    ) -> dict[str, Quantity]:
        """The columns that are headed by one of `names`, perhaps with a unit. Any but `others` is a
        fault, unless the user has chosen the columns."""
        spelling, found = {fold(name): name for name in names}, {}
        for heading in self._value_headings(others):
            is_named = fold(heading) in spelling
            name = spelling.get(fold(heading if is_named else split_heading(heading)[0]))
            if name is None:
                known = [*names, *others, "notes"]
                raise self.table.heading_error(heading, f"is unknown; {hint(heading, known)}")
            if name in found:
                raise self.table.heading_error(heading, f"is a second column for {name}")
            found[name] = self._quantity(heading, is_named)
        return found

    def only_quantity(self, others: Collection[str]) -> Quantity:
        """The column that is headed `mw` or has a unit, beside these `others`."""
        headings = self._value_headings(others)
        with_unit = [x for x in headings if split_heading(x)[1]]
        for heading in (x for x in headings if x not in with_unit):
            raise self.table.heading_error(
                heading, f"is unknown; {hint(heading, ['mw', *others, 'notes'])}"
            )
        if len(with_unit) != 1:
            reason = (
                f"has a quantity, as {with_unit[0]} does" if with_unit else "the header lacks it"
            )
            raise self.table.heading_error(with_unit[-1] if with_unit else "mw", reason)
        return self._quantity(with_unit[0], is_named=fold(with_unit[0]) == "mw")

    def all_faults(self) -> Faults:
        faults = Faults()
        for _, error in self.faults:
            faults.add(error)
        return faults

    def _check_standard_time(self, heading: str) -> None:
        """Some files that say EST keep it all year, and others mean the local clocks."""
        name, zone = _STANDARD_TIME.search(heading), self._conventions.timezone
        if name and zone and any(datetime(2025, x, 1, tzinfo=ZoneInfo(zone)).dst() for x in (1, 7)):
            remedy = self._conventions.remedy("timezone", f"Etc/GMT+{5 + 'ECMP'.index(name[0][0])}")
            guess = f"is read in {zone}, with summer time; if it keeps {name[0]} all year, {remedy}"
            caution("%s, column %s: %s", self.table.name, heading, guess)

    def _value_headings(self, others: Collection[str]) -> list[str]:
        chosen = set(map(fold, self._conventions.columns)) - {"hour", "time", "date", *others}
        headings = (x for x in self.other_headings if fold(x) not in others)
        return [x for x in headings if not chosen or fold(x) in chosen]

    def _quantity(self, heading: str, is_named: bool) -> Quantity:
        """A column's unit is that of its heading, or else the user's. A heading that `is_named`
        exactly as wepex would name it says nothing of its unit."""
        conventions, source = self._conventions, self.table.source_heading(heading)
        is_own = is_named and source == heading
        shown = None if is_own else split_heading(source)[1]
        if not is_own and shown is None:
            shown = self._listed_unit()
        given = find_unit(conventions.unit or "")
        if not is_own and shown is None and has_other_unit(source):
            raise self.table.heading_error(source, "is in no unit of power or energy")
        if shown and given and shown != given:
            reason = f"is in {shown.name}, but the unit was given as {given.name}"
            raise self.table.heading_error(source, reason)
        if (unit := shown or given or find_unit("MW" if is_own else "")) is None:
            remedy = conventions.remedy("unit", "kW", "MWh")
            raise self.table.heading_error(source, f"does not give its unit; {remedy}, or the like")
        if unit.name != "MW":
            caution("%s, column %s: is converted from %s to MW", self.table.name, source, unit.name)
        self._has_energy |= unit.is_energy
        return Quantity(heading, unit)

    def _listed_unit(self) -> Unit | None:
        """The unit in a column of units, as Green Button's files have."""
        for heading in (x for x in self.other_headings if fold(x) in _UNIT_HEADINGS):
            units = {find_unit(row.get(heading)) for row in self.table.rows if row.get(heading)}
            if len(units) > 1:
                raise self.table.heading_error(heading, "has more than one unit")
            return next(iter(units), None)
        return None

    def periods(
        self,
        usual: timedelta,
        series: Callable[[Row], Hashable] = lambda row: (),
        near: tuple[datetime, datetime] | None = None,
    ) -> list[Period]:
        """Each row that has a readable time, in the table's order. The rows of one `series` follow
        each other in time. `usual` is their length where they stand too far apart to show one. Only
        the rows `near` some span decide the length, if there are any."""
        by_series: defaultdict[Hashable, list[tuple[Row, str, Label]]] = defaultdict(list)
        rows = self.table.rows
        if not rows:
            raise InputError(f"{self.table.file}: has no rows under its header")
        with reading_progress(
            f"Reading the times in {self.table.file.path.name}", len(rows)
        ) as step:
            for row, text in zip(rows, self._texts, strict=True):
                step(1)
                try:
                    label = self._labels.read(text or row.text(self.heading))
                    by_series[series(row)].append((row, text, label))
                except (CellError, InputError) as error:
                    self._note(row, error)
        gaps = {key: _gaps([x for *_, x in own], near) for key, own in by_series.items()}
        found: list[Period] = []
        for key, own in by_series.items():
            length = self._length(own, gaps[key] or sum(gaps.values(), Counter()), usual)
            self._check_ends([x for *_, x in own], length, usual)
            found += self._place(own, length)
        self.faults.sort(key=lambda x: x[0].line)
        self._skip_legend(found)
        return sorted(found, key=lambda x: x.row.line)

    def text(self, row: Row) -> str:
        """The row's period as it is written."""
        return " ".join(filter(None, map(row.cell, (self._columns.date, self._columns.time))))

    def _skip_legend(self, found: list[Period]) -> None:
        """Text with no values is no fault, if it follows the last period and an empty row."""
        last = max((x.row.line for x in found), default=0)
        below = [row for row, _ in self.faults if row.line > last]
        has_data = (self._has_numbers(x) or self.text(x)[:1].isdigit() for x in below)
        if found and below and below[0].line > last + 1 and not any(has_data):
            del self.faults[-len(below) :]

    def _note(self, row: Row, error: ValueError) -> None:
        if not isinstance(error, InputError):
            error = row.error(self.heading, str(error))
        self.faults.append((row, error))

    def _length(
        self, own: list[tuple[Row, str, Label]], gaps: Counter[timedelta], usual: timedelta
    ) -> timedelta:
        if minutes := self._conventions.period_minutes:
            return minutes * MINUTE
        if not gaps or any(label.says_ending for *_, label in own):
            is_plain = all(x.length is None and not x.says_ending for *_, x in own)
            if is_plain and self._has_energy and not self._names_hours:
                remedy = self._conventions.remedy("period_minutes", "N")
                reason = f"its rows do not show how long a period their energy is for; {remedy}"
                raise self.table.heading_error(self.heading, reason)
            return HOUR if self._names_hours else usual
        length, count = min(gaps.items(), key=lambda x: (-x[1], x[0]))
        if length / MINUTE not in _USUAL_MINUTES and (count < 2 or HOUR % length):
            remedy = self._conventions.remedy("period_minutes", "N")
            reason = f"its rows are {length / MINUTE:g} minutes apart, which is no usual period"
            raise self.table.heading_error(self.heading, f"{reason}; {remedy}")
        return length

    def _check_ends(self, labels: list[Label], length: timedelta, usual: timedelta) -> None:
        """Refuse, or else point out, times that may well be the ends of their periods."""
        labels = [x for x in labels if x.length is None and not x.says_ending]
        if not labels or self._labels.is_ending is not None:
            return
        first, last = min(x.local for x in labels), max(x.local for x in labels)
        midnight = first.replace(hour=0, minute=0)
        if self._has_bare_hours and all(x.clock for x in labels):
            reason = "its hours could be numbered from 0 or from 1"
        elif first - midnight == length and last.time() == midnight.time() and last > first:
            reason = f"its times run from {first:%H:%M} to midnight, as if they ended their periods"
        else:
            return
        yes, no = (self._conventions.switch_remedy("hour_ending", x) for x in (True, False))
        # Such a table has always been read as starts, and a scenario that was stored must open.
        if (
            length == usual
            and fold(self.table.source_heading(self.heading)) in ("hour", "time")
            and self._columns.date is None
        ):
            caution(
                "%s: %s. They are read as starts; if they are ends, %s",
                self.table.name,
                reason,
                yes,
            )
        else:
            raise self.table.heading_error(
                self.heading, f"{reason}. If they are ends, {yes}. If not, {no}"
            )

    def _place(self, own: list[tuple[Row, str, Label]], length: timedelta) -> Iterator[Period]:
        """A repeated time that stands twice is the first pass and then the second, provided that
        the rows around it are in order."""
        counts, seen = Counter(label for *_, label in own), Counter[Label]()
        options: list[tuple[Row, str, Label, list[datetime]]] = []
        for row, text, label in own:
            try:
                starts, more = self._labels.starts(text, length)
                is_short = counts[label] > len(starts)
                options.append((row, text, label, sorted(starts + more) if is_short else starts))
            except CellError as error:
                # ENTSO-E lists the hour that the clocks skip, with no values.
                if not isinstance(error, SkippedTime) or self._has_numbers(row):
                    self._note(row, error)
        sure = [starts[0] for *_, starts in options if len(starts) == 1]
        whole_way = _way(sure)
        taken = {x for *_, label, starts in options if len(starts) <= counts[label] for x in starts}
        for i, (row, text, label, starts) in enumerate(options):
            try:
                if len(starts) > 1 and self._conventions.repeated_hour is None:
                    way = whole_way or _way_around(
                        [x for *_, x in options[max(i - 30, 0) : i + 30]], starts
                    )
                    if counts[label] == len(starts) and way:
                        starts = [starts[seen[label] if way > 0 else -1 - seen[label]]]
                    elif len(free := [x for x in starts if x not in taken]) == 1:
                        starts = free
                seen[label] += 1
                start = self.table.times.choose(text, starts, row.line, id(own), may_repeat=False)
                self._check_start(text, label, start, length)
                yield Period(row, start, start + (label.length or length))
            except CellError as error:
                self._note(row, error)

    def _check_start(self, text: str, label: Label, start: datetime, length: timedelta) -> None:
        """A period must fit the clock as it is written, or that of UTC or of the table's zone."""
        if not EPOCH <= start < END_OF_TIME:
            raise CellError(f"{text} is not in the years 1970 to 9000")
        if label.length is None and label.clock % length and (start - EPOCH) % length:
            local = start.astimezone(ZoneInfo(self._conventions.timezone or "UTC"))
            if (local.replace(tzinfo=EPOCH.tzinfo) - EPOCH) % length:
                name = "an hour" if length == HOUR else f"a period of {length / MINUTE:g} minutes"
                raise CellError(f"{text} is not the start of {name}")

    def _has_numbers(self, row: Row) -> bool:
        for heading in self.other_headings:
            with suppress(InputError):
                return row.number(heading) is not None
        return False

    @property
    def _names_hours(self) -> bool:
        return bool(re.search(r"hour|^he$|hr|hora", self.heading, re.IGNORECASE)) or any(
            "HE" in text.upper() for text in self._texts[:1]
        )

    @cached_property
    def _has_bare_hours(self) -> bool:
        cells = (row.cell(self._columns.time) for row in self.table.rows)
        return self._columns.date is not None and all(x.isdigit() for x in cells)

    @cached_property
    def _texts(self) -> list[str]:
        return period_texts(self._columns, self.table.rows)


def _way(times: list[datetime]) -> int:
    """1 if they rise, -1 if they fall, and 0 if they do neither."""
    ways = (x for x in (1, -1) if all(x * (b - a) >= timedelta() for a, b in pairwise(times)))
    return next(ways, 0)


def _way_around(nearby: list[list[datetime]], passes: list[datetime]) -> int:
    """The way that the rows of the hours around a repeated one run, where only each day's rows are
    in order. Both of its passes must stand between them."""
    low, high = passes[0] - 3 * HOUR, passes[-1] + 3 * HOUR
    around = {i: x[0] for i, x in enumerate(nearby) if len(x) == 1 and low <= x[0] <= high}
    own = [i for i, x in enumerate(nearby) if x == passes]
    if (
        len(around) < 3
        or len(own) < len(passes)
        or not min(around) < own[0] < own[-1] < max(around)
    ):
        return 0
    return _way(list(around.values()))


def _gaps(labels: list[Label], near: tuple[datetime, datetime] | None) -> Counter[timedelta]:
    """How often each gap of up to an hour comes between one time and the next."""
    times = sorted({x.local for x in labels if x.length is None})
    if near is not None:
        low, high = (x.replace(tzinfo=None) for x in near)
        times = [x for x in times if low <= x <= high] or times
    return Counter(b - a for a, b in pairwise(times) if b - a <= HOUR)
