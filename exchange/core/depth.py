"""Good-until-cancelled MW on one side of a book, summed by hour and limit price."""

from collections.abc import Iterator

import numpy as np

from exchange.core.bids import HourBid, StripBid
from exchange.core.window import Window
from exchange.protocol.hours import shift
from exchange.protocol.units import IntArray

# A limit in cents, some columns, and the kW in each of those.
Level = tuple[int, IntArray, IntArray]


class Depth:
    """A row for each limit. Changes gather during a round and are published together at its end."""

    def __init__(self, sign: int, window: Window) -> None:
        self._sign = sign
        self._window = window
        self._rows: dict[int, int] = {}
        self._kw = window.zeros(0)
        self._published_kw = window.zeros(0)
        self._changed: set[int] = set()
        self._spare_rows: list[int] = []

    def change_hour(self, bid: HourBid, kw: int) -> None:
        if bid.kind == "gtc":
            row = self._row(self._sign * bid.most_cents)
            self._kw[row, bid.hour - self._window.first] += kw

    def change_strip(self, bid: StripBid, kw: IntArray, direction: int) -> None:
        if bid.kind == "gtc":
            columns = kw.nonzero()[0]
            limits = (self._sign * bid.most_cents[columns]).tolist()
            rows = {limit: self._row(limit) for limit in dict.fromkeys(limits)}
            if len(rows) == 1:
                self._kw[rows[limits[0]]] += direction * kw
            elif rows:
                self._kw[[rows[limit] for limit in limits], columns] += direction * kw[columns]

    def publish(self) -> list[Level]:
        """The new totals where they have changed; zero means that a level is gone."""
        changed = []
        for limit in sorted(self._changed):
            kw, published_kw = self._kw[self._rows[limit]], self._published_kw[self._rows[limit]]
            if (columns := (kw != published_kw).nonzero()[0]).size:
                changed.append((limit, columns, kw[columns]))
                published_kw[:] = kw
            if not kw.any():
                self._spare_rows.append(self._rows.pop(limit))
        self._changed.clear()
        return changed

    def published(self) -> Iterator[Level]:
        for limit, row in sorted(self._rows.items()):
            if (columns := self._published_kw[row].nonzero()[0]).size:
                yield limit, columns, self._published_kw[row, columns]

    def close_hour(self) -> None:
        """Limits that nobody uses any more give up their rows."""
        if len(self._kw):
            self._spare_rows.clear()
            shift(self._kw)
            shift(self._published_kw)
            in_use = set(np.flatnonzero((self._kw | self._published_kw).any(axis=1)).tolist())
            kept = {limit: row for limit, row in self._rows.items() if row in in_use}
            self._kw = self._kw[list(kept.values())]
            self._published_kw = self._published_kw[list(kept.values())]
            self._rows = {limit: row for row, limit in enumerate(kept)}
            self._changed &= kept.keys()

    def _row(self, limit: int) -> int:
        self._changed.add(limit)
        if (row := self._rows.get(limit)) is not None:
            return row
        row = self._rows[limit] = self._spare_rows.pop() if self._spare_rows else len(self._rows)
        if row == len(self._kw):
            more = self._window.zeros(row // 2 + 4)
            self._kw = np.concatenate([self._kw, more])
            self._published_kw = np.concatenate([self._published_kw, more])
        return row
