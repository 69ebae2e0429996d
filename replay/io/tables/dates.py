"""The common spellings of a date and a time of day, before any time zone is applied."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

from replay.io.tables.conventions import DateOrder

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR, _NAME, _DAY = r"(?P<y>\d{4}|\d\d)", r"(?P<m>[a-z]{3,9})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<y>\d{4})([-/.])(?P<m>\d\d?)\2(?P<d>\d\d?)",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    rf"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?{_YEAR}",
    rf"(?P<a>\d\d?)([-/])(?P<b>\d\d?)\2{_YEAR}",
    rf"{_DAY}\.?[- /]?{_NAME},?[- /]?{_YEAR}",
    rf"{_NAME} {_DAY},? {_YEAR}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCKS = (
    r"(?:[t:]|,? |,? at )(?P<h>\d\d?)(?::(?P<n>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?",
    r"[t:]?(?P<h>\d\d)(?P<n>\d\d)(?P<s>\d\d)?(?:[.,](?P<f>\d+))?",
)
_FLAGS = re.IGNORECASE | re.ASCII
_DAYS = [re.compile(_WEEKDAY + day, _FLAGS) for day in _DATES]
_TIMES = [re.compile(rf"{clock}(?: ?(?P<zone>[-+a-z(\[].*))?", _FLAGS) for clock in _CLOCKS]
_MONTH_NAMES = [
    re.compile(month, _FLAGS)
    for month in (r"(?P<y>\d{4})[-/](?P<m>\d\d?)", r"(?P<m>\d\d?)[-/.](?P<y>\d{4})")
] + [re.compile(rf"{_NAME}[- ]{_YEAR}", _FLAGS)]


class DateSpelling(NamedTuple):
    """A date and time as written, with `days` by each order that fits, and perhaps a `clock`."""

    days: dict[DateOrder, date]
    clock: timedelta | None
    zone: str

    def at(self, order: DateOrder) -> datetime:
        return datetime.combine(self.days[order], datetime.min.time()) + (self.clock or timedelta())


def read_spelling(text: str) -> DateSpelling | None:
    for pattern in _DAYS:
        if (day := pattern.match(text)) and (days := _days(day.groupdict())):
            if day.end() == len(text):
                return DateSpelling(days, None, "")
            for time in filter(None, (x.fullmatch(text, day.end()) for x in _TIMES)):
                if (clock := _clock(time.groupdict())) is not None:
                    return DateSpelling(days, clock, (time["zone"] or "").strip())
    return None


def read_month(text: str) -> date | None:
    """The first day of a month that is spelt without a day."""
    found = next(filter(None, (x.fullmatch(text) for x in _MONTH_NAMES)), None)
    return _date(found["y"], found["m"], "1") if found else None


def _days(parts: dict[str, str]) -> dict[DateOrder, date]:
    first, second = (parts["a"], parts["b"]) if "a" in parts else (parts["d"], parts["m"])
    day_first = _date(parts["y"], second, first)
    month_first = _date(parts["y"], first, second) if "a" in parts else day_first
    both: dict[DateOrder, date | None] = {"dmy": day_first, "mdy": month_first}
    return {order: day for order, day in both.items() if day is not None}


def _date(year: str, month: str, day: str) -> date | None:
    names = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(month.casefold())]
    # Two digits give the years from 1970, before which no hour has a number.
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), names[0] if names else int(month), int(day))
    except ValueError:
        return None
    return found if 1 < found.year < 9999 else None


def _clock(parts: dict[str, str]) -> timedelta | None:
    hour, minute, second = (int(parts[x] or 0) for x in "hns")
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half in "pP")
    micro = int((parts["f"] or "").ljust(6, "0")[:6])
    clock = timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micro)
    return clock if minute < 60 and second < 60 and clock <= timedelta(days=1) else None
