"""How much of each reserve service to buy, from options or a table."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from exchange.protocol.base.names import hint
from exchange.protocol.base.units import MAX_MW, to_kw
from replay.io.errors import InputError
from replay.io.tables import Table, TableFile, fold
from replay.studies.reserves.bids import (
    BidTable,
    HourName,
    find_service,
    row_hours,
    row_service,
    unknown_service,
)

# A service and a zone, which is empty for the whole system.
ReserveMarket = tuple[str, str]
RequiredKw = dict[ReserveMarket, int]


def read_requirements(
    options: Sequence[str], file: TableFile | None, bids: BidTable
) -> dict[HourName, RequiredKw]:
    """The kW for each hour to study, in order."""
    if bool(options) == (file is not None):
        raise InputError("give either --require SERVICE=MW or --requirements FILE")
    by_hour = _from_table(file, bids) if file else {None: _from_options(options, bids)}
    if not any(kw for required_kw in by_hour.values() for kw in required_kw.values()):
        raise InputError(f"{file or '--require'}: no requirement is above 0 MW")
    if None in by_hour:
        by_hour = dict.fromkeys(bids.by_hour, by_hour[None])
    return dict(sorted(by_hour.items(), key=lambda item: (len(item[0] or ""), item[0])))


def _from_options(options: Sequence[str], bids: BidTable) -> RequiredKw:
    required_kw: RequiredKw = {}
    for option in options:

        def error(column: str, reason: str, option: str = option) -> InputError:
            return InputError(f"--require {option}: {reason}")

        market, equals, amount = option.rpartition("=")
        name, _, zone = market.partition(":")
        if not equals:
            raise error("mw", "write it like spinning=500, or spinning:NP15=200 for a zone")
        if (service := find_service(name)) is None:
            raise error("service", unknown_service(name))
        try:
            mw = float(amount)
        except ValueError:
            mw = math.nan
        if not 0 <= mw <= MAX_MW:
            raise error("mw", f"{amount!r} is not MW from 0 to {MAX_MW}, written like 1234.5")
        required_kw[_new_market(service, zone.strip(), required_kw, bids, error)] = to_kw(mw)
    return required_kw


def _from_table(file: TableFile, bids: BidTable) -> dict[HourName, RequiredKw]:
    table = Table(file, ["service", "mw"], ["hour", "zone"])
    by_hour: dict[HourName, RequiredKw] = defaultdict(dict)
    for row, hour in zip(table, row_hours(table), strict=True):
        if hour and hour not in bids.by_hour and None not in bids.by_hour:
            raise row.error("hour", f"no bid in {bids.path} is for {row.text('hour')}")
        market = _new_market(row_service(row), row.get("zone"), by_hour[hour], bids, row.error)
        by_hour[hour][market] = to_kw(row.number("mw", 0, MAX_MW))
    return by_hour


def _new_market(
    service: str,
    zone: str,
    earlier: RequiredKw,
    bids: BidTable,
    error: Callable[[str, str], InputError],
) -> ReserveMarket:
    if zone and fold(zone) not in bids.zones:
        choices = hint(zone, bids.zones.values()) if bids.zones else "it names no zones"
        raise error("zone", f"no bid in {bids.path} is in {zone!r}; {choices}")
    zone = zone and bids.zones[fold(zone)]
    if (service, zone) in earlier:
        raise error("service", f"{service}{zone and f' in {zone}'} is required twice")
    if any(other == service and bool(where) != bool(zone) for other, where in earlier):
        raise error("zone", f"{service} is required both by zone and for the whole system")
    return service, zone
