"""The cells of a column that name periods: by their starts, by their ends, or as ranges."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

from exchange.protocol.base.hours import HOUR
from replay.io.errors import caution
from replay.io.tables.conventions import CellError
from replay.io.tables.ranges import MINUTE, Ranges
from replay.io.tables.times import DateAlone, SkippedTime, Times

_HOUR_ENDING = re.compile(r"(.*\d)[ ,T]+H\.?E\.? ?(\d\d?)(?::00)?( .*)?", re.IGNORECASE)
_SECOND_PASS = re.compile(r"(.*\d) ?(?:[*x]|dst)", re.IGNORECASE)
# PVGIS gives UTC, and the minute of the satellite's picture that stands for the hour.
_PVGIS = re.compile(r"(\d{8}):(\d\d)\d\d")
# What a file must hold somewhere, for its cells to show that they name ends.
ENDING_SIGNS = re.compile(r"[ T]24(?![-./\d])|H\.?E\.? ?\d|\d ?(?:[*x]|dst)(?!\w)", re.IGNORECASE)
_DRIFT, _DAY = timedelta(seconds=1), timedelta(days=1)


class Label(NamedTuple):
    """A period as its cell names it. `clock` runs from the start of `day`, and may pass 24 hours.
    Only a range has a `length`. `is_second` marks the second pass through a repeated hour."""

    day: date
    clock: timedelta
    zone: str
    length: timedelta | None = None
    says_ending: bool = False
    is_second: bool = False

    @property
    def local(self) -> datetime:
        return datetime.combine(self.day, time()) + self.clock


class _Survey(NamedTuple):
    """What a whole column shows. On `counted` days the hours are numbered through a clock change,
    from 1 to 23 or 25. On `appended` days the repeated hour is the one numbered 25."""

    shows_ends: bool = False
    has_marks: bool = False
    counted: frozenset[date] = frozenset()
    appended: frozenset[date] = frozenset()


class Labels:
    """A reader of one column's periods. `cells` gives all its texts, and `has_signs` whether the
    file is worth surveying. `zone` and `says_ending` are what its heading says, if anything."""

    def __init__(
        self,
        times: Times,
        cells: Callable[[], Iterable[str]],
        has_signs: Callable[[], bool] = lambda: True,
        zone: str = "",
        says_ending: bool | None = None,
    ) -> None:
        self.times = times
        self.ranges = Ranges(times, cells, self._written)
        self.read = lru_cache(maxsize=1024)(self._read)
        self.starts = lru_cache(maxsize=1024)(self._starts)
        self._cells = cells
        self._has_signs = has_signs
        self._zone = zone
        self._says_ending = says_ending

    @cached_property
    def is_ending(self) -> bool | None:
        """Whether the times name the ends of their periods; None if nothing says."""
        given = self.times.conventions.hour_ending
        if self._says_ending is not None or given is not None:
            return given if self._says_ending is None else self._says_ending
        if not self._survey.shows_ends:
            return None
        remedy = self.times.conventions.switch_remedy("hour_ending", False)
        guess = "its hours run to 24 and never from 0, so each time is read as its period's end"
        caution("%s: %s; if that is wrong, %s", self.times.name, guess, remedy)
        return True

    def _read(self, text: str) -> Label:
        if marked := _SECOND_PASS.fullmatch(text):
            return self._read(marked[1])._replace(is_second=True)
        if pvgis := _PVGIS.fullmatch(text):
            return self._time(f"{pvgis[1]} {pvgis[2]}:00Z")._replace(length=HOUR)
        if ending := _HOUR_ENDING.fullmatch(text):
            if not 1 <= int(ending[2]) <= 25:
                raise CellError(f"{text!r} has no hour from HE01 to HE25")
            label = self._time(f"{ending[1]} 00:00{ending[3] or ''}")
            return label._replace(clock=int(ending[2]) * HOUR, says_ending=True)
        if (found := self.ranges.split(text)) is not None:
            return self._time(found[0])._replace(length=self.ranges.length(text, *found))
        try:
            return self._time(text)
        except DateAlone:
            # Many programs leave out midnight. A column of dates alone says nothing of hours.
            if not self.ranges.has_times_of_day:
                raise
            return self._time(f"{text} 00:00")

    def _written(self, text: str) -> tuple[date, timedelta, str]:
        """The heading's zone stands in for a missing one, and gives an abbreviation its meaning."""
        day, clock, zone = self.times.written(text)
        if self._zone and (name := zone.strip("()[]").upper()).isalpha():
            local = datetime.combine(day, time(), self.times.zone(text, self._zone)) + clock
            passes = (local.replace(fold=fold) for fold in (0, 1))
            zone = next((f"{x:%z}" for x in passes if x.tzname() == name), zone)
        return day, clock, zone or self._zone

    def _time(self, text: str) -> Label:
        day, clock, zone = self._written(text)
        # A spreadsheet keeps a time as a fraction of a day, and so drifts as it adds them up.
        whole = round(clock / MINUTE) * MINUTE
        if whole == _DAY != clock:
            day, clock, whole = day + _DAY, clock - _DAY, timedelta()
        return Label(day, whole if abs(clock - whole) < _DRIFT else clock, zone)

    def names_end(self, label: Label) -> bool:
        return label.length is None and (label.says_ending or bool(self.is_ending))

    def _starts(self, text: str, step: timedelta) -> tuple[list[datetime], list[datetime]]:
        """The instants at which the period may start, and any more that its end would allow.

        Through a clock change, most files name an end by the clock on which the period began.
        Others use the clock at the end itself, which shows in what they repeat or leave out."""
        label = self.read(text)
        if not self.names_end(label):
            return self._passes(label, self.times.instants(text, label.local, label.zone)), []
        survey = self._survey
        if label.day in survey.counted:
            return [self._midnight(text, label) + label.clock - step], []
        if label.clock > _DAY:
            if label.day not in survey.appended:
                raise CellError(f"{text!r} is hour 25 of a day on which the clocks do not go back")
            return [self._repeated_hour(text, label)], []
        by_end: list[datetime] = []
        with suppress(CellError):
            by_end = [x - step for x in self.times.instants(text, label.local, label.zone)]
        try:
            by_start = self.times.instants(text, label.local - step, label.zone)
        except CellError as error:
            if not by_end or (not isinstance(error, SkippedTime) and not label.zone):
                raise
            return by_end, []
        return self._passes(label, by_start), [x for x in by_end if x not in by_start]

    def _passes(self, label: Label, starts: list[datetime]) -> list[datetime]:
        if len(starts) > 1 and (self._survey.has_marks or label.day in self._survey.appended):
            return [starts[label.is_second]]
        return starts

    def _midnight(self, text: str, label: Label, days: int = 0) -> datetime:
        local = datetime.combine(label.day + days * _DAY, time())
        return local.replace(tzinfo=self.times.zone(text, label.zone)).astimezone(UTC)

    def _repeated_hour(self, text: str, label: Label) -> datetime:
        zone = self.times.zone(text, label.zone)
        hours = (self._midnight(text, label) + i * HOUR for i in range(25))
        return next(x for x in hours if x.astimezone(zone).fold)

    @cached_property
    def _survey(self) -> _Survey:
        if not self._has_signs():
            return _Survey()
        days: defaultdict[date, dict[timedelta, Label]] = defaultdict(dict)
        has_marks = False
        for text in filter(None, self._cells()):
            with suppress(CellError):
                has_marks |= (label := self.read(text)).is_second
                if label.length is None:
                    days[label.day].setdefault(label.clock, label)
        has_ends = any(len(x) > 1 and max(x) >= _DAY for x in days.values())
        shows_ends = has_ends and not any(timedelta() in x for x in days.values())
        counted, appended = set[date](), set[date]()
        for day, labels in days.items():
            hours, label = [x / HOUR for x in labels], next(iter(labels.values()))
            if 25 in hours or sorted(hours) == [*range(1, 24)]:
                with suppress(CellError):
                    length = self._midnight("", label, 1) - self._midnight("", label)
                    if length / HOUR == max(hours):
                        is_early = 25 in hours[1:-1] and hours[-1] == 24
                        (appended if is_early else counted).add(day)
        return _Survey(shows_ends, has_marks, frozenset(counted), frozenset(appended))
