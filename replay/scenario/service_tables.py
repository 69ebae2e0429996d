"""The service markets' tables: services.csv, regions.csv and requirements.csv."""

from dataclasses import dataclass

from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.names import hint, name_fault
from exchange.protocol.base.units import MAX_MW
from exchange.protocol.services import (
    LOCAL,
    SERVICES,
    SYSTEM,
    ServiceMarket,
    ServiceName,
    market_name,
)
from replay.io.errors import InputError
from replay.io.tables import Row, Table, fold
from replay.scenario.folder import Folder
from replay.scenario.settings import Settings


@dataclass(frozen=True)
class Services:
    """The service markets. `required_mw`, by market name and hour, overrides the rules."""

    markets: tuple[ServiceMarket, ...]
    required_mw: dict[str, dict[int, float]]


def read_services(folder: Folder, settings: Settings) -> Services:
    """A reserve that services.csv does not list has one market, for the whole system."""
    regions = _regions(folder, settings.zones)
    listed: list[ServiceMarket] = []
    if folder.has("services"):
        for row in folder.table("services", ["service"], ["region", "mw", "load_share"]):
            market = _market(row, regions)
            for other in listed:
                if any(other.serves(market.service, x) for x in market.zones or settings.zones):
                    reason = f"overlaps the region {other.region}, which has {market.service} too"
                    raise row.error("region", reason)
            listed.append(market)
    # A misspelt row would otherwise leave its zone out of the region without a word.
    if unused := regions.keys() - {SYSTEM, *settings.zones, *(x.region for x in listed)}:
        raise InputError(f"{folder.file('regions')}: services.csv has no market in {min(unused)}")
    named = {market.service for market in listed}
    usual = [ServiceMarket(x, SYSTEM) for x in SERVICES if x not in named and x not in LOCAL]
    markets = tuple(sorted(listed + usual, key=lambda market: SERVICES.index(market.service)))
    required_mw = _requirements(folder, markets, settings.hours)
    return Services(markets, required_mw) if settings.market.real_time else Services((), {})


def service_name(row: Row, column: str, text: str) -> ServiceName:
    if (name := fold(text.replace("-", " "))) not in SERVICES:
        raise row.error(column, f"{text!r} is unknown; {hint(name, SERVICES)}")
    return name


def _regions(folder: Folder, zones: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    own: dict[str, tuple[str, ...]] = {}
    taken = {name.casefold() for name in (SYSTEM, *zones)}
    for row in folder.table("regions", ["region", "zone"], []) if folder.has("regions") else ():
        region, zone = row.text("region"), row.one_of("zone", zones)
        region = next((name for name in own if name.casefold() == region.casefold()), region)
        if fault := "is a region already" if region.casefold() in taken else name_fault(region):
            raise row.error("region", f"{region}: {fault}")
        if zone in own.get(region, ()):
            raise row.error("zone", f"{zone} is in {region} already")
        own[region] = (*own.get(region, ()), zone)
    return {zone: (zone,) for zone in zones} | {SYSTEM: ()} | own


def _market(row: Row, regions: dict[str, tuple[str, ...]]) -> ServiceMarket:
    service = service_name(row, "service", row.text("service"))
    region = row.one_of("region", regions) if row.get("region") else SYSTEM
    mw = row.number("mw", 0, MAX_MW) if row.get("mw") else None
    share = row.number("load_share", 0, 1) if row.get("load_share") else None
    return ServiceMarket(service, region, regions[region], mw, share)


def _requirements(
    folder: Folder, markets: tuple[ServiceMarket, ...], needed: range
) -> dict[str, dict[int, float]]:
    if not folder.has("requirements"):
        return {}
    required_mw: dict[str, dict[int, float]] = {}
    file = folder.file("requirements")
    for row in Table(file, ["hour", "service", "mw"], ["region"]):
        service = service_name(row, "service", row.text("service"))
        regions = [market.region for market in markets if market.service == service]
        if not regions:
            raise row.error("service", f"{service} has no market; list it in services.csv")
        is_system_wide = SYSTEM in regions and not row.get("region")
        region = SYSTEM if is_system_wide else row.one_of("region", regions)
        by_hour = required_mw.setdefault(market_name(service, region), {})
        if (hour := row.hour("hour", (service, region))) in by_hour:
            raise row.error("hour", f"{row.text('hour')} appears twice for this service and region")
        by_hour[hour] = round(row.number("mw", 0, MAX_MW), 3)
    if required_mw and not any(hour in needed for hours in required_mw.values() for hour in hours):
        start = hour_name(hour_start(needed.start))
        raise InputError(
            f"{file}: has no row for any of the scenario's hours, which start at {start}"
        )
    return required_mw
