"""The ways in which a file may hold rows of cells."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Protocol

from replay.io.errors import Advance, InputError
from replay.io.tables.escaping import unescaped
from replay.io.tables.files import UserFile

# A line's or a row's number, and its cells.
NumberedCells = tuple[int, list[str]]

HEADER_SEARCH_ROWS = 50
_DELIMITERS = ",;\t|"
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"(\s*)')
# Enough for the largest request in one cell.
csv.field_size_limit(max(csv.field_size_limit(), 2**20))


class Sheet(Protocol):
    """A source of rows of cells. `name` and `unit` make a place, as in "bids.csv, line 3"."""

    name: str
    unit: str
    has_commas: bool

    def top(self) -> list[NumberedCells]:
        """The rows that may hold the header. It never raises, as this may be the wrong sheet."""

    def records(self, advance: Advance | None = None) -> Iterator[NumberedCells]:
        """Every row. `advance` counts up to the file's size."""


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\N{ZERO WIDTH SPACE}", "")
    return unescaped(" ".join(cell.split()))


def _tidy_all(cells: list[str]) -> list[str]:
    """Most rows have nothing to tidy, which is far quicker to see in one string."""
    text = "".join(cells)
    if text.isascii() and text.isprintable() and " " not in text and "'" not in text:
        return cells
    return [cell and tidy(cell) for cell in cells]


def delimited_sheets(file: UserFile) -> list[Sheet]:
    """The text as each delimiter would split it."""
    top = [line[:100_000] for line in islice(file.lines(), HEADER_SEARCH_ROWS)]
    # A spreadsheet that did not split the lines saves each as one quoted cell.
    filled = [line for line in top if line.strip()]
    is_wrapped = bool(filled) and all(map(_WRAPPED.fullmatch, filled))
    is_wrapped = is_wrapped and any(all(x in line for line in filled) for x in _DELIMITERS)
    return [_Delimited(file, delimiter, top, is_wrapped) for delimiter in _DELIMITERS]


def _unwrapped(line: str) -> str:
    found = _WRAPPED.fullmatch(line)
    return found[1].replace('""', '"') + found[2] if found else line


class _Delimited:
    """A text file as a `Sheet`, split at one delimiter."""

    def __init__(self, file: UserFile, delimiter: str, top: list[str], is_wrapped: bool) -> None:
        self.name, self.unit, self.has_commas = str(file.path), "line", delimiter == ","
        self._file = file
        self._delimiter = delimiter
        self._is_wrapped = is_wrapped
        self._top = list(map(_unwrapped, top)) if is_wrapped else top

    def top(self) -> list[NumberedCells]:
        reader = csv.reader(self._top, delimiter=self._delimiter, skipinitialspace=True)
        records, line = [], 1
        with suppress(csv.Error):
            for cells in reader:
                records.append((line, list(map(tidy, cells))))
                line = reader.line_num + 1
        return records

    def records(self, advance: Advance | None = None) -> Iterator[NumberedCells]:
        has_ended, line = False, 1

        def lines() -> Iterator[str]:
            nonlocal has_ended
            stored = self._file.lines(advance)
            yield from map(_unwrapped, stored) if self._is_wrapped else stored
            has_ended = True

        reader = csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if has_ended or (reader.line_num > line and self._has_swallowed_rows(cells)):
                    raise csv.Error
                yield line, _tidy_all(cells)
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.name}, line {line}: a quotation mark is not closed") from None

    def _has_swallowed_rows(self, cells: list[str]) -> bool:
        """Whether a cell holds whole rows, as it does between two stray quotation marks."""
        inside = (line for cell in cells for line in cell.splitlines()[1:])
        return any(line.count(self._delimiter) >= max(len(cells) - 1, 2) for line in inside)
