"""A table's times as instants: its order of day and month, its time zone, and the clock changes."""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

from exchange.protocol.base.hours import EPOCH
from replay.io.errors import caution
from replay.io.tables.conventions import CellError, Conventions, DateOrder, timezone_name
from replay.io.tables.dates import DateSpelling, read_month, read_spelling

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)", re.ASCII)
# Until 2030, a count of seconds cannot be taken for a date and an hour.
_UNIX = re.compile(r"1[0-8]\d{8}(\.\d+|(?P<milliseconds>\d{3}))?", re.ASCII)
_OFFSET = re.compile(r"(?:utc|gmt|z)? ?(?:([+-])(\d\d?):?([0-5]\d)?)?", re.ASCII | re.IGNORECASE)
_ABBREVIATIONS = re.compile(r"[(\[]?[A-Za-z]{1,6}(/[A-Za-z]{1,6})?[)\]]?")
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_EXAMPLE = "write it like 2026-07-23T14:00:00Z"
_ORDERS = {"dmy": "the day", "mdy": "the month"}


class DateAlone(CellError):
    """The error for a date with no time of day."""


class SkippedTime(CellError):
    """The error for a local time that the clocks skip."""


class Times:
    """A reader of one table's times. `cells` may show the order of day and month."""

    def __init__(
        self, name: str, conventions: Conventions, cells: Callable[[], Iterable[str]]
    ) -> None:
        self.name = name
        self.conventions = conventions
        self._cells = cells
        self._has_cautioned = False
        self._known_instants = lru_cache(maxsize=1024)(self._instants)
        # By series: its last line, and the time there.
        self._last: dict[Hashable, tuple[int, datetime]] = {}

    def read(self, text: str, line: int, series: Hashable, may_repeat: bool) -> datetime:
        """The time in UTC. Those of one `series` rise from line to line, if the user says so."""
        return self.choose(text, self._known_instants(text), line, series, may_repeat)

    def choose(
        self, text: str, times: list[datetime], line: int, series: Hashable, may_repeat: bool
    ) -> datetime:
        """The one that is meant, of the instants that a text can mean."""
        choice = self.conventions.repeated_hour
        if choice == "in-order":
            return self._in_order(text, times, line, series, may_repeat)
        if len(times) > 1 and choice is None:
            remedy = self.conventions.remedy("repeated_hour", "first", "second", "in-order")
            reason = f"{text} comes twice, as the clocks go back"
            raise CellError(f"{reason}; write its offset, or {remedy}")
        return times[-1 if choice == "second" else 0]

    def month(self, text: str) -> date:
        """The month's first day. The text may name that day, since a spreadsheet adds it."""
        if (first := read_month(text)) is not None:
            return first
        spelling = read_spelling(text)
        firsts = (
            {x for x in spelling.days.values() if x.day == 1}
            if spelling and not spelling.clock
            else ()
        )
        if len(firsts) != 1:
            raise CellError(f"{text!r} is not a month written like 1998-04")
        return min(firsts)

    def _in_order(
        self, text: str, times: list[datetime], line: int, series: Hashable, may_repeat: bool
    ) -> datetime:
        last_line, last = self._last.get(series, (0, EPOCH))
        if line == last_line:
            return last
        if len(times) > 1 and line > last_line:
            times = [x for x in times if x > last or (may_repeat and x == last)]
            if not times:
                reason = f"{text} comes twice, and its row is not in order of time"
                raise CellError(f"{reason}; write its offset")
        self._last[series] = line, times[0]
        return times[0]

    def _instants(self, text: str) -> list[datetime]:
        """The instants that the text can mean, which are two in the hour that clocks repeat."""
        if _ISO.fullmatch(text):
            with suppress(ValueError, OverflowError):
                return [datetime.fromisoformat(text).astimezone(UTC)]
        day, clock, zone = self.written(text)
        return self.instants(text, datetime.combine(day, time()) + clock, zone)

    def written(self, text: str) -> tuple[date, timedelta, str]:
        """The day, the time of day and the zone, as the text has them."""
        if unix := _UNIX.fullmatch(text):
            days, clock = divmod(
                timedelta(seconds=float(text) / (1000 if unix["milliseconds"] else 1)),
                timedelta(days=1),
            )
            return EPOCH.date() + timedelta(days=days), clock, "Z"
        spelling = read_spelling(text)
        if spelling is None:
            is_serial = _SERIAL.fullmatch(text)
            remedy = "in the spreadsheet, format its column as dates" if is_serial else _EXAMPLE
            raise CellError(f"{text!r} is not a date and a time; {remedy}")
        if spelling.clock is None:
            raise DateAlone(f"{text!r} has no time of day; {_EXAMPLE}")
        return spelling.days[self._order_of(text, spelling)], spelling.clock, spelling.zone

    def instants(self, text: str, local: datetime, zone_text: str) -> list[datetime]:
        """What a local time can mean in this zone, or with none in the table's."""
        zone = self.zone(text, zone_text)
        first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        if first.astimezone(UTC) > second.astimezone(UTC):
            raise SkippedTime(f"there is no {text} in {zone}, as the clocks go forward")
        times = [first, second]
        if zone_text and not _named_zone(zone_text):
            names = zone_text.strip("()[]").upper().split("/")
            if not (times := [x for x in times if x.tzname() in names]):
                remedy = self.conventions.remedy("timezone", "AREA/CITY")
                raise CellError(f"{zone} has no {zone_text!r} at {text}; {remedy}")
        return sorted({x.astimezone(UTC) for x in times})

    def zone(self, text: str, zone_text: str) -> tzinfo:
        if named := _named_zone(zone_text):
            return named
        if zone_text and not _ABBREVIATIONS.fullmatch(zone_text):
            raise CellError(f"{text!r} ends in {zone_text!r}, which is no time zone or offset")
        conventions = self.conventions
        if conventions.timezone is None or (conventions.is_assumed and not self._has_cautioned):
            remedy = conventions.remedy("timezone", "UTC", "AREA/CITY")
            if conventions.timezone is None:
                raise CellError(
                    f"{text!r} has no offset, and so could be in any time zone; {remedy}"
                )
            self._has_cautioned = True
            guess = f"times with no offset are read in the scenario's {conventions.timezone}"
            caution("%s: %s; if that is wrong, %s", self.name, guess, remedy)
        return ZoneInfo(conventions.timezone)

    def _order_of(self, text: str, spelling: DateSpelling) -> DateOrder:
        if len(spelling.days) == 2 and spelling.days["dmy"] == spelling.days["mdy"]:
            return "dmy"
        if (order := self._order) is None:
            remedy = self.conventions.remedy("date_order", "dmy", "mdy")
            raise CellError(f"{text!r} could have the day or the month first; {remedy}")
        if order not in spelling.days:
            is_set = self.conventions.date_order is not None
            source = "was set" if is_set else "an earlier one in the table has"
            raise CellError(f"{text!r} does not have {_ORDERS[order]} first, as {source}")
        return order

    @cached_property
    def _order(self) -> DateOrder | None:
        if self.conventions.date_order is not None:
            return self.conventions.date_order
        for cell in self._cells():
            has_separator = len(cell) > 5 and (cell[1] in "/-" or cell[2] in "/-")
            if has_separator and (spelling := read_spelling(cell)) and len(spelling.days) == 1:
                return next(iter(spelling.days))
        return None


@lru_cache(maxsize=256)
def _named_zone(text: str) -> tzinfo | None:
    """None for no text, and for an abbreviation such as CST, which several zones share."""
    # Where a name follows an offset, the offset is the more exact.
    offset = _OFFSET.fullmatch(re.sub(r" ?[(\[].*[)\]]$", "", text) or text.strip("()[]") or "?")
    if offset and int(offset[2] or 0) < 24:
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    if text.strip("()[]").upper() == "CET/CEST":
        return ZoneInfo("Europe/Brussels")
    if "/" in text or text.strip("()[]").upper() == "UTC":
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(timezone_name(text.strip("()[]")))
    return None
