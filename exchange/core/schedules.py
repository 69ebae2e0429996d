"""The transmission schedules that the ISO has accepted, and the room they leave."""

import numpy as np

from exchange.core.window import HourTable, Window
from exchange.protocol.hours import shift
from exchange.protocol.units import IntArray
from iso.feasibility import feasible_kw
from iso.grid import PPM, Grid

Route = tuple[int, int]


class Headroom:
    """Limit less net flow in ppm x kW, shape (directed paths, hours)."""

    def __init__(self, factors_ppm: IntArray, values: IntArray) -> None:
        self.factors_ppm = factors_ppm
        self.values = values

    def copy(self) -> "Headroom":
        return Headroom(self.factors_ppm, self.values.copy())

    def feasible(self, route: Route, wanted_kw: IntArray) -> IntArray:
        columns = wanted_kw.nonzero()[0]
        if not columns.size:
            return wanted_kw
        kw = np.zeros_like(wanted_kw)
        kw[columns] = feasible_kw(self.values[:, columns], self._factors(route), wanted_kw[columns])
        return kw

    def use(self, route: Route, kw: IntArray) -> None:
        columns = kw.nonzero()[0]
        self.values[:, columns] -= self._factors(route)[:, None] * kw[columns]

    def _factors(self, route: Route) -> IntArray:
        return self.factors_ppm[:, route[0]] - self.factors_ppm[:, route[1]]


class TransmissionSchedules:
    """`net_kw` has one row for a pair of zones, counted from the lower index to the higher."""

    def __init__(self, grid: Grid, window: Window) -> None:
        self._ratings_kw = grid.directed_limits_kw()
        self.limits_kw = window.zeros(len(self._ratings_kw)) + self._ratings_kw[:, None]
        self.headroom = Headroom(grid.directed_factors_ppm(), self.limits_kw * PPM)
        self.net_kw: HourTable[Route] = HourTable(window.hours)

    def accept(self, route: Route, kw: IntArray) -> None:
        self.headroom.use(route, kw)
        source, sink = route
        self.net_kw.add((min(route), max(route)), kw if source < sink else -kw)

    def flows_kw(self) -> IntArray:
        """Forward flow on each path, to the nearest kW."""
        paths = len(self.limits_kw) // 2
        return self.limits_kw[:paths] - (self.headroom.values[:paths] + PPM // 2) // PPM

    def close_hour(self) -> dict[Route, int]:
        """Return the first hour's net schedules, and open a new hour with every path free."""
        shift(self.limits_kw)
        shift(self.headroom.values)
        self.limits_kw[:, -1] = self._ratings_kw
        self.headroom.values[:, -1] = self._ratings_kw * PPM
        return self.net_kw.close_hour()
