"""What a table may leave open about itself, and how its user decides that."""

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Struct
from msgspec.structs import force_setattr

from replay.io.tables.units import UNITS, find_unit

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

_REMEDIES = {
    "encoding": "save it as UTF-8",
    "decimal_mark": "write it like 1234.5",
    **dict.fromkeys(
        ("timezone", "date_order", "repeated_hour", "hour_ending"),
        "write it like 2026-07-23T14:00-07:00",
    ),
}


class CellError(ValueError):
    """The reason why a cell cannot be read. Its row adds the place."""


class TableSettings(Struct, frozen=True, kw_only=True):
    """The user's settings for reading tables. One that is None is inferred from the table."""

    encoding: str | None = None
    decimal_mark: DecimalMark | None = None
    date_order: DateOrder | None = None
    repeated_hour: Literal["first", "second", "in-order"] | None = None
    sheet: str | None = None
    hour_ending: bool | None = None
    period_minutes: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.period_minutes is not None and not 5 <= self.period_minutes <= 60:
            raise ValueError(f"period_minutes must be from 5 to 60, not {self.period_minutes}")
        if self.unit is not None and find_unit(self.unit) is None:
            raise ValueError(f"unit {self.unit!r} is not one of {', '.join(UNITS)}")
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise ValueError(f"encoding {self.encoding!r} is not a name like cp1252 or utf-8")


class Conventions(TableSettings, frozen=True, kw_only=True):
    """The settings for one table. `timezone` is that of times with no offset; if it `is_assumed`,
    the user is told so. `columns` gives the file's own heading for each name, and `rows` the text
    that a row must have under a heading to be read. `given_as` is how this table's user can set
    them, if at all."""

    timezone: str | None = None
    is_assumed: bool = False
    given_as: Literal["flag", "setting", "download"] | None = None
    columns: dict[str, str] = {}
    rows: dict[str, str] = {}

    def __post_init__(self) -> None:
        TableSettings.__post_init__(self)
        if self.timezone is not None:
            force_setattr(self, "timezone", timezone_name(self.timezone))

    def of(self, path: Path) -> "TableFile":
        return TableFile(path, self)

    def remedy(self, name: str, *values: str) -> str:
        if self.given_as == "flag":
            return "give " + " or ".join(f"--{name.replace('_', '-')} {x}" for x in values)
        if self.given_as == "setting":
            choices = " or ".join(f"--set {name}={x}" for x in values)
            return f"give {choices}, or set it in scenario.toml"
        if self.given_as == "download":
            choices = " or ".join(f"{name} = {_as_toml(x)}" for x in values)
            return f"put {choices} under its [[series]] in scenario.toml"
        return _REMEDIES.get(name, "write it plainly")

    def time_column_remedy(self) -> str | None:
        if self.given_as == "download":
            return 'add time = "HEADING" to its columns in scenario.toml'
        return "give --column time=HEADING" if self.given_as == "flag" else None

    def switch_remedy(self, name: str, is_on: bool) -> str:
        if self.given_as == "flag":
            return f"give --{'' if is_on else 'no-'}{name.replace('_', '-')}"
        return self.remedy(name, str(is_on).lower())


@dataclass(frozen=True)
class TableFile:
    """A table's path, with the conventions to read it by."""

    path: Path
    conventions: Conventions

    def __str__(self) -> str:
        return str(self.path)


def timezone_name(name: str) -> str:
    """The zone's name in its own letter case."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.casefold() == name.casefold():
                return known
        raise ValueError(f"timezone {name!r} is not a name like Europe/Madrid") from None


def _as_toml(value: str) -> str:
    return value if value in ("true", "false", "N") else '"{}"'.format(value.strip("'"))


def _is_text_encoding(name: str) -> bool:
    try:
        return isinstance(codecs.getincrementaldecoder(name)().decode(b""), str)
    except (LookupError, TypeError, ValueError):
        return False
