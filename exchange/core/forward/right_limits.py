"""The test that rights are feasible together, in open hours and beyond them."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from exchange.core.forward.state import Floor
from exchange.core.forward.waiting import HeldRight
from exchange.core.grid.topology import Layout, Route
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import KW_PER_MW, IntArray
from exchange.protocol.messages import Refused
from iso.grid import PPM


def check_right(floor: Floor, right: HeldRight, held: Collection[HeldRight], share: float) -> None:
    """Rights may take `share` of each limit: all together, and each kind alone, since a contract
    that runs against the flow makes no real room. Raises Refused."""
    grids, window = floor.grids, floor.window
    # Nothing changes between these hours.
    changes = {right.hours.start, *range(window.first, window.first + window.hours + 1)}
    changes.update(period.hour for period in grids.periods)
    changes.update(edge for x in held for edge in (x.hours.start, x.hours.stop))
    marks = np.array(sorted(hour for hour in changes if hour in right.hours))
    groups = [_by_route(held, marks), _by_route([x for x in held if x.kind == right.kind], marks)]

    edges = np.searchsorted(marks, [period.hour for period in grids.periods[1:]])
    for part in np.split(np.arange(len(marks)), edges):
        if not part.size:
            continue
        hours, layout = marks[part], grids.at(marks[part[0]])
        if not layout.connects(*right.route):
            raise Refused(
                "unknown_zone", "hours", f"no line joins these zones at {_name(hours[0])}"
            )
        factors = layout.transfer_ppm(right.route)
        loaded, columns = np.flatnonzero(factors > 0), hours - window.first
        is_open = columns < window.hours
        posted = np.ix_(loaded, columns[is_open])
        limits_kw = np.repeat(layout.limits_kw[loaded, None], len(hours), axis=1)
        limits_kw[:, is_open] = floor.schedules.limits_kw[posted]
        flows = [layout.factors_ppm[loaded] @ _exports_kw(layout, kw, part) for kw in groups]
        room = limits_kw * round(share * PPM) - np.maximum(*flows)
        if right.kind == "physical":
            room[:, is_open] = np.minimum(room[:, is_open], floor.schedules.headroom.values[posted])
        room_kw = room // factors[loaded, None]
        if (short := (room_kw < right.kw).any(axis=0)).any():
            at = short.argmax()
            path = list(grids.paths)[loaded[room_kw[:, at].argmin()] % len(grids.paths)]
            mw = max(room_kw[:, at].min(), 0) / KW_PER_MW
            reason = f"the path {path} leaves room for {mw:.3f} MW at {_name(hours[at])}"
            raise Refused("infeasible", "mw", reason)


def _by_route(rights: Collection[HeldRight], marks: IntArray) -> dict[Route, IntArray]:
    """The kW held in each of these hours."""
    steps: defaultdict[Route, IntArray] = defaultdict(lambda: np.zeros(len(marks) + 1, np.int64))
    spans = np.searchsorted(marks, [(x.hours.start, x.hours.stop) for x in rights])
    for right, (start, stop) in zip(rights, spans.tolist(), strict=True):
        steps[right.route][start] += right.kw
        steps[right.route][stop] -= right.kw
    return {route: kw.cumsum() for route, kw in steps.items()}


def _exports_kw(layout: Layout, held_kw: dict[Route, IntArray], part: IntArray) -> IntArray:
    export_kw = np.zeros((len(layout.islands), len(part)), dtype=np.int64)
    for (source, sink), kw in held_kw.items():
        if layout.connects(source, sink):
            export_kw[source] += kw[part]
            export_kw[sink] -= kw[part]
    return export_kw


def _name(hour: int) -> str:
    return hour_name(hour_start(int(hour)))
