"""Good-until-cancelled MW on one side of a book, summed by hour and limit price."""

from collections.abc import Iterator

import numpy as np
from sortedcontainers import SortedDict

from exchange.core.bids import HourBid, StripBid
from exchange.core.window import Window
from exchange.protocol.hours import shift
from exchange.protocol.units import KW_PER_MW, BoolArray, IntArray

# A limit in cents, some columns, and the MW in each of those.
Level = tuple[int, list[int], list[float]]


class Depth:
    """A row for each limit. Changes gather during a round and are published together at its end."""

    def __init__(self, sign: int, window: Window) -> None:
        self._sign = sign
        self._window = window
        self._rows: SortedDict[int, int] = SortedDict()
        self._changed: dict[int, int] = {}
        self._spare_rows: list[int] = []
        self._adopt(window.zeros(0), window.zeros(0))

    def change_hour(self, bid: HourBid, kw: int) -> None:
        if bid.kind == "gtc":
            row = self._changed.get(limit := self._sign * bid.most_cents)
            if row is None:
                row = self._row(limit)
            self._cells[row, bid.hour - self._window.first] += kw

    def change_strip(self, bid: StripBid, kw: IntArray, change: np.ufunc) -> None:
        """`change` adds or subtracts."""
        if bid.kind != "gtc":
            return
        if bid.flat_cents is not None:
            row = self._row(self._sign * bid.flat_cents)
            change(level := self._kw[row], kw, level)
        else:
            columns = kw.nonzero()[0]
            limits = (self._sign * bid.most_cents[columns]).tolist()
            rows = {limit: self._row(limit) for limit in dict.fromkeys(limits)}
            change.at(self._kw, (np.array([*map(rows.get, limits)], int), columns), kw[columns])

    def publish(self) -> Iterator[Level]:
        """The new totals where they have changed; zero means that a level is gone."""
        if not self._changed:
            return iter(())
        limits = sorted(self._changed)
        rows = np.array([self._changed[limit] for limit in limits])
        kw = self._kw[rows]
        differs = kw != self._published_kw[rows]
        self._published_kw[rows] = kw
        for i in np.flatnonzero(~kw.any(axis=1)).tolist():
            self._spare_rows.append(self._rows.pop(limits[i]))
        self._changed.clear()
        return _levels(limits, kw, differs)

    def published(self) -> Iterator[Level]:
        kw = self._published_kw[list(self._rows.values())]
        return _levels(list(self._rows), kw, kw != 0)

    def close_hour(self) -> None:
        """Limits that nobody uses any more give up their rows."""
        if self._rows or self._spare_rows:
            self._spare_rows.clear()
            shift(self._kw)
            shift(self._published_kw)
            in_use = (self._kw | self._published_kw).any(axis=1).tolist()
            kept = {limit: row for limit, row in self._rows.items() if in_use[row]}
            self._rows = SortedDict({limit: row for row, limit in enumerate(kept)})
            self._changed = {limit: self._rows[limit] for limit in self._changed if limit in kept}
            self._adopt(self._kw[list(kept.values())], self._published_kw[list(kept.values())])

    def _row(self, limit: int) -> int:
        if (row := self._rows.get(limit)) is None:
            row = self._spare_rows.pop() if self._spare_rows else len(self._rows)
            self._rows[limit] = row
            if row == len(self._kw):
                more = self._window.zeros(row // 2 + 4)
                self._adopt(*(np.concatenate([x, more]) for x in (self._kw, self._published_kw)))
        self._changed[limit] = row
        return row

    def _adopt(self, kw: IntArray, published_kw: IntArray) -> None:
        self._kw, self._published_kw = kw, published_kw
        self._cells = kw.data


def _levels(limits: list[int], kw: IntArray, shown: BoolArray) -> Iterator[Level]:
    rows, at = np.divmod(cells := np.flatnonzero(shown), shown.shape[1])
    columns, mw = at.tolist(), (kw.ravel()[cells] / KW_PER_MW).tolist()
    start = 0
    for limit, stop in zip(limits, np.bincount(rows).cumsum().tolist(), strict=False):
        if stop > start:
            yield limit, columns[start:stop], mw[start:stop]
            start = stop
