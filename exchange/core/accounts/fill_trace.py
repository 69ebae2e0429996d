"""Which fills lie behind each line of an hour's statements."""

from collections import defaultdict, deque
from typing import Any, NamedTuple, cast

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.protocol.base.units import BoolArray, IntArray
from exchange.protocol.services import ServiceName
from exchange.protocol.statements import ForwardLine

# A line of a statement; a service's also has its resource and its name.
Heading = tuple[ForwardLine] | tuple[ForwardLine, str, ServiceName]
# A fill's number, or the id of a schedule or a contract.
FillSource = int | str
# A participant, some lines of its statements, and whether their sources are fills.
_Kind = tuple[str, tuple[Heading, ...], bool]
# The number of a kind, and a source.
_Mark = tuple[int, FillSource]


class Sources(NamedTuple):
    """The fills, and the ids of schedules and contracts, behind one line of a statement."""

    fills: list[int]
    ids: list[str]


class _Saved(Struct):
    """The trace in a checkpoint. `hours` has a row for each of `marks`."""

    kinds: list[tuple[str, tuple[tuple[str, ...], ...], bool]]
    by_hour: dict[int, list[_Mark]]
    marks: list[_Mark]
    hours: BoolArray
    sealed: list[tuple[int, list[_Mark], BoolArray]]


class FillTrace(Part[_Saved]):
    """The record of which fills touched each open hour. A strip's hours are a row of a matrix, one
    matrix for all that traded between two closes, so no strip costs a Python object for each of its
    hours until that hour closes."""

    def __init__(self, window: Window) -> None:
        self.is_kept = True
        self._window = window
        self._kinds: dict[_Kind, int] = {}
        self._by_hour: defaultdict[int, list[_Mark]] = defaultdict(list)
        self._marks: list[_Mark] = []
        self._rows: list[BoolArray] = []
        self._sealed: deque[tuple[int, list[_Mark], BoolArray]] = deque()

    def add(
        self, who: str, source: FillSource, headings: tuple[Heading, ...], kw: IntArray
    ) -> None:
        if self.is_kept:
            kind = self._kinds.setdefault((who, headings, type(source) is int), len(self._kinds))
            self._marks.append((kind, source))
            self._rows.append(kw.astype(np.bool_))

    def add_hour(
        self, who: str, source: FillSource, headings: tuple[Heading, ...], hour: int
    ) -> None:
        if self.is_kept:
            kind = self._kinds.setdefault((who, headings, type(source) is int), len(self._kinds))
            self._by_hour[hour].append((kind, source))

    def save(self) -> _Saved:
        hours = np.array(self._rows, np.bool_)
        return _Saved([*self._kinds], self._by_hour, self._marks, hours, [*self._sealed])

    def restore(self, saved: _Saved) -> None:
        self._kinds = {cast("_Kind", kind): i for i, kind in enumerate(saved.kinds)}
        self._by_hour.update(saved.by_hour)
        self._marks, self._rows = saved.marks, list(saved.hours)
        self._sealed.extend(saved.sealed)

    def take_first_hour(self) -> defaultdict[tuple[str, Heading], Sources]:
        """The first open hour's sources, by participant and heading."""
        hour = self._window.first
        if self._marks:
            self._sealed.append((hour, self._marks, np.array(self._rows).T))
            self._marks, self._rows = [], []
        while self._sealed and self._sealed[0][0] + self._window.hours <= hour:
            self._sealed.popleft()
        found = self._by_hour.pop(hour, [])
        for first, marks, hours in self._sealed:
            found += map(marks.__getitem__, hours[hour - first].nonzero()[0].tolist())
        by_kind: defaultdict[int, list[Any]] = defaultdict(list)
        for kind, source in found:
            by_kind[kind].append(source)
        kinds = list(self._kinds)
        sources: defaultdict[tuple[str, Heading], Sources] = defaultdict(lambda: Sources([], []))
        for kind, own in by_kind.items():
            who, headings, are_fills = kinds[kind]
            for heading in headings:
                line = sources[who, heading]
                (line.fills if are_fills else line.ids).extend(own)
        return sources
