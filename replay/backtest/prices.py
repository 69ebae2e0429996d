"""The prices that a backtest posts: a table's final ones, forecasts of those, or a history."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from statistics import NormalDist

import numpy as np

from exchange.protocol.base.hours import HOUR, hour_name, hour_start
from exchange.protocol.base.names import zone_fault
from exchange.protocol.base.units import MAX_PRICE, FloatArray
from replay.io.errors import InputError, caution
from replay.io.tables import Row, TableFile, fold
from replay.io.tables.dated import DatedTable
from replay.io.tables.resampling import is_whole, overlaps
from replay.scenario.settings import MAX_ZONES
from replay.streams.posted_prices import Posting

_MOST_HOURS = 3660 * 24
_WHOLE = 1e-9
# Errors are drawn this many hours apart, as those of neighbouring hours are much alike.
_ERROR_HOURS, _DAY_HOURS = 3, 24


class Prices:
    """Each zone's `final` price in each of some `hours`. It is NaN where there is none."""

    def __init__(self, zones: list[str], hours: range, final: FloatArray) -> None:
        self.zones, self.hours, self.final = zones, hours, final

    def open_hours(self, first_hour: int, horizon: int) -> FloatArray:
        columns = np.arange(horizon) + first_hour - self.hours.start
        is_known = (columns >= 0) & (columns < len(self.hours))
        return np.where(is_known, self.final.take(columns, axis=1, mode="clip"), np.nan)

    def posted(self, time: datetime, first_hour: int, horizon: int) -> FloatArray:
        return self.open_hours(first_hour, horizon)


class Forecasts(Prices):
    """Final prices behind normal errors. A day ahead, an error's standard deviation is `share` of
    the zone's mean absolute price. It follows the square root of the lead, and the first open hour
    has none."""

    def __init__(self, prices: Prices, share: float, seed: int) -> None:
        super().__init__(prices.zones, prices.hours, prices.final)
        rng, knots = (
            random.Random(f"prices:{seed}"),
            np.arange(0, len(self.hours) + 9, _ERROR_HOURS),
        )
        draws = [[NormalDist().inv_cdf(rng.random() or 0.5) for _ in knots] for _ in self.zones]
        places = np.arange(len(self.hours))
        between = places % _ERROR_HOURS / _ERROR_HOURS
        errors = np.array([np.interp(places, knots, x) for x in draws])
        errors *= share * np.abs(self.final).mean(axis=1)[:, None] / np.hypot(between, 1 - between)
        self._errors = Prices(self.zones, self.hours, errors)

    def posted(self, time: datetime, first_hour: int, horizon: int) -> FloatArray:
        errors = self._errors.open_hours(first_hour, horizon)
        scale: FloatArray = np.sqrt(np.arange(horizon) / _DAY_HOURS)
        return self.open_hours(first_hour, horizon) + errors * scale


class History(Prices):
    """Prices as a market posted them. `times` are those at which any moved, and `final` has each as
    it stood at the last time that was asked for."""

    def __init__(self, name: str, postings: Iterable[Posting]) -> None:
        zones, rounds = dict[str, int](), []
        for time, own in groupby(postings, lambda x: x.time):
            cells = [(zones.setdefault(x.zone, len(zones)), x.hour, x.price) for x in own]
            rounds.append((time, np.array(cells).T))
        if not rounds:
            raise InputError(f"{name}: has no prices")
        rounds.sort(key=lambda x: x[0])
        every = np.hstack([cells for _, cells in rounds])
        hours = _span(name, int(every[1].min()), int(every[1].max()), len(zones))
        super().__init__(list(zones), hours, np.full((len(zones), len(hours)), np.nan))
        self.times = sorted({time for time, _ in rounds})
        self.first_count = int(np.ptp(rounds[0][1][1])) + 1
        self.range = float(every[2].min()), float(every[2].max())
        self._waiting = rounds[::-1]

    def posted(self, time: datetime, first_hour: int, horizon: int) -> FloatArray:
        while self._waiting and self._waiting[-1][0] <= time:
            zones, hours, prices = self._waiting.pop()[1]
            self.final[zones.astype(int), hours.astype(int) - self.hours.start] = prices
        return self.open_hours(first_hour, horizon)


def read_prices(file: TableFile) -> Prices:
    """A table has a column for each zone, or the columns zone and price. With those, time and
    hour, it is a history. An hour's price is the mean of its rows'."""
    dated = DatedTable(file, [], ["zone", "price", *file.conventions.columns])
    table = dated.table
    is_long = table.index("zone") is not None and table.index("price") is not None
    if is_long and table.index("time") is not None and table.index("hour") is not None:
        return History(table.name, _postings(table.stream()))
    named = [x for x in file.conventions.columns if x in dated.other_headings]
    columns = {"": "price"} if is_long else {x: x for x in named or dated.other_headings}
    if not columns:
        raise table.heading_error(dated.heading, "needs a column of prices beside it, for a zone")
    for zone in filter(None, columns):
        if fault := zone_fault(zone):
            raise table.heading_error(zone, f"{fault}; name its zone with --column ZONE=HEADING")

    periods = dated.periods(HOUR, lambda row: fold(row.get("zone")))
    faults = dated.all_faults()
    sums: defaultdict[str, dict[int, tuple[Row, float, float]]] = defaultdict(dict)
    for period in periods:
        for zone, column in columns.items():
            with faults.noting():
                row = period.row
                price, own = row.number(column, -MAX_PRICE, MAX_PRICE), sums[zone or _zone(row)]
                for hour, share in overlaps(period, HOUR):
                    _, covered, usd = own.get(hour, (row, 0.0, 0.0))
                    if covered + share > 1 + _WHOLE:
                        raise row.error(dated.heading, f"{dated.text(row)} appears twice")
                    own[hour] = row, covered + share, usd + share * price
    faults.stop()
    # A table in a zone at a half-hour offset has half an hour of UTC at each end.
    whole = [h for own in sums.values() for h, x in own.items() if x[1] > 1 - _WHOLE]
    if not whole:
        raise InputError(f"{table.name}: covers no whole hour")
    hours = _span(table.name, min(whole), max(whole), len(sums))
    for zone, own in sums.items():
        for hour in (x for x in hours if x not in own or own[x][1] < 1 - _WHOLE):
            when = hour_name(hour_start(hour))
            faults.add(InputError(f"{table.name}: {zone} has no price for all or part of {when}"))
    faults.stop()
    if not all(is_whole(x, HOUR) for x in periods):
        caution("%s: each hour of UTC has the mean price of its rows", table.name)
    final = np.array([[own[hour][2] for hour in hours] for own in sums.values()])
    return Prices(list(sums), hours, final.round(2))


def _zone(row: Row) -> str:
    if fault := zone_fault(zone := row.text("zone")):
        raise row.error("zone", fault)
    return zone


def _postings(rows: Iterable[Row]) -> Iterator[Posting]:
    for row in rows:
        price = row.number("price", -MAX_PRICE, MAX_PRICE)
        yield Posting(row.time("time"), row.hour("hour"), _zone(row), price)


def _span(name: str, first: int, last: int, zones: int) -> range:
    if zones > MAX_ZONES:
        raise InputError(f"{name}: has {zones:,} zones, and a market can trade {MAX_ZONES}")
    if last - first >= _MOST_HOURS:
        start, end = (hour_name(hour_start(x)) for x in (first, last))
        raise InputError(f"{name}: runs from {start} to {end}, which is more than ten years")
    return range(first, last + 1)
