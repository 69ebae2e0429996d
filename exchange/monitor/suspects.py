"""Hourly counts for the few participants that have given cause, kept until those hours close."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.protocol.base.hours import hour_number, hour_start, shift
from exchange.protocol.base.units import BoolArray, IntArray, to_kw_array
from exchange.protocol.messages import Fill


class Suspects(Part[dict[str, IntArray]]):
    """A watch's `rows` of hourly counts for each suspect; the first shows the hours in question.
    The window is the monitor's own, which moves on after the market's."""

    def __init__(self, window: Window, rows: int) -> None:
        self.counts: dict[str, IntArray] = {}
        self._window = window
        self._rows = rows

    def __iter__(self) -> Iterator[tuple[str, IntArray]]:
        return iter(self.counts.items())

    def of(self, participant: str) -> IntArray:
        if participant not in self.counts:
            self.counts[participant] = self._window.zeros(self._rows)
        return self.counts[participant]

    def save(self) -> dict[str, IntArray]:
        return self.counts

    def restore(self, saved: dict[str, IntArray]) -> None:
        self.counts = saved

    def roll(self) -> None:
        for counts in self.counts.values():
            shift(counts)
        self.counts = {who: counts for who, counts in self if counts[0].any()}

    def hours(self, flagged: BoolArray, kw: IntArray) -> tuple[tuple[datetime, ...], datetime, int]:
        """The `flagged` hours, the one among them with the most `kw`, and that one's column."""
        first, worst = self._window.first, int(np.where(flagged, kw, -1).argmax())
        hours = tuple(hour_start(first + column) for column in flagged.nonzero()[0].tolist())
        return hours, hour_start(first + worst), worst


def filled_kw(fills: Iterable[Fill], window: Window) -> IntArray:
    """The kW that these fills traded in each of the window's hours."""
    kw = window.zeros()
    for fill in fills:
        part = kw[hour_number(fill.hour) - window.first :][: len(fill.mw)]
        part += to_kw_array(fill.mw[: len(part)])
    return kw
