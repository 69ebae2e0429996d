"""A header, the rows under it, and their cells as names, numbers and times."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from exchange.protocol.base.hours import EPOCH, HOUR, INTERVAL, LAST_HOUR, hour_start
from exchange.protocol.base.names import hint
from replay.io.errors import Advance, InputError, reading_progress
from replay.io.tables.conventions import CellError, Conventions, TableFile
from replay.io.tables.files import UserFile
from replay.io.tables.header import find_header, fold, only_match, rename, sheets_of
from replay.io.tables.labels import ENDING_SIGNS, Labels
from replay.io.tables.numbers import Numbers
from replay.io.tables.sheets import Sheet
from replay.io.tables.times import DateAlone, Times

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")

YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
# For a table that is kept in memory: 47 years of five-minute rows.
_MOST_ROWS = 5_000_000
END_OF_TIME = hour_start(LAST_HOUR + 1)


@dataclass(slots=True, eq=False)
class Row:
    """A row of a table, whose cells are read by their headings."""

    table: "Table"
    line: int
    cells: list[str]

    @property
    def label(self) -> str:
        return f"{self.table.unit} {self.line}"

    @property
    def place(self) -> str:
        return f"{self.table.name}, {self.label}"

    def error(self, column: str, reason: str) -> InputError:
        return InputError(f"{self.place}, column {self.table.source_heading(column)}: {reason}")

    def get(self, column: str) -> str:
        """The cell's text; empty if the cell is empty or the table has no such column."""
        index = self.table.indexes[column]
        return self.cells[index] if index is not None and index < len(self.cells) else ""

    def cell(self, index: int | None) -> str:
        return self.cells[index] if index is not None and index < len(self.cells) else ""

    def text(self, column: str) -> str:
        if not (text := self.get(column)):
            raise self.error(column, "is empty")
        return text

    def one_of(self, column: str, known: Collection[str]) -> str:
        text = self.text(column)
        if text in known:
            return text
        alike = [name for name in known if fold(name) == fold(text)]
        if len(alike) != 1:
            raise self.error(column, f"{text!r} is unknown; {hint(text, known)}")
        return alike[0]

    def number(
        self,
        column: str,
        low: float = -math.inf,
        high: float = math.inf,
        default: float | None = None,
    ) -> float:
        if default is not None and not self.get(column):
            return default
        text = self.text(column)
        try:
            value = self.table.numbers.read(text)
        except CellError as error:
            raise self.error(column, str(error)) from None
        if not low <= value <= high:
            bound = f"less than {low:g}" if value < low else f"more than {high:g}"
            raise self.error(column, f"{text} is {bound}")
        return value

    def flag(self, column: str, default: bool) -> bool:
        if not (text := self.get(column)):
            return default
        if text.casefold() not in YES + _NO:
            raise self.error(column, f"{text!r} is not yes or no")
        return text.casefold() in YES

    def time(self, column: str, series: Hashable = (), *, may_repeat: bool = True) -> datetime:
        """The time in UTC. The order of the rows of one `series` tells repeated hours apart."""
        text, read = self.text(column), self.table.times.read
        ranges = self.table.labels(column).ranges
        try:
            ranges.refuse(text)
            try:
                time = read(text, self.line, (column, series), may_repeat)
            except DateAlone:
                # Many programs leave out midnight. A column of dates alone says nothing of hours.
                if not ranges.has_times_of_day:
                    raise
                time = read(f"{text} 00:00", self.line, (column, series), may_repeat)
        except CellError as error:
            raise self.error(column, str(error)) from None
        if not EPOCH <= time < END_OF_TIME:
            raise self.error(column, f"{text} is not in the years 1970 to 9000")
        return time

    def hour(self, column: str, series: Hashable = ()) -> int:
        """The number of the hour that the cell names."""
        return self._period(column, series, HOUR, "an hour in UTC")

    def interval(self, column: str, series: Hashable = ()) -> int:
        return self._period(column, series, INTERVAL, "a ten-minute interval")

    def month(self, column: str) -> date:
        try:
            return self.table.times.month(self.text(column))
        except CellError as error:
            raise self.error(column, str(error)) from None

    def _period(self, column: str, series: Hashable, length: timedelta, name: str) -> int:
        text, labels = self.text(column), self.table.labels(column)
        try:
            if labels.read(text).length not in (None, length):
                raise CellError(f"{text} is not as long as {name}")
            starts = labels.starts(text, length)[0]
            start = self.table.times.choose(text, starts, self.line, (column, series), False)
        except CellError as error:
            raise self.error(column, str(error)) from None
        if not EPOCH <= start < END_OF_TIME:
            raise self.error(column, f"{text} is not in the years 1970 to 9000")
        number, past = divmod(start - EPOCH, length)
        if past:
            raise self.error(column, f"{text} is not the start of {name}")
        return number


