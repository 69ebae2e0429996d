"""The public feed: a snapshot, then numbered deltas.

A snapshot is made from what was last published, never from the market's current state, so a
snapshot and the deltas that follow it cannot disagree.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from exchange.core.base.commands import GridEpoch
from exchange.core.base.part import Growth, Part
from exchange.core.book.depth import Depth, Level
from exchange.core.forward.state import ForwardState
from exchange.core.reserves.markets import ServiceMarkets
from exchange.protocol.base.hours import hour_start, shift
from exchange.protocol.base.names import pair_name
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, IntArray
from exchange.protocol.messages import (
    Change,
    Closed,
    DepthLevel,
    GridInfo,
    PathInfo,
    Round,
    Snapshot,
)
from exchange.protocol.real_time import Dispatched
from iso.grid import PPM


class FeedSeries(NamedTuple):
    """One public series: a row for each key, in whole units that `scale` divides."""

    keyed_by: str
    keys: list[str]
    values: IntArray
    scale: int


class _Saved(Struct):
    """The feed in a checkpoint. `periods` are the grids that were last published, unless they are
    the present ones."""

    seq: int
    time: datetime
    first_hour: int
    published: dict[str, FeedSeries]
    periods: list[GridEpoch] | None
    surplus_kw: IntArray
    rejected_kw: IntArray


class Feed(Part[_Saved]):
    """What was last published, and the making of the next delta."""

    def __init__(self, forward: ForwardState, services: ServiceMarkets, time: datetime) -> None:
        self._services = services
        self.surplus_kw = forward.window.zeros(len(forward.books))
        self.rejected_kw = forward.window.zeros(len(forward.books))
        self._forward = forward
        self._seq = 0
        self._time = time
        self._first = forward.window.first
        self._published = self._read()
        self._epochs = forward.grids.epochs

    def grow(self, growth: Growth) -> None:
        self.surplus_kw = growth.zones(self.surplus_kw)
        self.rejected_kw = growth.zones(self.rejected_kw)

    def save(self) -> _Saved:
        return _Saved(
            seq=self._seq,
            time=self._time,
            first_hour=self._first,
            published=self._published,
            periods=None if self._epochs is self._forward.grids.epochs else list(self._epochs),
            surplus_kw=self.surplus_kw,
            rejected_kw=self.rejected_kw,
        )

    def restore(self, saved: _Saved) -> None:
        self._seq, self._time, self._first = saved.seq, saved.time, saved.first_hour
        self._published = saved.published
        self._epochs = self._forward.grids.epochs if saved.periods is None else (*saved.periods,)
        self.surplus_kw, self.rejected_kw = saved.surplus_kw, saved.rejected_kw

    def roll(self) -> None:
        shift(self.surplus_kw)
        shift(self.rejected_kw)

    def snapshot(self, dispatched: Dispatched | None) -> Snapshot:
        series = {
            name: dict(zip(keys, (values / scale).tolist(), strict=True))
            for name, (_, keys, values, scale) in self._published.items()
        }
        depth = self._depth(Depth.published)
        grids = list(map(_describe, self._epochs))
        return Snapshot(
            self._seq, self._time, hour_start(self._first), grids, series, depth, dispatched
        )

    def closing(self) -> Closed:
        """The first hour as it stands, without the zones and paths that it lacks."""
        grids = self._forward.grids
        grid = grids.at(self._forward.window.first).grid
        lacks = {
            "zone": grids.zones.keys() - grid.zones,
            "path": grids.paths.keys() - {path.name for path in grid.paths},
        }
        series = {
            name: {
                key: value
                for key, value in zip(keys, (values[:, 0] / scale).tolist(), strict=True)
                if key not in lacks.get(keyed_by, ())
            }
            for name, (keyed_by, keys, values, scale) in self._read().items()
        }
        return Closed(hour_start(self._forward.window.first), series)

    def publish(self, time: datetime) -> Round:
        current, first = self._read(), self._forward.window.first
        changes = {}
        for name, series in current.items():
            before = self._published[name].values if name in self._published else series.values[:0]
            shift(before, first - self._first)
            if changed := _changes(before, series):
                changes[name] = changed
        self._published, self._first = current, first
        self._seq, self._time = self._seq + 1, time
        epochs, before_epochs = self._forward.grids.epochs, self._epochs
        self._epochs = epochs
        grids = [] if epochs is before_epochs else list(map(_describe, epochs))
        return Round(self._seq, time, hour_start(first), changes, self._depth(Depth.publish), grids)

    def publish_nothing(self, time: datetime) -> Round:
        self._seq, self._time = self._seq + 1, time
        return Round(self._seq, time, hour_start(self._first))

    def _read(self) -> dict[str, FeedSeries]:
        forward = self._forward
        prices, schedules, references = forward.prices, forward.schedules, forward.references
        names = list(forward.grids.zones)
        zones = ("zone", names)
        paths = ("path", list(forward.grids.paths))
        system = ("", ["system"])
        pairs = "pair", [pair_name(names[a], names[b]) for a, b in schedules.net_kw.rows]
        buses, bus_multipliers_ppm = references.bus_multipliers_ppm()
        ahead, reverse = slice(len(forward.grids.paths)), slice(len(forward.grids.paths), None)
        services = self._services
        markets = "service", [market.name for market in services.markets]
        series = {
            "energy_price": (zones, prices.energy, CENTS_PER_USD),
            "transmission_price": (zones, prices.delivery, CENTS_PER_USD),
            "traded_mw": (zones, forward.booking.traded_kw, KW_PER_MW),
            "surplus_mw": (zones, self.surplus_kw, KW_PER_MW),
            "rejected_mw": (zones, self.rejected_kw, KW_PER_MW),
            "scheduled_mw": (pairs, schedules.net_kw.values, KW_PER_MW),
            "path_price": (paths, prices.paths[ahead], CENTS_PER_USD),
            "path_reverse_price": (paths, prices.paths[reverse], CENTS_PER_USD),
            "path_flow_mw": (paths, schedules.flows_kw(), KW_PER_MW),
            "path_limit_mw": (paths, schedules.limits_kw[ahead], KW_PER_MW),
            "path_reverse_limit_mw": (paths, schedules.limits_kw[reverse], KW_PER_MW),
            "path_loop_flow_mw": (paths, references.loop_flow_kw(), KW_PER_MW),
            "meter_multiplier": (zones, references.zone_multipliers_ppm(), PPM),
            "bus_meter_multiplier": (("bus", buses), bus_multipliers_ppm, PPM),
            "losses_mw": (system, references.losses_kw(), KW_PER_MW),
            "losses_approximate": (system, references.is_approximate(), 1),
            "service_price": (markets, services.prices.cents, CENTS_PER_USD),
            "service_required_mw": (markets, services.required.kw, KW_PER_MW),
            "service_held_mw": (markets, services.awards.market_kw, KW_PER_MW),
            "service_surplus_mw": (markets, services.surplus_kw, KW_PER_MW),
        }
        # A recorded market from before the pre-open must publish just what it did.
        if any(x.rules.pre_open_rounds for x in forward.rules.timeline):
            held, export_kw = forward.pre_open.published()
            series["pre_open"] = system, held, 1
            series["indicative_export_mw"] = zones, export_kw, KW_PER_MW
        return {name: FeedSeries(*k, values.copy(), s) for name, (k, values, s) in series.items()}

    def _depth(self, levels: Callable[[Depth], Iterable[Level]]) -> list[DepthLevel]:
        return [
            DepthLevel(zone, side, cents / CENTS_PER_USD, at, mw)
            for zone, book in zip(self._forward.grids.zones, self._forward.books, strict=True)
            for side in ("buy", "sell")
            for cents, at, mw in levels((book.buyers if side == "buy" else book.sellers).depth)
        ]


def _describe(epoch: GridEpoch) -> GridInfo:
    grid = epoch.grid
    islands: dict[int, tuple[str, ...]] = {}
    for z, zone in enumerate(grid.zones):
        islands[grid.island(z)] = (*islands.get(grid.island(z), ()), zone)
    paths = tuple(
        PathInfo(
            path.name, {z: ppm / PPM for z, ppm in zip(grid.zones, path.factors_ppm, strict=True)}
        )
        for path in grid.paths
    )
    buses = dict(zip(grid.zones, grid.buses, strict=False))
    return GridInfo(hour_start(epoch.hour), grid.zones, tuple(islands.values()), paths, buses)


def _changes(before: IntArray, series: FeedSeries) -> dict[str, Change]:
    # Most series are as they were, and bytes compare many times quicker than arrays.
    if before.tobytes() == series.values.tobytes():
        return {}
    differs = series.values != 0
    differs[: len(before)] = series.values[: len(before)] != before
    # A new key is announced even if it is all zeros.
    differs[len(before) :, 0] = True
    changes = {}
    for row in np.flatnonzero(differs.any(axis=1)).tolist():
        at = differs[row].nonzero()[0]
        changes[series.keys[row]] = Change(
            at.tolist(), (series.values[row, at] / series.scale).tolist()
        )
    return changes
