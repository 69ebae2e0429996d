"""A table of meter readings, checked in full before any of it is sent."""

import re
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from clients.operator import OperatorClient
from exchange.protocol.base.hours import (
    HOUR,
    INTERVAL,
    hour_name,
    interval_number,
    interval_start,
)
from exchange.protocol.base.units import MAX_MW
from exchange.protocol.messages import Refused
from exchange.protocol.resource_requests import Reading, Readings
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from replay.io.errors import InputError
from replay.io.tables import Row, TableFile, fold
from replay.io.tables.dated import DatedTable, Period, Quantity
from replay.io.tables.resampling import in_whole_kw, is_whole, overlaps, report_conversion

# With the longest names and numbers, this many readings fit in one request.
_BATCH_LENGTH = 600
_SLIGHT = 1e-9

# By interval: its last row, the share of it that has readings, and what they add to its MW.
_Parts = dict[int, tuple[Row, float, float]]


async def send_meters(file: TableFile, url: str, token: str) -> int:
    """Return how many readings were taken."""
    async with OperatorClient(url, token) as operator_client:
        market, account, sent = operator_client.market, operator_client.account, 0
        if not market.rules.real_time:
            raise InputError("this market has no real time, and so takes no readings")
        listed = (*(x.resource for x in account.resources), *account.meters)
        if not (resources := {x.name: x for x in listed}):
            raise InputError("you have no registered resource, and read no other's meter")
        stop = interval_number(market.dispatched.time) + 1 if market.dispatched else 0
        taken = range(interval_number(account.readings_from), stop)
        for readings in _batches(
            read_meters(file, resources, taken, market.rules, operator_client.trader.name)
        ):
            try:
                await operator_client.file(Readings(secrets.token_hex(8), readings))
            except Refused as refusal:
                index = re.search(r"\d+", refusal.field or "")
                place = f"{file}, {readings[int(index[0])].resource}" if index else file
                done = f"{sent:,} readings had been taken, and may be sent again"
                raise InputError(f"{place}: {refusal.reason}; {done}") from None
            sent += len(readings)
    return sent


def read_meters(
    file: TableFile, resources: Mapping[str, Resource], taken: range, rules: Rules, sender: str
) -> dict[str, dict[int, float]]:
    """MW by resource and interval. `taken` are the intervals that the exchange takes readings for.
    A row has a resource and its quantity, or else a quantity for each resource that heads a column.
    """
    dated = DatedTable(file, [], ["resource", "mw", *resources])
    is_long = dated.table.index("resource") is not None
    columns = {"": dated.only_quantity(["resource"])} if is_long else dated.quantities(resources)
    periods = dated.periods(INTERVAL, lambda row: fold(row.get("resource")))
    faults, parts = dated.all_faults(), defaultdict[str, _Parts](dict)
    for period in periods:
        for name, quantity in columns.items():
            with faults.noting():
                resource = resources[name or period.row.one_of("resource", resources)]
                mw = _reading_mw(period, quantity, resource, rules, sender)
                _spread(dated, period, resource.name, mw, parts[resource.name], taken)
    faults.stop()
    for name, own in parts.items():
        for interval, (row, share, _) in own.items():
            if share < 1 - _SLIGHT:
                when = hour_name(interval_start(interval))
                reason = f"{name} has a reading for only part of the ten minutes from {when}"
                faults.add(row.error(dated.heading, f"{reason}; add the row next to it"))
    faults.stop()
    # An hour's reading has always stood for its six intervals, and needs no word.
    if not all(is_whole(x, HOUR) for x in periods) or fold(dated.heading) != "hour":
        report_conversion(dated.table.name, periods, INTERVAL)
    found = {}
    for name, own in parts.items():
        intervals = sorted(own)
        found[name] = dict(
            zip(intervals, in_whole_kw([own[x][2] for x in intervals]).tolist(), strict=True)
        )
    return found


def _reading_mw(
    period: Period, quantity: Quantity, resource: Resource, rules: Rules, sender: str
) -> float:
    # The exchange of an older edition would believe a load's kW as MW.
    strict = replace(rules, backed_schedules=True)
    low, high = resource.meter_range_mw(strict, by_owner=resource.participant == sender)
    # A retired resource's readings are checked against the registration that it ran under.
    low, high = (low, high) if resource.mw else (-MAX_MW, MAX_MW)
    if not low <= (mw := quantity.mw(period)) <= high:
        bound = f"less than {low:g}" if mw < low else f"more than {high:g}"
        if mw > high and quantity.unit.name == "MW":
            remedy = period.row.table.file.conventions.remedy("unit", "kW", "kWh")
            bound += f"; if it is not in MW, {remedy}"
        raise period.row.error(quantity.heading, f"{quantity.shown(period, mw)} is {bound}")
    return mw


def _spread(
    dated: DatedTable, period: Period, name: str, mw: float, parts: _Parts, taken: range
) -> None:
    row = period.row
    for interval, share in overlaps(period, INTERVAL):
        if not taken:
            raise row.error(dated.heading, "no interval has been dispatched yet")
        if interval not in taken:
            start, end = (hour_name(interval_start(x)) for x in (taken[0], taken[-1]))
            raise row.error(dated.heading, f"readings are taken from {start} to {end}")
        _, before, before_mw = parts.get(interval, (row, 0.0, 0.0))
        if before + share > 1 + _SLIGHT:
            raise row.error(dated.heading, f"{name} has two readings for {dated.text(row)}")
        parts[interval] = row, before + share, before_mw + share * mw


def _batches(mw: Mapping[str, Mapping[int, float]]) -> Iterator[list[Reading]]:
    """In order of time, so that an hour is settled again as few times as can be."""
    dated = sorted((interval, name, x) for name, own in mw.items() for interval, x in own.items())
    readings = [Reading(name, interval_start(interval), [x]) for interval, name, x in dated]
    return (readings[i : i + _BATCH_LENGTH] for i in range(0, len(readings), _BATCH_LENGTH))
