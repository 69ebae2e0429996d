"""Good-until-cancelled MW on one side of a book, summed by hour and limit price."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from sortedcontainers import SortedDict

from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.core.book.bids import HourBid, StripBid
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import KW_PER_MW, IntArray

# A limit in cents, some columns, and the MW in each of those.
Level = tuple[int, list[int], list[float]]

# A place in the depth is its limit times this, plus its hour; so places sort by limit.
_STRIDE = 2**27
# Changes are summed early once this many wait, since a market that nobody watches never publishes.
_MOST_STRIPS = 1024

# Places, and kW at each.
_Amounts = tuple[IntArray, IntArray]


class SavedDepth(Struct):
    """The depth in a checkpoint, as places and the kW at them."""

    published: _Amounts
    unpublished: _Amounts


class Depth(Part[SavedDepth]):
    """The public depth of one side of a book. Changes gather during a round and are published
    together at its end. Only places that hold something are kept, since most limits are used in few
    hours. `at_market_kw` is what rests with no limit, which is never published."""

    def __init__(self, sign: int, window: Window) -> None:
        self.at_market_kw = window.zeros()
        self._stride = sign * _STRIDE
        self._window = window
        self._places = self._kw = np.zeros(0, np.int64)
        self._changes: dict[int, int] = {}
        # Of strips with one limit: a row of changes, by its place in hour 0.
        self._row_changes: SortedDict[int, IntArray] = SortedDict()
        self._strip_changes: list[_Amounts] = []

    def change_hour(self, bid: HourBid, kw: int) -> None:
        if bid.kind == "gtc":
            place = bid.most_cents * self._stride + bid.hour
            self._changes[place] = self._changes.get(place, 0) + kw
        elif bid.kind == "market":
            self.at_market_kw[bid.hour - self._window.first] += kw

    def change_strip(self, bid: StripBid, kw: IntArray, change: np.ufunc) -> None:
        """`change` adds or subtracts."""
        if bid.kind == "market":
            change(self.at_market_kw, kw, self.at_market_kw)
        if bid.kind != "gtc":
            return
        if bid.flat_cents is not None:
            if (row := self._row_changes.get(place := bid.flat_cents * self._stride)) is None:
                row = self._row_changes[place] = self._window.zeros()
            change(row, kw, row)
            return
        columns = kw.nonzero()[0]
        places = bid.most_cents[columns] * self._stride + (columns + self._window.first)
        self._strip_changes.append((places, change(0, kw[columns])))
        if len(self._strip_changes) > _MOST_STRIPS:
            self._strip_changes = [_summed(self._strip_changes)]

    def publish(self) -> Iterable[Level]:
        """The new totals where they have changed; zero means that a level is gone."""
        if not (self._changes or self._row_changes or self._strip_changes):
            return ()
        places, kw = self._unpublished()
        self._forget_changes()
        self._places, self._kw = _summed([(self._places, self._kw), (places, kw)])
        at = self._places.searchsorted(places)
        is_left = self._places.searchsorted(places, "right") > at
        return self._levels(places, np.append(self._kw, 0)[at] * is_left)

    def published(self) -> Iterable[Level]:
        return self._levels(self._places, self._kw)

    def between(self, low_cents: IntArray, high_cents: IntArray) -> tuple[IntArray, ...]:
        """The limit, the column and the kW of all that now rests within each hour's two prices."""
        parts, first = [], self._window.first
        for places, kw in (self._places, self._kw), self._unpublished():
            cents, hours = np.divmod(places, _STRIDE)
            inside = (low_cents[hours - first] <= cents) & (cents <= high_cents[hours - first])
            parts.append((places[inside], kw[inside]))
        places, kw = _summed(parts)
        return places // _STRIDE, places % _STRIDE - first, kw

    def save(self) -> SavedDepth:
        return SavedDepth((self._places, self._kw), self._unpublished())

    def restore(self, saved: SavedDepth) -> None:
        """In place of what the book's bids added as they were put back."""
        self._forget_changes()
        self._places, self._kw = saved.published
        self._strip_changes.append(saved.unpublished)

    def roll(self) -> None:
        hour = self._window.first - 1
        shift(self.at_market_kw)
        if self._places.size:
            stays = self._places % _STRIDE != hour
            self._places, self._kw = self._places[stays], self._kw[stays]
        self._changes = {x: kw for x, kw in self._changes.items() if kw and x % _STRIDE != hour}
        if self._strip_changes:
            places, kw = _summed(self._strip_changes)
            self._strip_changes = [(places[stays := places % _STRIDE != hour], kw[stays])]
        for place, row in list(self._row_changes.items()):
            shift(row)
            if not np.count_nonzero(row):
                del self._row_changes[place]

    def _forget_changes(self) -> None:
        self._changes.clear()
        self._row_changes.clear()
        self._strip_changes = []

    def _unpublished(self) -> _Amounts:
        parts = [*self._strip_changes]
        places = np.fromiter(self._changes, np.int64, len(self._changes))
        parts.append((places, np.fromiter(self._changes.values(), np.int64, len(places))))
        hours = np.arange(self._window.hours) + self._window.first
        parts += [(hours + place, row) for place, row in self._row_changes.items()]
        return _summed(parts)

    def _levels(self, places: IntArray, kw: IntArray) -> Iterable[Level]:
        limits, hours = np.divmod(places, _STRIDE)
        columns, mw = (hours - self._window.first).tolist(), (kw / KW_PER_MW).tolist()
        edges = [*(starts := _starts(limits)).tolist(), len(mw)]
        spans = list(map(slice, edges, edges[1:]))
        columns_by_limit, mw_by_limit = map(columns.__getitem__, spans), map(mw.__getitem__, spans)
        return zip(limits[starts].tolist(), columns_by_limit, mw_by_limit, strict=True)


def _summed(parts: list[_Amounts]) -> _Amounts:
    """By place, in order, leaving out those that come to nothing."""
    places, kw = map(np.concatenate, zip(*parts, strict=True))
    # Most parts are in order already, which a stable sort makes use of.
    places = places[order := places.argsort(kind="stable")]
    kw = np.add.reduceat(kw[order], starts := _starts(places))
    return places[starts[kw != 0]], kw[kw != 0]


def _starts(values: IntArray) -> IntArray:
    """Where each run of equal values begins."""
    is_new = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], is_new[1:])
    return is_new.nonzero()[0]
