"""The transmission schedules that the ISO has accepted, and the room they leave."""

import numpy as np

from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import HourTable, Rows, Window
from exchange.core.grid.references import References
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.base.units import IntArray
from iso.grid import PPM, feasible_kw


class PathCapacity:
    """The unused capacity of each directed path: limit less net flow in ppm x kW, by open hour."""

    def __init__(self, grids: Grids, values: IntArray) -> None:
        self.values = values
        self._grids = grids

    def copy(self) -> "PathCapacity":
        return PathCapacity(self._grids, self.values.copy())

    def feasible(self, route: Route, wanted_kw: IntArray) -> IntArray:
        kw = wanted_kw
        for run, layout in self._grids.runs:
            if (columns := wanted_kw[run].nonzero()[0]).size:
                columns += run.start
                kw = kw.copy()
                headroom = self.values[:, columns]
                kw[columns] = feasible_kw(headroom, layout.transfer_ppm(route), kw[columns])
        return kw

    def use(self, route: Route, kw: IntArray) -> None:
        for run, layout in self._grids.runs:
            columns = kw[run].nonzero()[0] + run.start
            self.values[:, columns] -= layout.transfer_ppm(route)[:, None] * kw[columns]


class TransmissionSchedules(Part[Rows[Route]]):
    """The accepted transmission. `net_kw` has one row for a pair of zones, counted from the lower
    index to the higher. `limits_kw` is what may be scheduled: each rating less the loop flow."""

    def __init__(
        self, rules: RuleBook, grids: Grids, references: References, window: Window
    ) -> None:
        self.net_kw: HourTable[Route] = HourTable(window.hours)
        self._rules = rules
        self._grids = grids
        self._references = references
        self.headroom = PathCapacity(grids, window.zeros(0))
        self.set_limits()

    def save(self) -> Rows[Route]:
        return self.net_kw.save()

    def restore(self, saved: Rows[Route]) -> None:
        self.net_kw.restore(saved)
        self.set_limits()

    def roll(self) -> None:
        self.net_kw.roll()
        self.set_limits()

    def grow(self, growth: Growth) -> None:
        self.set_limits()

    def set_limits(self) -> None:
        """Measure the schedules again, after the grids, the loop flows or the window changed."""
        grids, loop_flow_kw = self._grids, self._references.loop_flow_kw()
        min_share_ppm = round(self._rules.now.min_capacity_share * PPM)
        self.limits_kw = np.concatenate([-loop_flow_kw, loop_flow_kw])
        for span, layout in grids.spans:
            rating_kw = layout.limits_kw[:, None]
            # Never below zero, so that curtailment can always reach a feasible schedule.
            least_kw = rating_kw * min_share_ppm // PPM
            self.limits_kw[:, span] = np.maximum(rating_kw + self.limits_kw[:, span], least_kw)
        export_kw = grids.exports_kw(dict(self.net_kw.items()))
        self.headroom.values = self.limits_kw * PPM - grids.flows(export_kw)

    def accept(self, route: Route, kw: IntArray) -> None:
        self.headroom.use(route, kw)
        source, sink = route
        self.net_kw.add((min(route), max(route)), kw if source < sink else -kw)

    def flows_kw(self) -> IntArray:
        """Forward flow on each path, to the nearest kW."""
        paths = len(self.limits_kw) // 2
        return self.limits_kw[:paths] - (self.headroom.values[:paths] + PPM // 2) // PPM
