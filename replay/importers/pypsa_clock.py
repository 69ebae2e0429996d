"""Lays a PyPSA network's snapshots over the hours of whole days."""

import math
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from exchange.protocol.base.hours import HOUR, hour_name
from iso.network.case import FloatArray
from replay.importers.matpower import ImportOptions
from replay.importers.remarks import Remarks
from replay.io.errors import InputError

_MOST_DAYS = 3660
_YEARS = range(1971, 8990)


class Clock:
    """The hours of the scenario. `rows` are the snapshots that it has, and `lengths` their hours.

    Evenly spaced dates keep their times. Any other snapshots follow one another, each for as long
    as its weighting for stores, which is how long PyPSA takes it to last.
    """

    def __init__(
        self, network: Any, source: Path, period: int | None, start: date | None, remarks: Remarks
    ) -> None:
        self.period, self.rows = _period(network, source, period, remarks)
        times = network.snapshots.get_level_values(-1)[self.rows]
        weights = network.snapshot_weightings.iloc[self.rows]
        self.lengths: FloatArray = weights["stores"].to_numpy(float)
        first = None
        if times.dtype.kind == "M" and not times.hasnans:
            first = times[0] if times.tz is None else times[0].tz_convert("UTC")
            gaps = np.asarray((times[1:] - times[:-1]) / HOUR)
            if gaps.size and gaps[0] > 0 and np.allclose(gaps, gaps[0]):
                self.lengths = np.full(len(times), gaps[0])
            elif not np.allclose(gaps, self.lengths[:-1]):
                remarks.note(
                    "Not evenly spaced, so each follows the last for its weighting", "snapshots"
                )
            if first.minute:
                remarks.note("Moved back to start on the hour", "snapshots")
        for row in np.flatnonzero(~(np.isfinite(self.lengths) & (self.lengths > 0))):
            reason = f"has the weighting {self.lengths[row]:g} for stores, which must be positive"
            raise InputError(f"{source}: snapshot {times[row]} {reason}")

        is_dated = first is not None and first.year in _YEARS
        self.start: date = start or (first.date() if first and is_dated else ImportOptions.start)
        if not is_dated:
            remarks.note(f"No usable dates, so they start on {self.start}", "snapshots")
        self._edges = (first.hour if first else 0) + np.append(0, self.lengths.cumsum()).round(6)
        self.days = max(math.ceil(self._edges[-1] / 24), 1)
        if self.days > _MOST_DAYS:
            reason = f"last {self.days:,} days, and a scenario has at most {_MOST_DAYS:,}"
            raise InputError(f"{source}: the snapshots {reason}")
        self.idle_hours = 24 * self.days - self.lengths.sum().round(6)
        self._note(weights["objective"].to_numpy(float), remarks)

    def hourly(self, values: FloatArray) -> FloatArray:
        """Each hour's mean of a value by snapshot, which is zero outside the snapshots."""
        totals = np.append(0, (values * self.lengths).cumsum())
        means: FloatArray = np.diff(np.interp(np.arange(24 * self.days + 1), self._edges, totals))
        return means.round(6)

    def idle_runs(self) -> list[range]:
        """The whole hours before the first snapshot, and those after the last, if there are any."""
        runs = range(int(self._edges[0])), range(math.ceil(self._edges[-1]), 24 * self.days)
        return [run for run in runs if run]

    def hour_names(self) -> list[str]:
        midnight = datetime.combine(self.start, time(), UTC)
        return [hour_name(midnight + i * HOUR) for i in range(24 * self.days)]

    def _note(self, objective: FloatArray, remarks: Remarks) -> None:
        if not np.allclose(self.lengths, self.lengths.round()):
            remarks.note("Averaged over each hour", "snapshots")
        elif (self.lengths > 1).any():
            remarks.note("Longer than an hour, so repeated for each of their hours", "snapshots")
        if not np.allclose(objective, self.lengths):
            remarks.leave_out("as each hour counts once", "the snapshots' weightings")
        if self.idle_hours:
            what = f"{self.idle_hours:g} of {24 * self.days} hours"
            remarks.note("No load or generation outside the snapshots, to make whole days", what)


def _period(
    network: Any, source: Path, wanted: int | None, remarks: Remarks
) -> tuple[int | None, Any]:
    """The investment period, if the network has any, and the rows of its snapshots."""
    periods = network.periods.tolist()
    if wanted is not None and wanted not in periods:
        known = ", ".join(map(str, periods)) or "none"
        raise InputError(f"{source}: has no investment period {wanted}; it has {known}")
    if not periods:
        return None, np.arange(len(network.snapshots))
    period = periods[0] if wanted is None else wanted
    for other in periods:
        if other != period:
            remarks.leave_out("as --period chooses one", f"period {other}")
    return period, np.flatnonzero(network.snapshots.get_level_values(0) == period)
