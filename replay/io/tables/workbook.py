"""The sheets of an xlsx workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime
from functools import cached_property
from itertools import islice
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from exchange.protocol.base.names import hint
from replay.io.errors import Advance, InputError
from replay.io.tables.files import OLD_WORKBOOK, UserFile
from replay.io.tables.numbers import TypedNumber
from replay.io.tables.sheets import HEADER_SEARCH_ROWS, NumberedCells, Sheet, tidy

_CHUNK_BYTES = 2**22
# The library holds the whole rectangle around a sheet's used cells in memory.
_MOST_CELLS, _MOST_BYTES = 20_000_000, 2**30
_PLACE = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
_CELL = rb"<(?:\w+:)?c ([^>]*)(?<!/)>"
_FORMULA = rb"<(?:\w+:)?f(?: [^>]*)?(?:/>|(?<!/)>[^<]*</(?:\w+:)?f>)"
_ERROR = re.compile(rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*)>.*?<(?:\w+:)?v>([^<]*)<', re.DOTALL)
_UNCALCULATED = re.compile(_CELL + rb"\s*" + _FORMULA + rb"(?!\s*<(?:\w+:)?v(?: [^>]*)?>[^<])")


def workbook_sheets(file: UserFile) -> list[Sheet]:
    if file.head.startswith(OLD_WORKBOOK):
        reason = "is an xls workbook, or has a password; save it as plain xlsx or CSV"
        raise InputError(f"{file.path}: {reason}")
    too_large = InputError(f"{file.path}: unpacks to more than 1 GB; save the table as CSV")
    with file.open() as (data, stored):
        content = io.BytesIO(data.read(_MOST_BYTES // 4 if data is not stored else _MOST_BYTES))
        if data.read(1):
            raise too_large
    try:
        archive = zipfile.ZipFile(content)
        if sum(x.file_size for x in archive.infolist()) > _MOST_BYTES:
            raise too_large
        parts = _sheet_parts(archive)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
    except (zipfile.BadZipFile, KeyError, ElementTree.ParseError, CalamineError):
        reason = "is a zip file, but not a readable xlsx workbook; save it as xlsx or CSV"
        reason += ", or unpack the table that is in it"
        raise InputError(f"{file.path}: {reason}") from None
    names = [x.name for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
    if (wanted := file.conventions.sheet) is not None:
        if not (chosen := [name for name in names if name.casefold() == wanted.casefold()]):
            raise InputError(f"{file.path}: has no sheet {wanted!r}; {hint(wanted, names)}")
        names = chosen
    return [_Worksheet(file, book, name, archive, parts[name]) for name in names]


class _Worksheet:
    """A worksheet of a workbook, as a `Sheet`."""

    def __init__(
        self,
        file: UserFile,
        book: CalamineWorkbook,
        title: str,
        archive: zipfile.ZipFile,
        part: str,
    ) -> None:
        self.name, self.unit, self.has_commas = f"{file.path}, sheet {title}", "row", False
        self._size = file.size
        self._archive = archive
        self._part = part
        try:
            self._check_used_range()
            self._sheet: CalamineSheet = book.get_sheet_by_name(title)
        except (CalamineError, KeyError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{self.name}: is damaged: {error}") from None

    def top(self) -> list[NumberedCells]:
        return list(islice(self._values(), HEADER_SEARCH_ROWS))

    def records(self, advance: Advance | None = None) -> Iterator[NumberedCells]:
        faults, rows, told = self._faults, max(self._sheet.total_height, 1) + 1, 0
        for number, cells in self._values():
            for column, text in faults.get(number, ()):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            if advance and not number % 1024:
                advance(self._size * number // rows - told)
                told = self._size * number // rows
            yield number, cells
        if advance:
            advance(self._size - told)

    def _check_used_range(self) -> None:
        last_row, last_letters = 0, b""
        for xml in self._whole_rows():
            if places := _PLACE.findall(xml):
                last_row = max(last_row, *(int(row) for _, row in places))
                last_letters = max({last_letters, *(x for x, _ in places)}, key=_column)
            if last_row * (_column(last_letters) + 1) > _MOST_CELLS:
                raise InputError(
                    f"{self.name}: its cells reach to {last_letters.decode()}{last_row}, and a "
                    f"sheet may span {_MOST_CELLS:,}; clear any stray cell, or save it as CSV"
                )

    def _values(self) -> Iterator[NumberedCells]:
        if (start := self._sheet.start) is not None:
            # Rows come from the sheet's first, but cells from the first column in use.
            for number, values in enumerate(self._sheet.iter_rows(), 1):
                yield number, [""] * start[1] + list(map(_text, values))

    @cached_property
    def _faults(self) -> dict[int, list[tuple[int, str]]]:
        """Error cells by row. The library reads #N/A as empty, which would be a market bid."""
        faults: dict[int, list[tuple[int, str]]] = {}
        for xml in self._whole_rows():
            found = [(x[1], x[2].decode()) for x in _ERROR.finditer(xml)] if b't="e"' in xml else []
            if re.search(rb"[<:]f[ >]", xml):
                formulas = (x[1] for x in _UNCALCULATED.finditer(xml) if b't="str"' not in x[1])
                found += [(cell, "#FORMULA WITH NO SAVED VALUE") for cell in formulas]
            for cell, text in found:
                if not (place := re.search(rb'\br="([A-Z]+)([0-9]+)"', cell)):
                    raise InputError(f"{self.name}: a cell has {text}")
                faults.setdefault(int(place[2]), []).append((_column(place[1]), text))
        return faults

    def _whole_rows(self) -> Iterator[bytes]:
        with self._archive.open(self._part) as xml:
            rest = b""
            while chunk := xml.read(_CHUNK_BYTES):
                rows, _, rest = (rest + chunk).rpartition(b"row>")
                yield rows


def _column(letters: bytes) -> int:
    return int(sum(26**i * (x - ord("@")) for i, x in enumerate(letters[::-1]))) - 1


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """By the sheet's name, where its cells are in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets[next((x for key, x in sheet.attrib.items() if key.endswith("}id")), "")]
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _text(value: object) -> str:
    if isinstance(value, str):
        return value and tidy(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        # As many digits as a spreadsheet shows, so that 0.1 + 0.2 is 0.3.
        return TypedNumber(f"{value:.15g}")
    if isinstance(value, date) and not isinstance(value, datetime):
        return f"{value} 00:00:00"
    return str(value)
