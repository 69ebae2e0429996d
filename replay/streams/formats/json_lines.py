"""A stream in JSON Lines, as a table whose columns are its keys."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from exchange.protocol.base.names import hint
from replay.io.errors import Advance, InputError
from replay.io.tables import fold
from replay.io.tables.files import UserFile
from replay.io.tables.numbers import TypedNumber
from replay.io.tables.sheets import HEADER_SEARCH_ROWS, NumberedCells, tidy
from replay.io.tables.table import NOTES
from replay.streams.formats.columns import COLUMNS

_COMMENTS = ("#", "//", "```")
TOO_DEEP = "its lists or objects are nested too deeply"
_INDEXES = {column: i for i, column in enumerate(COLUMNS)}


def first_object(file: UserFile) -> str | None:
    """The first line with anything on it, if the file is JSON."""
    if file.is_workbook:
        return None
    # Passing over a comment lets it be refused as what it is, and not as a table's header.
    lines = (x for x in islice(file.lines(), HEADER_SEARCH_ROWS) if not x.startswith(_COMMENTS))
    first = next(filter(str.strip, lines), "")
    return first if re.match(r"\s*(\{|\[\s*(\{|$))", first) else None


class JsonLines:
    """A file of JSON Lines, as a `Sheet`."""

    def __init__(self, file: UserFile) -> None:
        self.name, self.unit, self.has_commas = str(file.path), "line", True
        self._file = file

    def top(self) -> list[NumberedCells]:
        return [(0, list(COLUMNS))]

    def records(self, advance: Advance | None = None) -> Iterator[NumberedCells]:
        decoder = json.JSONDecoder(object_pairs_hook=_object)
        for line, text in enumerate(self._file.lines(advance), 1):
            if not text.strip():
                continue
            place = f"{self.name}, line {line}"
            try:
                cells = self._cells(decoder.decode(text), place)
            except InputError:
                raise
            except json.JSONDecodeError as error:
                place += f", column {min(error.pos, len(text.rstrip())) + 1}"
                raise InputError(f"{place}: is not one whole JSON object: {error.msg}") from None
            except RecursionError:
                raise InputError(f"{place}: {TOO_DEEP}") from None
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            yield line, cells

    def _cells(self, raw: object, place: str) -> list[str]:
        if not isinstance(raw, dict):
            raise InputError(f"{place}: JSON Lines has one object on each line, and no list")
        cells = [""] * len(COLUMNS)
        for key, value in raw.items():
            if (i := _INDEXES.get(fold(key))) is not None:
                if cells[i]:
                    raise InputError(f"{place}, column {key}: appears twice")
                cells[i] = _text(value)
            elif key == "iso":
                raise InputError(f"{place}: is part of a recorded market, whose first line is lost")
            elif fold(key) not in NOTES:
                raise InputError(f"{place}, column {key}: is unknown; {hint(key, COLUMNS)}")
        return cells


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice")
    return found


def _text(value: object) -> str:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float) and abs(value) < 1e300:
        return TypedNumber(value)
    return "" if value is None else json.dumps(value)
