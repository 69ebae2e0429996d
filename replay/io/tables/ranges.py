"""Ranges of time in one cell. `08:00-09:00` could also be a time and its offset from UTC."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import islice

from exchange.protocol.base.hours import HOUR
from replay.io.tables.conventions import CellError
from replay.io.tables.dates import read_spelling
from replay.io.tables.times import Times

MINUTE = timedelta(minutes=1)
_DAY = timedelta(days=1)
_PLAIN = re.compile(
    r"(.*?\d.*?\S)(?: (?:-|to|bis) | ?[\u2013\u2014] ?|/(?=\d{4}-))((?:[a-z]+[.,]? ){0,2}\d.*)",
    re.IGNORECASE,
)
_DASHED = re.compile(r"(.*\d[ T,](\d\d?)(?::(\d\d))?(:\d\d)?)-((\d\d?)(?::(\d\d))?)(:\d\d)?( .*)?")
_ZONE = re.compile(r".*?( ?\(.*\)| [A-Z]{3,5})")
_SURVEYED_CELLS = 5000


class Ranges:
    """A reader of the ranges in one column, whose `cells` show whether a dash starts an offset.
    `written` gives a text's day, time of day and zone, if not as `times` does."""

    def __init__(
        self,
        times: Times,
        cells: Callable[[], Iterable[str]],
        written: Callable[[str], tuple[date, timedelta, str]] | None = None,
    ) -> None:
        self._times = times
        self._cells = cells
        self._written = written or times.written

    @cached_property
    def has_times_of_day(self) -> bool:
        return any(x and x.clock for x in map(read_spelling, self._cells()))

    def split(self, text: str) -> tuple[str, str] | None:
        """The start and the end, if the text is a range. A zone after the end holds for both."""
        if (plain := _PLAIN.fullmatch(text)) and (start := read_spelling(plain[1])):
            if start.clock is None and not read_spelling(plain[2]):
                return None
            zone = _ZONE.fullmatch(plain[2]) if not start.zone else None
            day_start = " 00:00" * (start.clock is None)
            return plain[1] + day_start + (zone[1] if zone else ""), plain[2]
        if (dashed := _DASHED.fullmatch(text)) and self._is_range(dashed):
            return dashed[1] + (dashed[9] or ""), dashed[5] + (dashed[8] or "")
        return None

    def refuse(self, text: str) -> None:
        """For a cell that must be an instant."""
        if text[-1] != "Z" and self.split(text) is not None:
            raise CellError(f"{text!r} is a range, but one time is needed here")

    def length(self, text: str, start_text: str, end_text: str) -> timedelta:
        day, clock, zone = self._written(start_text)
        start, spelling = datetime.combine(day, time()) + clock, read_spelling(end_text)
        if spelling is None:
            if (alone := read_spelling(f"{day} {end_text}")) is None or alone.clock is None:
                raise CellError(f"{text!r} is a range whose end is not a time")
            _, end_clock, end_zone = self._written(f"{day} {end_text}")
            length = end_clock - clock
            if length <= -HOUR:
                length += _DAY
        else:
            end_day, end_clock, end_zone = self._written(
                end_text + " 00:00" * (spelling.clock is None)
            )
            length = datetime.combine(end_day, time()) + end_clock - start
        if zone and end_zone and zone != end_zone:
            with suppress(CellError):
                starts = self._times.instants(text, start, zone)
                ends = self._times.instants(text, start + length, end_zone)
                if len(starts) == len(ends) == 1:
                    length, zone = ends[0] - starts[0], "Z"
        # An end such as 08:59 or 08:14:59 is the last moment within the period.
        minutes = round(length / MINUTE)
        length = (minutes + (minutes % 5 == 4)) * MINUTE
        if not timedelta() < length <= HOUR:
            length -= self._clock_change(text, start, length, zone)
        if length <= timedelta():
            raise CellError(f"{text!r} is a range that does not end after it starts")
        return length

    def _clock_change(self, text: str, start: datetime, length: timedelta, zone: str) -> timedelta:
        with suppress(CellError):
            where = self._times.zone(text, zone)
            end = (start + length).replace(tzinfo=where, fold=1)
            change = (end.utcoffset() or _DAY) - (start.replace(tzinfo=where).utcoffset() or _DAY)
            return change if abs(change) <= HOUR else timedelta(hours=1 if length > HOUR else -1)
        return timedelta()

    def _is_range(self, dashed: re.Match[str]) -> bool:
        if _span(dashed) is None:
            return self._dashes is True
        if self._dashes is not None:
            return self._dashes
        # Nobody writes a single range with a T, or with seconds at its start only.
        if "T" in dashed[1][10:11] or (dashed[4] and not dashed[8]):
            return False
        offset = f"{dashed[1].replace(' ', 'T')}-{dashed[5]}"
        raise CellError(
            f"{dashed[0]!r} could be a range or have an offset from UTC; write a range like "
            f"{dashed[1]} to {dashed[5]}, or an offset like {offset}"
        )

    @cached_property
    def _dashes(self) -> bool | None:
        """Whether the column's dashes join ranges; None if it does not show. An offset stays much
        the same from row to row, and the end of a range follows its start."""
        found = filter(None, map(_DASHED.fullmatch, islice(self._cells(), _SURVEYED_CELLS)))
        spans = {(x[2], x[3], x[5]): _span(x) for x in found}
        ends = {end for *_, end in spans}
        short = sum(x is not None and x <= HOUR for x in spans.values())
        if len(ends) > 1 and (2 * short > len(spans) or (len(ends) > 2 and all(spans.values()))):
            return True
        return False if len(spans) > len(ends) or not all(spans.values()) else None


def _span(dashed: re.Match[str]) -> timedelta | None:
    """How long it would be as a range, or None if it could not be one."""
    start, end = (timedelta(hours=int(dashed[x]), minutes=int(dashed[x + 1] or 0)) for x in (2, 6))
    end = end or _DAY * (start > _DAY / 2)
    return end - start if start < end <= _DAY else None
