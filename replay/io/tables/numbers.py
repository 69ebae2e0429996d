"""Numbers with a decimal point or comma, thousands marks and currency signs."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import NoReturn

from replay.io.tables.conventions import CellError, Conventions, DecimalMark

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_SIGNED = re.compile(r"([+-]?) ?[$€£]? ?([+-]?)([0-9.,].*?) ?[$€£]?")
_SPELLING = (
    r"(?P<whole>[0-9]*|[1-9][0-9]{0,2}(?P<gap>[%s '\u2019])[0-9]{3}((?P=gap)[0-9]{3})*)"
    r"([%s](?P<part>[0-9]*))?(?P<power>[eE][+-]?[0-9]+)?"
)
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_SPELLING % (",", ".")),
    "comma": re.compile(_SPELLING % (".", ",")),
}
_EXAMPLES = {"point": "1234.5", "comma": "1234,5", None: "1234.5"}


class TypedNumber(str):
    """A number from a workbook or from JSON, which has no marks to be unsure of."""

    __slots__ = ()


class Numbers:
    """A reader of one table's numbers, which share a decimal mark. `cells` may show which."""

    def __init__(
        self, conventions: Conventions, cells: Callable[[], Iterable[str]], has_commas: bool
    ) -> None:
        self._conventions = conventions
        self._cells = cells
        self._has_commas = has_commas

    def read(self, text: str) -> float:
        if type(text) is TypedNumber or _WHOLE.fullmatch(text):
            return float(text)
        if self._mark is not None:
            if (value := _value(text, self._mark)) is not None:
                return value
            self._refuse(text)
        point, comma = _value(text, "point"), _value(text, "comma")
        if point is None:
            self._refuse(text)
        # Those who write decimal commas do not separate with commas, unless they quote.
        if point != comma and not (self._has_commas and "," not in text):
            remedy = self._conventions.remedy("decimal_mark", "point", "comma")
            raise CellError(f"{text!r} could have a decimal mark or a thousands mark; {remedy}")
        return point

    @cached_property
    def _mark(self) -> DecimalMark | None:
        if self._conventions.decimal_mark is not None:
            return self._conventions.decimal_mark
        for cell in self._cells():
            if ("." in cell or "," in cell) and type(cell) is not TypedNumber:
                marks = [mark for mark in _SPELLINGS if _value(cell, mark) is not None]
                if len(marks) == 1:
                    return marks[0]
        return None

    def _refuse(self, text: str) -> NoReturn:
        reason = f"{text!r} is not a number written like {_EXAMPLES[self._mark]}"
        if any(_value(text, mark) is not None for mark in _SPELLINGS):
            given = self._conventions.decimal_mark
            reason += ", as was set" if given else ", as an earlier one in the table is"
        raise CellError(reason)


@lru_cache(maxsize=4096)
def _value(text: str, mark: DecimalMark) -> float | None:
    text = text.replace("\N{MINUS SIGN}", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    signed = _SIGNED.fullmatch(text)
    if not signed or (signed[1] and signed[2]):
        return None
    parts = _SPELLINGS[mark].fullmatch(signed[3])
    if not parts or not (parts["whole"] or parts["part"]):
        return None
    whole = parts["whole"].replace(parts["gap"] or " ", "")
    value = float(f"{signed[1]}{signed[2]}{whole}.{parts['part'] or 0}{parts['power'] or ''}")
    return value if math.isfinite(value) else None
