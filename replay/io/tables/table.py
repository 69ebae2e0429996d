"""A header, the rows under it, and their cells as names, numbers and times."""

import math
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

from exchange.protocol.base.hours import EPOCH, HOUR, INTERVAL, LAST_HOUR, hour_start
from exchange.protocol.base.names import hint
from replay.io.errors import Advance, InputError, caution
from replay.io.tables.conventions import CellError, Conventions, TableFile
from replay.io.tables.dates import read_spelling
from replay.io.tables.files import UserFile
from replay.io.tables.numbers import Numbers
from replay.io.tables.sheets import NumberedCells, Sheet, delimited_sheets
from replay.io.tables.times import DateAlone, Times

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")

_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
_END_OF_TIME = hour_start(LAST_HOUR + 1)


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A heading without its letter case, stray spaces and choice of word separator."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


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
        return InputError(f"{self.place}, column {column}: {reason}")

    def get(self, column: str) -> str:
        """The cell's text; empty if the cell is empty or the table has no such column."""
        index = self.table.indexes[column]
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
        if text.casefold() not in _YES + _NO:
            raise self.error(column, f"{text!r} is not yes or no")
        return text.casefold() in _YES

    def time(self, column: str, series: Hashable = (), *, may_repeat: bool = True) -> datetime:
        """The time in UTC. The order of the rows of one `series` tells repeated hours apart."""
        text, read = self.text(column), self.table.times.read
        try:
            try:
                time = read(text, self.line, (column, series), may_repeat)
            except DateAlone:
                # Many programs leave out midnight. A column of dates alone says nothing of hours.
                if not self.table.has_times_of_day(column):
                    raise
                time = read(f"{text} 00:00", self.line, (column, series), may_repeat)
        except CellError as error:
            raise self.error(column, str(error)) from None
        if not EPOCH <= time < _END_OF_TIME:
            raise self.error(column, f"{text} is not in the years 1970 to 9000")
        return time

    def hour(self, column: str, series: Hashable = ()) -> int:
        """The number of the hour that starts at the cell's time."""
        return self._period(column, series, HOUR, "an hour in UTC")

    def interval(self, column: str, series: Hashable = ()) -> int:
        return self._period(column, series, INTERVAL, "a ten-minute interval")

    def month(self, column: str) -> date:
        try:
            return self.table.times.month(self.text(column))
        except CellError as error:
            raise self.error(column, str(error)) from None

    def _period(self, column: str, series: Hashable, length: timedelta, name: str) -> int:
        number, past = divmod(self.time(column, series, may_repeat=False) - EPOCH, length)
        if past:
            raise self.error(column, f"{self.text(column)} is not the start of {name}")
        return number


class _Indexes(dict[str, int | None]):
    """The columns' indexes by heading, however it is spelt."""

    def __missing__(self, column: str) -> int | None:
        index = self[column] = self.get(fold(column))
        return index


class Table:
    """A user's table, whose header is the first row that has all the `required` columns.

    With `optional` given, any other column but one of notes is an error, since it is likely a
    misspelt one. `sheets` stand in for the file's own."""

    def __init__(
        self,
        file: Path | TableFile | UserFile,
        required: Sequence[str],
        optional: Sequence[str] | None = None,
        sheets: Sequence[Sheet] | None = None,
    ) -> None:
        file = TableFile(file, Conventions()) if isinstance(file, Path) else file
        opened = UserFile(file) if isinstance(file, TableFile) else file
        conventions = opened.conventions
        self.file = conventions.of(opened.path)
        sheets = sheets or _sheets(opened)
        self._sheet, (self._header_line, self.headings) = _find_header(sheets, required, self.file)
        self.name, self.unit = self._sheet.name, self._sheet.unit
        self.indexes = _Indexes()
        self._timed: dict[str, bool] = {}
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
        return list(self.stream())

    def stream(self, advance: Advance | None = None) -> Iterator[Row]:
        """The rows, without keeping them. `advance` counts up to the file's size."""
        headings, width = self.headings, len(self.headings)
        gaps = [i for i, heading in enumerate(headings) if not heading]
        for line, cells in self._sheet.records(advance):
            # Files that were joined end to end repeat their header.
            if line <= self._header_line or not any(cells) or cells == headings:
                continue
            row = Row(self, line, cells)
            if gaps or len(cells) > width:
                for i in (*gaps, *range(width, len(cells))):
                    if i < len(cells) and cells[i]:
                        raise row.error(str(i + 1), f"{cells[i]!r} stands under no heading")
            if len(cells) > width and self._sheet.has_commas:
                self._refuse_split_number(row)
            yield row

    def index(self, column: str) -> int | None:
        return self.indexes[column]

    def has_times_of_day(self, column: str) -> bool:
        if column not in self._timed:
            spellings = (read_spelling(row.get(column)) for row in self.stream())
            self._timed[column] = any(x and x.clock for x in spellings)
        return self._timed[column]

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


def _sheets(file: UserFile) -> list[Sheet]:
    if not file.is_workbook:
        return delimited_sheets(file)
    from replay.io.tables.workbook import workbook_sheets

    return workbook_sheets(file)


def _find_header(
    sheets: Sequence[Sheet], required: Sequence[str], file: TableFile
) -> tuple[Sheet, NumberedCells]:
    found: dict[str, tuple[Sheet, list[NumberedCells]]] = {}
    nearest = list(required), f"{file}, line 1"
    for sheet in sheets:
        top = sheet.top()
        for i, (line, cells) in enumerate(top):
            present = set(map(fold, cells))
            if not (missing := [column for column in required if fold(column) not in present]):
                found.setdefault(sheet.name, (sheet, top[: i + 1]))
                break
            if len(missing) < len(nearest[0]):
                nearest = missing, f"{sheet.name}, {sheet.unit} {line}"
    if not found:
        raise InputError(f"{nearest[1]}, column {nearest[0][0]}: the header lacks it")
    if len(found) > 1:
        titles = [name.removeprefix(f"{file}, sheet ") for name in found]
        remedy = file.conventions.remedy("sheet", *map(repr, titles))
        raise InputError(f"{file}: more than one sheet has this table; {remedy}")
    [(sheet, [*titles_above, header])] = found.values()
    for line, cells in titles_above:
        # A spreadsheet's sort can put the header among the rows.
        if sum(map(bool, cells)) > max(sum(map(bool, header[1])) / 2, 2):
            place = f"{sheet.name}, {sheet.unit} {line}"
            caution("%s: is above the header, so it is left out", place)
    return sheet, header
