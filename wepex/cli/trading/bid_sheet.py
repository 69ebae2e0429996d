"""A trader's table of quantities by hour, checked in full and made into the fewest strips."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from clients.view import MarketView
from exchange.core.base.fields import PRICE, megawatts, read_hour
from exchange.protocol.base.hours import HOUR, hour_number, hour_start
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Energy, Side
from replay.io.errors import Faults, InputError
from replay.io.tables import Row, TableFile, fold
from replay.io.tables.dated import DatedTable, Period, Quantity
from replay.io.tables.resampling import in_whole_kw, is_whole, overlaps, report_conversion
from replay.io.tables.units import split_heading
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
    dated = DatedTable(file, [], [*_COLUMNS, *market.zones])
    table, entries = dated.table, _entries(dated, market, side, zone, limit)
    # Bids for one hour at several limits go into separate strips.
    layers: defaultdict[tuple[Energy, bool], list[dict[int, _Entry]]] = defaultdict(list)
    faults = Faults()
    for entry in entries:
        try:
            check_strip(_strip({entry.hour: entry}), market, timezone)
        except Refused as refusal:
            columns = {"mw": entry.column, "hour": dated.heading}
            field = refusal.field or ""
            faults.add(entry.row.error(columns.get(field, field), refusal.reason))
        hour = entry.hour
        strips = layers[entry.leg, entry.limit is None]
        if all(hour in strip for strip in strips):
            strips.append({})
        next(strip for strip in strips if hour not in strip)[hour] = entry
    faults.stop()
    if not layers:
        raise InputError(f"{table.name}: has no quantity to bid")
    return [_strip(entries) for strips in layers.values() for entries in strips]


def _entries(
    dated: DatedTable, market: MarketView, side: Side | None, zone: str | None, limit: float | None
) -> list[_Entry]:
    """One for each hour, leg and limit, with the energy of all the rows that touch that hour."""
    table, columns = dated.table, _quantities(dated, market, side, zone, limit)
    # A row of 0 MW still shows which of the repeated hour's two the next one is.
    periods = dated.periods(HOUR, lambda row: (fold(row.get("zone")), fold(row.get("side"))))
    faults, by_terms = dated.all_faults(), dict[object, list[tuple[Period, _Entry]]]()
    for period in periods:
        for where, quantity in columns.items():
            with faults.noting():
                row = period.row
                leg = Energy(
                    side or read_side(row), where or zone or row.one_of("zone", market.zones)
                )
                row.number(quantity.heading, low=0, default=0 if where else None)
                mw = quantity.mw(period, default=0)
                price = _limit(row) if table.index("price") is not None else limit
                for hour, share in overlaps(period, HOUR) if mw else ():
                    parts = by_terms.setdefault((leg, price, hour), [])
                    for other in (
                        x for x, _ in parts if x.start < period.end and period.start < x.end
                    ):
                        raise row.error(
                            dated.heading, f"{other.row.label} has a bid on the same terms"
                        )
                    parts.append(
                        (period, _Entry(row, quantity.heading, hour, leg, mw * share, price))
                    )
    faults.stop()
    report_conversion(table.name, periods, HOUR)
    is_plain = all(is_whole(x, HOUR) for x in periods)
    is_plain &= all(x.unit.name == "MW" for x in columns.values())
    entries = [own[0][1]._replace(mw=sum(x.mw for _, x in own)) for own in by_terms.values()]
    return entries if is_plain else _in_whole_kw(entries)


def _in_whole_kw(entries: list[_Entry]) -> list[_Entry]:
    by_terms: defaultdict[object, list[_Entry]] = defaultdict(list)
    for entry in sorted(entries, key=lambda x: x.hour):
        by_terms[entry.leg, entry.limit].append(entry)
    return [
        entry._replace(mw=mw)
        for own in by_terms.values()
        for entry, mw in zip(own, in_whole_kw([x.mw for x in own]).tolist(), strict=True)
        if mw
    ]


def _quantities(
    dated: DatedTable, market: MarketView, side: Side | None, zone: str | None, limit: float | None
) -> dict[str, Quantity]:
    """By zone, or with no key where one column has the quantities of all."""
    table = dated.table
    has = {column for column in _COLUMNS if table.index(column) is not None}
    zones = set(map(fold, market.zones))
    headings = [(fold(x), *split_heading(x)) for x in dated.other_headings]
    is_long = any(unit and not {x, fold(name)} & zones for x, name, unit in headings)
    if is_long and not zones & set(map(fold, table.file.conventions.columns)):
        columns = {"": dated.only_quantity(["zone", "side", "price"])}
    else:
        found = dated.quantities(market.zones, ["side", "price"])
        columns = {name: x for name, x in found.items() if zone in (None, name)}
    for column, given in (("side", side), ("zone", zone), ("price", limit)):
        if column in has and given is not None:
            raise table.heading_error(column, "is given in the command too; leave one out")
    if "side" not in has and side is None:
        raise InputError(f"{table.name}: has no side column, so say buy or sell in the command")
    if "" in columns and "zone" not in has and zone is None:
        raise InputError(f"{table.name}: has no zone column, so name the zone in the command")
    return columns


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
