"""Reads a table as people and spreadsheets save it. Every error names file, row and column."""

import codecs
import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from exchange.protocol.hours import EPOCH, HOUR, INTERVAL, LAST_HOUR
from replay.errors import InputError, hint

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 20
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_FLAGS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        # The bytes do not say which code page they are in, and a guess would misspell names.
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save it as UTF-8") from None


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A heading without its letter case, stray spaces and choice of word separator."""
    return "_".join(name.casefold().replace("_", " ").split())


@dataclass(frozen=True, slots=True)
class Row:
    table: "Table"
    line: int
    cells: list[str]

    def error(self, column: str, reason: str) -> InputError:
        return InputError(f"{self.table.path}, row {self.line}, column {column}: {reason}")

    def get(self, column: str) -> str:
        """The cell's text; empty if the cell is empty or the table has no such column."""
        index = self.table.index(column)
        return self.cells[index] if index is not None and index < len(self.cells) else ""

    def text(self, column: str) -> str:
        if not (text := self.get(column)):
            raise self.error(column, "is empty")
        return text

    def one_of(self, column: str, known: Collection[str]) -> str:
        text = self.text(column)
        if text in known:
            return text
        alike = [name for name in known if name.casefold() == text.casefold()]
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
        mark = self.table.decimal_mark
        if mark is None and _COULD_BE_THOUSANDS.fullmatch(text):
            reason = f"{text!r} could have a decimal mark or a thousands mark; write it without "
            raise self.error(column, reason + "thousands marks, or with a fourth decimal")
        plain = text.replace("\N{MINUS SIGN}", "-")
        if mark != ".":
            plain = plain.replace(",", ".") if mark is None or "." not in plain else ""
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            example = "1234,5" if mark == "," else "1234.5"
            raise self.error(column, f"{text!r} is not a number written like {example}")
        if not low <= value <= high:
            bound = f"less than {low:g}" if value < low else f"more than {high:g}"
            raise self.error(column, f"{text} is {bound}")
        return value

    def flag(self, column: str, default: bool) -> bool:
        if not (text := self.get(column)):
            return default
        if text.casefold() not in _FLAGS:
            raise self.error(column, f"{text!r} is not yes or no")
        return _FLAGS[text.casefold()]

    def hour(self, column: str) -> int:
        """The number of the hour that starts at the cell's time."""
        return self._period(column, HOUR, "an hour in UTC")

    def interval(self, column: str) -> int:
        return self._period(column, INTERVAL, "a ten-minute interval")

    def _period(self, column: str, length: timedelta, name: str) -> int:
        text = self.text(column)
        try:
            time = datetime.fromisoformat(re.sub(r"(?i)\s*(utc|z)$", "Z", text))
        except ValueError:
            time = None
        if time is None or time.tzinfo is None:
            reason = f"{text!r} is not a time with its offset, like 2026-07-23T00:00:00Z"
            raise self.error(column, reason)
        number, past = divmod(time - EPOCH, length)
        if past:
            raise self.error(column, f"{text} is not the start of {name}")
        if not 0 <= (time - EPOCH) // HOUR <= LAST_HOUR:
            raise self.error(column, f"{text} is not in the years 1970 to 9000")
        return number


class Table:
    """The header is the first row that has all the `required` columns.

    With `optional` given, any other column but one of notes is an error, since it is likely a
    misspelt one. Rows are numbered as a spreadsheet shows them.
    """

    def __init__(
        self, path: Path, required: Sequence[str], optional: Sequence[str] | None = None
    ) -> None:
        self.path = path
        delimiter, self.header_line, records = _split(path, read_text(path), required)
        self.headings = records[self.header_line - 1]
        self._indexes: dict[str, int] = {}
        for i, heading in enumerate(self.headings):
            if heading and self._indexes.setdefault(fold(heading), i) != i:
                raise self.heading_error(heading, "appears twice")
        if optional is not None:
            self._check_headings([*required, *optional])

        numbered = enumerate(records[self.header_line :], start=self.header_line + 1)
        self.rows = [Row(self, line, cells) for line, cells in numbered if any(cells)]
        for row in self.rows:
            for i, cell in enumerate(row.cells):
                if cell and not (i < len(self.headings) and self.headings[i]):
                    raise row.error(str(i + 1), f"{cell!r} stands under no heading")
        self.decimal_mark = "." if delimiter == "," else _decimal_mark(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def index(self, column: str) -> int | None:
        return self._indexes.get(fold(column))

    def value_columns(self, key: str, known: Collection[str] | None = None) -> list[str]:
        """The headings other than `key` and notes, spelt as in `known` if that is given."""
        headings = [heading for heading in self.headings if fold(heading) not in ("", fold(key))]
        if known is None:
            return [heading for heading in headings if fold(heading) not in _NOTES]
        self._check_headings([key, *known])
        spelling = {fold(name): name for name in known}
        return [spelling[fold(heading)] for heading in headings if fold(heading) in spelling]

    def heading_error(self, heading: str, reason: str) -> InputError:
        return InputError(f"{self.path}, row {self.header_line}, column {heading}: {reason}")

    def _check_headings(self, known: Sequence[str]) -> None:
        folded = set(map(fold, known))
        for heading in self.headings:
            if heading and fold(heading) not in folded and fold(heading) not in _NOTES:
                raise self.heading_error(heading, f"is unknown; {hint(heading, [*known, 'notes'])}")


def _split(path: Path, text: str, required: Sequence[str]) -> tuple[str, int, list[list[str]]]:
    """The delimiter, the header's row number, and every row's trimmed cells."""
    lines = io.StringIO(text, newline="").readlines()
    nearest: tuple[list[str], int] = (list(required), 1)
    top = [line[:100_000] for line in lines[:_HEADER_SEARCH_ROWS]]
    for delimiter in _DELIMITERS:
        for number, cells in enumerate(_records(path, top, delimiter), start=1):
            present = set(map(fold, cells))
            missing = [column for column in required if fold(column) not in present]
            if not missing:
                # An unclosed quotation mark swallows the rest of the file, this empty row too.
                *records, last = _records(path, [*lines, "\n"], delimiter)
                if last:
                    raise InputError(
                        f"{path}, row {len(records) + 1}: a quotation mark is not closed"
                    )
                return delimiter, number, records
            if len(missing) < len(nearest[0]):
                nearest = missing, number
    raise InputError(f"{path}, row {nearest[1]}, column {nearest[0][0]}: the header lacks it")


def _records(path: Path, lines: list[str], delimiter: str) -> list[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [[" ".join(cell.split()) for cell in cells] for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from None


def _decimal_mark(rows: list[Row]) -> str | None:
    """The mark that the table's own numbers show to be decimal, if any do."""
    for row in rows:
        for cell in row.cells:
            if re.fullmatch(r"[+-]?\d+[.,]\d+", cell) and not _COULD_BE_THOUSANDS.fullmatch(cell):
                return "," if "," in cell else "."
    return None