class _Indexes(dict[str, int | None]):
    """The columns' indexes by heading, however it is spelt."""

    def __missing__(self, column: str) -> int | None:
        index = self[column] = self.get(fold(column))
        return index


class Table:
    """A user's table, whose header is the first row that has all the `required` columns.

    With `optional` given, any other column but one of notes is an error, since it is likely a
    misspelt one. `sheets` stand in for the file's own. `has_times` is a further test of the header.
    `headings` has the names that the user gave to columns, in place of the file's own."""

    def __init__(
        self,
        file: Path | TableFile | UserFile,
        required: Sequence[str],
        optional: Sequence[str] | None = None,
        sheets: Sequence[Sheet] | None = None,
        has_times: Callable[[list[str]], object] | None = None,
    ) -> None:
        file = TableFile(file, Conventions()) if isinstance(file, Path) else file
        opened = UserFile(file) if isinstance(file, TableFile) else file
        conventions = opened.conventions
        self.file = conventions.of(opened.path)
        sheets = sheets or sheets_of(opened)
        header = find_header(sheets, required, self.file, has_times)
        self._sheet, (self._header_line, self._header) = header
        self.headings = list(self._header)
        self._opened, self._sources = opened, dict[str, str]()
        self.name, self.unit = self._sheet.name, self._sheet.unit
        self.indexes = _Indexes()
        self._labels: dict[str, Labels] = {}
        self._sources = rename(self.headings, conventions.columns, self.heading_error)
        self._chosen = {
            only_match(heading, self._header, self.heading_error): text
            for heading, text in conventions.rows.items()
        }
        self._index_column = self._find_index_column()
        for i, heading in enumerate(self.headings):
            if heading and self.indexes.setdefault(fold(heading), i) != i:
                raise self.heading_error(heading, "appears twice")
        if optional is not None:
            self.check_headings([*required, *optional])
        self.numbers = Numbers(conventions, self._values, self._sheet.has_commas)
        self.times = Times(self.name, conventions, self._values)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    @cached_property
    def rows(self) -> list[Row]:
        file = self._opened
        lines = 0 if file.is_workbook else file.line_count
        if lines > _MOST_ROWS:
            raise InputError(
                f"{file.path}: has more than the {_MOST_ROWS:,} lines that such a table may have"
            )
        with reading_progress(f"Reading {file.path.name}", lines, file.size) as advance:
            rows = list(self.stream(advance))
        if self._chosen and not rows:
            self._refuse_choice()
        return rows

    def stream(self, advance: Advance | None = None) -> Iterator[Row]:
        """The rows, without keeping them. `advance` counts up to the file's size."""
        headings, width = self._header, len(self.headings)
        gaps = [i for i, heading in enumerate(headings) if not heading and i != self._index_column]
        for line, cells in self._sheet.records(advance):
            # Files that were joined end to end repeat their header.
            if line <= self._header_line or not any(cells) or cells == headings:
                continue
            row = Row(self, line, cells)
            if self._chosen and any(fold(row.cell(i)) != fold(x) for i, x in self._chosen.items()):
                continue
            if gaps or len(cells) > width:
                for i in (*gaps, *range(width, len(cells))):
                    if i < len(cells) and cells[i]:
                        raise row.error(str(i + 1), f"{cells[i]!r} stands under no heading")
            if len(cells) > width and self._sheet.has_commas:
                self._refuse_split_number(row)
            yield row

    def index(self, column: str) -> int | None:
        return self.indexes[column]

    def labels(self, column: str) -> Labels:
        if (found := self._labels.get(column)) is None:

            def cells() -> Iterator[str]:
                return (row.get(column) for row in self.stream())

            found = self._labels[column] = Labels(self.times, cells, lambda: self._has_ending_signs)
        return found

    @cached_property
    def _has_ending_signs(self) -> bool:
        """A long stream's text is searched far more quickly than it is split into cells."""
        file = self._opened
        is_given = bool(file.conventions.hour_ending)
        return is_given or file.is_workbook or any(map(ENDING_SIGNS.search, file.lines()))

    def source_heading(self, column: str) -> str:
        return self._sources.get(fold(column), column)

    @property
    def titles(self) -> list[str]:
        """The rows above the header, as text."""
        return [", ".join(cells) for line, cells in self._sheet.top() if line < self._header_line]

    def _refuse_choice(self) -> None:
        for i, text in self._chosen.items():
            below = (x for line, x in self._sheet.records() if line > self._header_line)
            known = dict.fromkeys(cells[i] for cells in below if i < len(cells) and cells[i])
            if known and fold(text) not in map(fold, known):
                reason = f"no row has {text!r}; {hint(text, [*known][:1000])}"
                raise self.heading_error(self._header[i], reason)
        wanted = " and ".join(map(repr, self._chosen.values()))
        raise InputError(f"{self.name}: no row has {wanted}")

    def _find_index_column(self) -> int | None:
        """pandas and R number the rows in a first column that has no heading."""
        if self.headings[0] and fold(self.headings[0]) != "unnamed:_0":
            return None
        below = (cells for line, cells in self._sheet.top() if line > self._header_line)
        firsts = [cells[0] for cells in below if any(cells)]
        if not all(x.isdigit() for x in firsts) or len(set(firsts)) < len(firsts):
            return None
        self.headings[0] = self._header[0] = ""
        return 0

    def value_columns(self, key: str, known: Collection[str] | None = None) -> list[str]:
        """The headings other than `key` and notes, spelt as in `known` if that is given."""
        headings = [heading for heading in self.headings if fold(heading) not in ("", fold(key))]
        if known is None:
            return [heading for heading in headings if fold(heading) not in NOTES]
        self.check_headings([key, *known])
        spelling = {fold(name): name for name in known}
        return [spelling[fold(heading)] for heading in headings if fold(heading) in spelling]

    def heading_error(self, heading: str, reason: str) -> InputError:
        return Row(self, self._header_line, []).error(heading, reason)

    def unknown_headings(self, known: Sequence[str]) -> list[str]:
        folded = {"", *NOTES, *map(fold, known)}
        return [heading for heading in self.headings if fold(heading) not in folded]

    def check_headings(self, known: Sequence[str]) -> None:
        for heading in self.unknown_headings(known):
            raise self.heading_error(heading, f"is unknown; {hint(heading, [*known, 'notes'])}")

    def _refuse_split_number(self, row: Row) -> None:
        """100,5 without quotation marks would fill its own column and an empty one after it."""
        for heading, (whole, part) in zip(self.headings, pairwise(row.cells), strict=False):
            if whole.removeprefix("-").isdigit() and part.isdigit():
                reason = f"{whole},{part} may be one number, as the row is longer than the header"
                raise row.error(heading, reason)

    def _values(self) -> Iterator[str]:
        """The cells that can show how the table is written, as free text cannot."""
        shown = [i for i, x in enumerate(self.headings) if fold(x) not in (*NOTES, "id")]
        for row in self.stream():
            yield from (row.cells[i] for i in shown if i < len(row.cells))
