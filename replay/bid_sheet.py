"""A trader's table of quantities by hour, checked in full and made into the fewest strips."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from clients.view import MarketView
from exchange.core.fields import PRICE, megawatts
from exchange.protocol.hours import hour_name, hour_number, hour_start
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Energy, Side
from replay.errors import InputError
from replay.streams.columns import read_side
from replay.tables import Row, Table, TableFile

_COLUMNS = ("zone", "side", "mw", "price")


class Strip(NamedTuple):
    leg: Energy
    hour: datetime
    mw: list[float]
    limit: list[float] | None


class _Entry(NamedTuple):
    row: Row
    column: str
    hour: int
    leg: Energy
    mw: float
    limit: float | None


def read_bid_sheet(
    file: TableFile, market: MarketView, side: Side | None, zone: str | None, limit: float | None
) -> list[Strip]:
    """`side`, `zone` and `limit` stand in for columns that the table lacks."""
    table = Table(file, ["hour"])
    # Bids for one hour at several limits go into separate strips.
    layers: defaultdict[tuple[Energy, bool], list[dict[int, _Entry]]] = defaultdict(list)
    for entry in _entries(table, market, side, zone, limit):
        _check(entry, market)
        hour = entry.hour
        strips = layers[entry.leg, entry.limit is None]
        for other in (strip[hour] for strip in strips if hour in strip):
            if other.limit == entry.limit:
                raise entry.row.error("hour", f"{other.row.label} has a bid on the same terms")
        if all(hour in strip for strip in strips):
            strips.append({})
        next(strip for strip in strips if hour not in strip)[hour] = entry
    if not layers:
        raise InputError(f"{table.name}: has no quantity to bid")
    return [_strip(entries) for strips in layers.values() for entries in strips]


def _entries(
    table: Table, market: MarketView, side: Side | None, zone: str | None, limit: float | None
) -> Iterator[_Entry]:
    has = {column for column in _COLUMNS if table.index(column) is not None}
    table.check_headings(["hour", *(_COLUMNS if "mw" in has else ("side", "price", *market.zones))])
    for column, given in (("side", side), ("zone", zone), ("price", limit)):
        if column in has and given is not None:
            raise table.heading_error(column, "is given in the command too; leave one out")
    if "side" not in has and side is None:
        raise InputError(f"{table.name}: has no side column, so say buy or sell in the command")
    if "mw" in has and "zone" not in has and zone is None:
        raise InputError(f"{table.name}: has no zone column, so name the zone in the command")
    by_zone = [x for x in market.zones if table.index(x) is not None and zone in (None, x)]
    for row in table:
        for column in ["mw"] if "mw" in has else by_zone:
            where = column if "mw" not in has else zone or row.one_of("zone", market.zones)
            mw = row.number(column, low=0, default=None if "mw" in has else 0)
            leg = Energy(side or read_side(row), where)
            price = row.number("price") if row.get("price") else limit
            # A row of 0 MW still shows which of the repeated hour's two the next one is.
            hour = row.hour("hour", leg)
            if mw:
                yield _Entry(row, column, hour, leg, mw, price)


def _check(entry: _Entry, market: MarketView) -> None:
    row, hour, first = entry.row, entry.hour, hour_number(market.first_hour)
    if not 0 <= hour - first < market.rules.horizon_hours:
        span = f"{hour_name(market.first_hour)} to {hour_name(market.hours[-1])}"
        raise row.error(
            "hour", f"{hour_name(hour_start(hour))} is not open; the open hours are {span}"
        )
    if not market.can_trade((entry.leg,))[hour - first]:
        raise row.error("hour", f"has no zone {entry.leg.zone}")
    try:
        megawatts(entry.column, 0, market.rules.max_bid_mw).one(entry.mw)
        PRICE.one(entry.limit or 0)
    except Refused as refusal:
        raise row.error(refusal.field or "", refusal.reason) from None


def _strip(entries: dict[int, _Entry]) -> Strip:
    first = entries[min(entries)]
    span = [entries.get(hour) for hour in range(min(entries), max(entries) + 1)]
    limit = None if first.limit is None else [(x or first).limit or 0.0 for x in span]
    return Strip(first.leg, hour_start(min(entries)), [x.mw if x else 0.0 for x in span], limit)
