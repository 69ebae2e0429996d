"""A trader's table of quantities by hour, checked in full and made into the fewest strips."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from clients.view import MarketView
from exchange.core.base.fields import PRICE, megawatts, read_hour
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Energy, Side
from replay.io.errors import InputError
from replay.io.tables import Row, Table, TableFile
from replay.streams.formats.columns import read_side

_COLUMNS = ("zone", "side", "mw", "price")


class SheetStrip(NamedTuple):
    """A strip to bid, with its MW and any limits for each hour from `hour`."""

    leg: Energy
    hour: datetime
    mw: list[float]
    limit: list[float] | None


class _Entry(NamedTuple):
    """One hour's quantity in the table, and the cell that it came from."""

    row: Row
    column: str
    hour: int
    leg: Energy
    mw: float
    limit: float | None


def read_bid_sheet(
    file: TableFile,
    market: MarketView,
    timezone: ZoneInfo,
    side: Side | None,
    zone: str | None,
    limit: float | None,
) -> list[SheetStrip]:
    """`side`, `zone` and `limit` stand in for columns that the table lacks."""
    table = Table(file, ["hour"])
    # Bids for one hour at several limits go into separate strips.
    layers: defaultdict[tuple[Energy, bool], list[dict[int, _Entry]]] = defaultdict(list)
    for entry in _entries(table, market, side, zone, limit):
        try:
            check_strip(_strip({entry.hour: entry}), market, timezone)
        except Refused as refusal:
            column = entry.column if refusal.field == "mw" else refusal.field
            raise entry.row.error(column or "", refusal.reason) from None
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
            price = _limit(row) if "price" in has else limit
            # A row of 0 MW still shows which of the repeated hour's two the next one is.
            hour = row.hour("hour", leg)
            if mw:
                yield _Entry(row, column, hour, leg, mw, price)


def _limit(row: Row) -> float | None:
    # A file that was cut short must not bid with no limit.
    if row.table.unit == "line" and len(row.cells) <= (row.table.index("price") or 0):
        raise row.error("price", "is missing; for a bid at the market, give an empty cell")
    return row.number("price") if row.get("price") else None


def local(hour: datetime, timezone: ZoneInfo) -> str:
    return f"{hour.astimezone(timezone):%a %Y-%m-%d %H:%M %Z}"


def check_strip(strip: SheetStrip, market: MarketView, timezone: ZoneInfo) -> None:
    """Raises Refused as the exchange would, but with the market's own times."""
    leg, start, first = strip.leg, read_hour(strip.hour), hour_number(market.first_hour)
    exists = market.can_trade((leg,))
    for hour, mw in enumerate(strip.mw, start):
        when = local(hour_start(hour), timezone)
        if not 0 <= hour - first < len(exists):
            span = " to ".join(local(market.hours[i], timezone) for i in (0, -1))
            raise Refused("invalid_hour", "hour", f"{when} is not open; the open hours are {span}")
        if mw and not exists[hour - first]:
            raise Refused("unknown_zone", "hour", f"{when} has no zone {leg.zone}")
        megawatts("mw", 0, market.rules.max_bid_mw).one(mw)
    for limit in strip.limit or ():
        PRICE.one(limit)
    if not any(strip.mw):
        raise Refused("invalid_quantity", "mw", "must be more than 0 in some hour")


def _strip(entries: dict[int, _Entry]) -> SheetStrip:
    first = entries[min(entries)]
    span = [entries.get(hour) for hour in range(min(entries), max(entries) + 1)]
    limit = None if first.limit is None else [(x or first).limit or 0.0 for x in span]
    mw = [x.mw if x else 0.0 for x in span]
    return SheetStrip(first.leg, hour_start(min(entries)), mw, limit)
