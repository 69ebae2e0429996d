"""Which fills lie behind each line of an hour's statements."""

from collections import defaultdict, deque

import numpy as np

from exchange.core.window import Window
from exchange.protocol.services import ServiceName
from exchange.protocol.statements import ForwardLine
from exchange.protocol.units import BoolArray, IntArray

# A line of a statement; a service's also has its resource and its name.
Heading = tuple[ForwardLine] | tuple[ForwardLine, str, ServiceName]
# A fill's number, or the id of a schedule or a contract.
Source = int | str
# A participant, a source and the lines that it is behind.
_Mark = tuple[str, Source, tuple[Heading, ...]]


class Trail:
    """A strip's hours are a row of a matrix, one matrix for all that traded between two closes, so
    no strip costs a Python object for each of its hours until that hour closes."""

    def __init__(self, window: Window) -> None:
        self.is_kept = True
        self._window = window
        self._by_hour: defaultdict[int, list[_Mark]] = defaultdict(list)
        self._marks: list[_Mark] = []
        self._rows: list[BoolArray] = []
        self._sealed: deque[tuple[int, list[_Mark], BoolArray]] = deque()

    def add(self, who: str, source: Source, headings: tuple[Heading, ...], kw: IntArray) -> None:
        if self.is_kept:
            self._marks.append((who, source, headings))
            self._rows.append(kw.astype(np.bool_))

    def add_hour(self, who: str, source: Source, headings: tuple[Heading, ...], hour: int) -> None:
        if self.is_kept:
            self._by_hour[hour].append((who, source, headings))

    def close_hour(self) -> dict[tuple[str, Heading], list[Source]]:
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
        sources: defaultdict[tuple[str, Heading], list[Source]] = defaultdict(list)
        for who, source, headings in found:
            for heading in headings:
                sources[who, heading].append(source)
        return sources
