"""The reserve study's input: the bids for capacity, and how much of each service to buy."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.names import hint
from exchange.protocol.base.units import MAX_MW, MAX_PRICE, to_cents, to_kw
from exchange.protocol.services import LADDER
from replay.io.errors import InputError
from replay.io.tables import Row, Table, TableFile, fold

# In the order of clearing. Downward regulation has no quality, and no share in upward capacity.
QUALITIES: dict[str, int | None] = {x: i for i, x in enumerate(LADDER)} | {"regulation_down": None}
_SPELLINGS = {service.replace("_", ""): service for service in QUALITIES} | {
    "regup": "regulation_up",
    "spin": "spinning",
    "nonspin": "non_spinning",
    "regdown": "regulation_down",
}

# A time or a number, as the results show it. None stands for every hour.
HourName = str | None
# A service and a zone, which is empty for the whole system.
ReserveMarket = tuple[str, str]
RequiredKw = dict[ReserveMarket, int]


class ReserveBid(NamedTuple):
    """A step of a resource's bid for one service."""

    resource: str
    service: str
    zone: str
    cents: int
    energy_cents: int | None
    kw: int


class BidTable:
    """The bids by hour. A resource's rows for one service and hour are steps, which add up."""

    def __init__(self, path: TableFile) -> None:
        self.path = path
        required = ["resource", "service", "mw", "capacity_price"]
        table = Table(path, required, ["energy_price", "hour", "zone"])
        if not table.rows:
            raise InputError(f"{path}: has no bids")
        is_zonal = any(row.get("zone") for row in table)
        services = [_row_service(row) for row in table]
        self.energy_services = {
            service
            for row, service in zip(table, services, strict=True)
            if row.get("energy_price") and QUALITIES[service] is not None
        }
        self.zones: dict[str, str] = {}  # By `fold`.
        self._resources: dict[str, tuple[str, str, str]] = {}
        by_hour = defaultdict(list)
        for row, service, hour in zip(table, services, _row_hours(table), strict=True):
            resource, zone = self._resource(row, row.text("zone") if is_zonal else "")
            cents = to_cents(row.number("capacity_price", 0, MAX_PRICE))
            kw = to_kw(row.number("mw", 0, MAX_MW))
            energy_cents = self._energy(row, service)
            by_hour[hour].append(ReserveBid(resource, service, zone, cents, energy_cents, kw))
        # Sorted, so that ties do not turn on the order of the rows.
        self.by_hour: dict[HourName, list[ReserveBid]] = {
            hour: sorted(bids) for hour, bids in by_hour.items()
        }

    def _resource(self, row: Row, zone: str) -> tuple[str, str]:
        """Its name and its zone's, as they were first spelt."""
        name, zone = row.text("resource"), zone and self.zones.setdefault(fold(zone), zone)
        name, home, first = self._resources.setdefault(fold(name), (name, zone, row.label))
        if zone != home:
            raise row.error("zone", f"{first} puts {name} in {home}")
        return name, zone

    def _energy(self, row: Row, service: str) -> int | None:
        if service not in self.energy_services:
            return None
        if not row.get("energy_price"):
            raise row.error("energy_price", f"is empty, though other {service} bids have one")
        return to_cents(row.number("energy_price", -MAX_PRICE, MAX_PRICE))


def _find_service(text: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\W_]|reserves?$", "", fold(text)))


def _unknown_service(text: str) -> str:
    # All are listed, since the nearest spelling of "regulation" is only half the answer.
    return f"{text!r} is not a service; the choices are {', '.join(QUALITIES)}"


def _row_service(row: Row) -> str:
    if (service := _find_service(row.text("service"))) is None:
        raise row.error("service", _unknown_service(row.text("service")))
    return service


def _row_hours(table: Table) -> list[HourName]:
    """Every row has a number, or every row a time, or none has an hour."""
    first = next((row.get("hour") for row in table if row.get("hour")), None)
    if first is None:
        return [None] * len(table.rows)
    if re.fullmatch(r"[0-9]+([.,]0*)?", first):
        return [_hour_number(row) for row in table]
    hours = (
        row.hour("hour", tuple(map(row.get, ("resource", "service", "zone")))) for row in table
    )
    return [hour_name(hour_start(hour)) for hour in hours]


def _hour_number(row: Row) -> str:
    if (number := row.number("hour", 0)) % 1:
        raise row.error("hour", f"{row.text('hour')} is not a whole number")
    return str(int(number))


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
        if (service := _find_service(name)) is None:
            raise error("service", _unknown_service(name))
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
    for row, hour in zip(table, _row_hours(table), strict=True):
        if hour and hour not in bids.by_hour and None not in bids.by_hour:
            raise row.error("hour", f"no bid in {bids.path} is for {row.text('hour')}")
        market = _new_market(_row_service(row), row.get("zone"), by_hour[hour], bids, row.error)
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
