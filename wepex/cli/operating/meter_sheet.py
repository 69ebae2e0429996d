"""A table of meter readings, checked in full before any of it is sent."""

import re
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping

from clients.operator import OperatorClient
from exchange.protocol.base.hours import (
    INTERVALS_PER_HOUR,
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
from replay.io.tables import Table, TableFile

# With the longest names and numbers, this many readings fit in one request.
_BATCH_LENGTH = 600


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
    A row has the `time` of one interval, or an `hour` whose six intervals all get its MW."""
    table = Table(file, ["resource", "mw"], ["time", "hour"])
    keys = [key for key in ("time", "hour") if table.index(key) is not None]
    if len(keys) != 1:
        raise table.heading_error("time", "the header needs either this or hour")
    if not table.rows:
        raise InputError(f"{file}: has no rows under its header")
    [key], mw = keys, defaultdict[str, dict[int, float]](dict)
    for row in table:
        name = row.one_of("resource", resources)
        if key == "time":
            first, count = row.interval(key, name), 1
        else:
            first, count = row.hour(key, name) * INTERVALS_PER_HOUR, INTERVALS_PER_HOUR
        intervals = range(first, first + count)
        if intervals[0] not in taken or intervals[-1] not in taken:
            if not taken:
                raise row.error(key, "no interval has been dispatched yet")
            start, end = (hour_name(interval_start(x)) for x in (taken[0], taken[-1]))
            raise row.error(key, f"readings are taken from {start} to {end}")
        if first in mw[name]:
            raise row.error(key, f"{name} has two readings for {row.text(key)}")
        # A retired resource's readings are checked against the registration that it ran under.
        resource = resources[name]
        low, high = resource.meter_range_mw(rules, by_owner=resource.participant == sender)
        low, high = (low, high) if resource.mw else (-MAX_MW, MAX_MW)
        reading_mw = round(row.number("mw", low, high), 3)
        mw[name].update(dict.fromkeys(intervals, reading_mw))
    return mw


def _batches(mw: Mapping[str, Mapping[int, float]]) -> Iterator[list[Reading]]:
    """In order of time, so that an hour is settled again as few times as can be."""
    dated = sorted((interval, name, x) for name, own in mw.items() for interval, x in own.items())
    readings = [Reading(name, interval_start(interval), [x]) for interval, name, x in dated]
    return (readings[i : i + _BATCH_LENGTH] for i in range(0, len(readings), _BATCH_LENGTH))
