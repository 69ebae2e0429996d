"""The public feed: a snapshot, then numbered deltas.

A snapshot is made from what was last published, never from the market's current state, so a
snapshot and the deltas that follow it cannot disagree.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from exchange.core.depth import Depth, Level
from exchange.core.floor import Floor
from exchange.protocol.hours import hour_start, shift
from exchange.protocol.messages import Change, Closed, DepthLevel, Round, Snapshot
from exchange.protocol.names import pair_name
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, IntArray


class Series(NamedTuple):
    keys: Sequence[str]
    values: IntArray
    scale: int


class Feed:
    def __init__(self, floor: Floor, time: datetime) -> None:
        self.surplus_kw = floor.window.zeros(len(floor.books))
        self._floor = floor
        self._seq = 0
        self._time = time
        self._first = floor.window.first
        self._published = self._read()

    def snapshot(self) -> Snapshot:
        series = {
            name: dict(zip(keys, (values / scale).tolist(), strict=True))
            for name, (keys, values, scale) in self._published.items()
        }
        depth = self._depth(Depth.published)
        return Snapshot(self._seq, self._time, hour_start(self._first), series, depth)

    def closing(self) -> Closed:
        """The first hour as it stands."""
        series = {
            name: dict(zip(keys, (values[:, 0] / scale).tolist(), strict=True))
            for name, (keys, values, scale) in self._read().items()
        }
        return Closed(hour_start(self._floor.window.first), series)

    def publish(self, time: datetime) -> Round:
        current, first = self._read(), self._floor.window.first
        changes = {}
        for name, series in current.items():
            before = self._published[name].values
            shift(before, first - self._first)
            if changed := _changes(before, series):
                changes[name] = changed
        self._published, self._first = current, first
        self._seq, self._time = self._seq + 1, time
        return Round(self._seq, time, hour_start(first), changes, self._depth(Depth.publish))

    def publish_nothing(self, time: datetime) -> Round:
        self._seq, self._time = self._seq + 1, time
        return Round(self._seq, time, hour_start(self._first))

    def _read(self) -> dict[str, Series]:
        prices, schedules = self._floor.prices, self._floor.schedules
        zones, paths = self._floor.grid.zones, [path.name for path in self._floor.grid.paths]
        pairs = [pair_name(zones[source], zones[sink]) for source, sink in schedules.net_kw.rows]
        forward, reverse = slice(len(paths)), slice(len(paths), None)
        series = {
            "energy_price": (zones, prices.energy, CENTS_PER_USD),
            "transmission_price": (zones, prices.delivery, CENTS_PER_USD),
            "traded_mw": (zones, self._floor.clearing.traded_kw, KW_PER_MW),
            "surplus_mw": (zones, self.surplus_kw, KW_PER_MW),
            "scheduled_mw": (pairs, schedules.net_kw.values, KW_PER_MW),
            "path_price": (paths, prices.paths[forward], CENTS_PER_USD),
            "path_reverse_price": (paths, prices.paths[reverse], CENTS_PER_USD),
            "path_flow_mw": (paths, schedules.flows_kw(), KW_PER_MW),
            "path_limit_mw": (paths, schedules.limits_kw[forward], KW_PER_MW),
            "path_reverse_limit_mw": (paths, schedules.limits_kw[reverse], KW_PER_MW),
        }
        return {name: Series(k, values.copy(), s) for name, (k, values, s) in series.items()}

    def _depth(self, levels: Callable[[Depth], Iterable[Level]]) -> list[DepthLevel]:
        return [
            DepthLevel(zone, side, hour_start(hour), cents / CENTS_PER_USD, kw / KW_PER_MW)
            for zone, book in zip(self._floor.grid.zones, self._floor.books, strict=True)
            for side in ("buy", "sell")
            for hour, cents, kw in levels((book.buyers if side == "buy" else book.sellers).depth)
        ]


def _changes(before: IntArray, series: Series) -> dict[str, Change]:
    differs = series.values != 0
    differs[: len(before)] = series.values[: len(before)] != before
    changes = {}
    for row in np.flatnonzero(differs.any(axis=1)).tolist():
        at = differs[row].nonzero()[0]
        changes[series.keys[row]] = Change(
            at.tolist(), (series.values[row, at] / series.scale).tolist()
        )
    return changes
