"""The columns of resources.csv that say which services a resource can provide."""

import re

from msgspec.structs import replace

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.resources import (
    MAX_START_MINUTES,
    Resource,
    certification_fault,
    usual_services,
)
from exchange.protocol.services import SERVICES
from replay.io.tables import Row
from replay.scenario.service_tables import service_name

ABILITY_COLUMNS = [
    "ramp_mw_per_min",
    "start_minutes",
    "services",
    "reactive_mvar",
    "unit_mw",
    "hydro",
]


def read_abilities(row: Row, resource: Resource) -> Resource:
    ramp, unit_mw = (
        row.number(column, 0, MAX_MW) if row.get(column) else None
        for column in ("ramp_mw_per_min", "unit_mw")
    )
    start_minutes = row.number("start_minutes", 0, MAX_START_MINUTES, default=0.0)
    if not start_minutes.is_integer():
        raise row.error("start_minutes", "must be a whole number")
    mvar = row.number("reactive_mvar", 0, MAX_MW, default=0.0)

    services = usual_services(resource.kind, mvar)
    if text := row.get("services"):
        words = [] if text.casefold() == "none" else re.findall(r"[^\s,;+|]+", text)
        listed = {service_name(row, "services", word) for word in words}
        services = tuple(service for service in SERVICES if service in listed)
    if fault := certification_fault(resource.kind, services):
        raise row.error("services", fault)
    if "reactive" in services and not mvar:
        raise row.error("reactive_mvar", "reactive support needs a range")
    return replace(
        resource,
        ramp_mw_per_min=ramp,
        start_minutes=int(start_minutes),
        services=services,
        reactive_mvar=mvar,
        unit_mw=unit_mw,
        hydro=row.flag("hydro", default=False),
    )
