"""Finds a table's header among a file's sheets, and the columns that its user has named."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from replay.io.errors import InputError, caution
from replay.io.tables.conventions import TableFile
from replay.io.tables.files import UserFile
from replay.io.tables.sheets import NumberedCells, Sheet, delimited_sheets


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A heading without its letter case, stray spaces and choice of word separator."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _matches(wanted: str, headings: list[str]) -> list[int]:
    """The heading that is the same, or else those that hold the text. A download's can be long."""
    folded, wanted = list(map(fold, headings)), fold(wanted)
    same = [i for i, x in enumerate(folded) if x == wanted]
    at_word = [i for i, x in enumerate(folded) if f"_{wanted}" in f"_{x}"]
    after_mark = re.compile(rf"\W{re.escape(wanted)}")
    return same or at_word or [i for i, x in enumerate(folded) if after_mark.search(x)]


def only_match(wanted: str, headings: list[str], error: Callable[[str, str], InputError]) -> int:
    first, *others = _matches(wanted, headings)
    for other in others:
        raise error(wanted, f"could be {headings[first]!r} or {headings[other]!r}; give more of it")
    return first


def rename(
    headings: list[str], columns: dict[str, str], error: Callable[[str, str], InputError]
) -> dict[str, str]:
    """Give the columns their user's names, and return the file's own heading for each."""
    own, sources = list(headings), dict[str, str]()
    for name, wanted in columns.items():
        if own[i := only_match(wanted, own, error)] in sources.values():
            raise error(own[i], "is given two names")
        headings[i], sources[fold(name)] = name, own[i]
    return sources


def sheets_of(file: UserFile) -> list[Sheet]:
    if not file.is_workbook:
        return delimited_sheets(file)
    from replay.io.tables.workbook import workbook_sheets

    return workbook_sheets(file)


def find_header(
    sheets: Sequence[Sheet],
    required: Sequence[str],
    file: TableFile,
    has_times: Callable[[list[str]], object] | None,
) -> tuple[Sheet, NumberedCells]:
    found: dict[str, tuple[Sheet, list[NumberedCells]]] = {}
    columns = file.conventions.columns
    parts = [*columns.values(), *file.conventions.rows]
    required = [*(x for x in required if fold(x) not in map(fold, columns)), *parts]
    nearest = [*required, "hour"], f"{file}, line 1"
    for sheet in sheets:
        top = sheet.top()
        for i, (line, cells) in enumerate(top):
            present = set(map(fold, cells))
            missing = [x for x in required if fold(x) not in present]
            if cells and not cells[0].startswith("# "):
                missing = [x for x in missing if x not in parts or not _matches(x, cells)]
            if has_times and not has_times([*cells, *columns]):
                missing.append("hour")
            if not missing:
                # Parts of headings are also found in a line that is split at the wrong delimiter.
                _, before = found.setdefault(sheet.name, (sheet, top[: i + 1]))
                if parts and len(cells) > len(before[-1][1]):
                    found[sheet.name] = sheet, top[: i + 1]
                break
            if len(missing) < len(nearest[0]):
                nearest = missing, f"{sheet.name}, {sheet.unit} {line}"
    if not found:
        reason, remedy = "the header lacks it", file.conventions.time_column_remedy()
        if has_times and nearest[0] == ["hour"] and remedy:
            reason += f"; if another column has the times, {remedy}"
        raise InputError(f"{nearest[1]}, column {nearest[0][0]}: {reason}")
    if len(found) > 1:
        titles = [name.removeprefix(f"{file}, sheet ") for name in found]
        remedy = file.conventions.remedy("sheet", *map(repr, titles))
        raise InputError(f"{file}: more than one sheet has this table; {remedy}")
    [(sheet, [*titles_above, header])] = found.values()
    for line, cells in titles_above:
        # A spreadsheet's sort can put the header among the rows.
        is_full = sum(map(bool, cells)) > max(sum(map(bool, header[1])) / 2, 2)
        if is_full and not cells[0].startswith("# "):
            place = f"{sheet.name}, {sheet.unit} {line}"
            caution("%s: is above the header, so it is left out", place)
    return sheet, header
