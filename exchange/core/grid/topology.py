"""The grid of each hour: its zones, paths, factors and limits, as the ISO has posted them.

Every zone and path that has ever been posted keeps its index, so a new one adds a row to the
market's arrays. In an hour whose grid lacks it, a zone takes no bids and a path limits nothing.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from exchange.core.base.commands import GridEpoch
from exchange.core.base.part import Growth, Part
from exchange.core.base.window import Window
from exchange.protocol.base.units import BoolArray, IntArray
from iso.grid import Grid

Route = tuple[int, int]

# Beyond any path's limit, and small enough to multiply by a factor within 64 bits.
MAX_EXPORT_KW = 10**10
_CLOSED = -1


def epoch_index(epochs: Sequence[GridEpoch], hour: int) -> int:
    return max(bisect_right(epochs, hour, key=lambda epoch: epoch.hour) - 1, 0)


class _Saved(Struct):
    """The grids in a checkpoint."""

    zones: list[str]
    paths: list[str]
    periods: list[GridEpoch]


class Layout:
    """One grid by the market's indexes. `rows` are those of its directed paths."""

    def __init__(self, grid: Grid, zones: dict[str, int], paths: dict[str, int]) -> None:
        self.grid = grid
        self.zone_of_bus = grid.zone_of_buses()
        columns = np.array([zones[zone] for zone in grid.zones])
        forward = np.array([paths[path.name] for path in grid.paths], dtype=np.int64)
        self.rows = np.concatenate([forward, forward + len(paths)])
        self.factors_ppm = np.zeros((2 * len(paths), len(zones)), dtype=np.int64)
        self.factors_ppm[np.ix_(self.rows, columns)] = grid.directed_factors_ppm()
        self.limits_kw = np.zeros(2 * len(paths), dtype=np.int64)
        self.limits_kw[self.rows] = grid.directed_limits_kw()
        self.islands = np.full(len(zones), _CLOSED)
        self.islands[columns] = [grid.island(z) for z in range(len(columns))]
        self.is_open = self.islands != _CLOSED

    def connects(self, source: int, sink: int) -> bool:
        return bool(self.islands[source] == self.islands[sink] != _CLOSED)

    def transfer_ppm(self, route: Route) -> IntArray:
        return self.factors_ppm[:, route[0]] - self.factors_ppm[:, route[1]]


class Grids(Part[_Saved]):
    """The grid of every hour that has not closed. `spans` divides the open hours among their
    layouts. `runs` joins the spans that differ only in their limits, and is what the arithmetic of
    flows loops over."""

    def __init__(self, grid: Grid, window: Window) -> None:
        self.zones: dict[str, int] = {}
        self.paths: dict[str, int] = {}
        self.epochs: tuple[GridEpoch, ...] = ()
        self.spans: list[tuple[slice, Layout]] = []
        self.runs: list[tuple[slice, Layout]] = []
        self._layouts: list[Layout] = []
        self._window = window
        self.post([GridEpoch(window.first, grid)])

    def post(self, epochs: Sequence[GridEpoch]) -> Growth:
        """Replace the grids of every hour that has not closed."""
        zones, paths = len(self.zones), len(self.paths)
        for epoch in epochs:
            for zone in epoch.grid.zones:
                self.zones.setdefault(zone, len(self.zones))
            for path in epoch.grid.paths:
                self.paths.setdefault(path.name, len(self.paths))
        self.epochs = tuple(epochs)
        self._layouts = [Layout(epoch.grid, self.zones, self.paths) for epoch in epochs]
        self.roll()
        return Growth(zones, len(self.zones) - zones, paths, len(self.paths) - paths)

    def save(self) -> _Saved:
        return _Saved(list(self.zones), list(self.paths), list(self.epochs))

    def restore(self, saved: _Saved) -> None:
        self.zones.update({zone: i for i, zone in enumerate(saved.zones)})
        self.paths.update({path: i for i, path in enumerate(saved.paths)})
        self.post(saved.periods)

    def roll(self) -> None:
        window = self._window
        if over := epoch_index(self.epochs, window.first):
            self.epochs, self._layouts = self.epochs[over:], self._layouts[over:]
        starts = [window.first, *(epoch.hour for epoch in self.epochs[1:])]
        self.spans = window.divide(starts, self._layouts)
        self.runs = self.spans[:1]
        for span, layout in self.spans[1:]:
            run, last = self.runs[-1]
            if np.array_equal(layout.factors_ppm, last.factors_ppm):
                self.runs[-1] = slice(run.start, span.stop), last
            else:
                self.runs.append((span, layout))
        self._islands = window.zeros(len(self.zones))
        for span, layout in self.spans:
            self._islands[:, span] = layout.islands[:, None]
        self.is_open: BoolArray = self._islands != _CLOSED

    def at(self, hour: int) -> Layout:
        return self._layouts[epoch_index(self.epochs, hour)]

    def names(self, route: Route) -> tuple[str, str]:
        zones = list(self.zones)
        return zones[route[0]], zones[route[1]]

    def connects(self, source: int, sink: int) -> BoolArray:
        """The open hours in which both zones exist, and lines join them."""
        joined: BoolArray = self.is_open[source] & (self._islands[source] == self._islands[sink])
        return joined

    def islands(self) -> list[BoolArray]:
        """For each island, the zones and hours that lie in it."""
        return [self._islands == island for island in range(self._islands.max() + 1)]

    def zones_with(self, zone: int) -> BoolArray:
        """The zones that lines join to this one in the first open hour."""
        joined: BoolArray = self._islands[:, 0] == self._islands[zone, 0]
        return joined

    def exports_kw(self, transfers_kw: Mapping[Route, IntArray]) -> IntArray:
        """Shape (zones, hours)."""
        export_kw = self._window.zeros(len(self.zones))
        for (source, sink), kw in transfers_kw.items():
            export_kw[source] += kw
            export_kw[sink] -= kw
        return export_kw

    def flows(self, export_kw: IntArray) -> IntArray:
        """Flow in ppm x kW, shape (directed paths, hours), of exports of shape (zones, hours)."""
        paths = len(self.paths)
        forward = np.hstack([x.factors_ppm[:paths] @ export_kw[:, run] for run, x in self.runs])
        return np.concatenate([forward, -forward])
