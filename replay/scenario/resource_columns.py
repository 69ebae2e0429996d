"""The columns of resources.csv for services, for commitment and for stores of energy."""

import math
import re
from collections.abc import Sequence

from msgspec.structs import replace

from clients.plant import Commitment, Store
from exchange.protocol.base.history import KEPT_HOURS
from exchange.protocol.base.units import MAX_MW, MAX_MWH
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
COMMITMENT_COLUMNS = ["min_mw", "no_load_cost", "start_cost", "min_up_hours", "min_down_hours"]
STORE_COLUMNS = ["storage_mwh", "initial_mwh", "charge_mw", "efficiency", "flow_mw"]
STORE_TYPES = ("storage", "hydro", "flexible_load")
_MAX_COST_USD = 10**8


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


def read_commitment(row: Row, kind: str) -> Commitment | None:
    if kind != "generator":
        refuse_columns(row, COMMITMENT_COLUMNS, f"is for a generator, not for {kind}")
        return None
    min_mw = round(row.number("min_mw", 0, row.number("mw"), default=0.0), 3)
    costs = [row.number(x, 0, _MAX_COST_USD, default=0.0) for x in COMMITMENT_COLUMNS[1:3]]
    up, down = (
        max(math.ceil(row.number(x, 0, KEPT_HOURS - 1, default=1.0)), 1)
        for x in COMMITMENT_COLUMNS[3:]
    )
    if not min_mw:
        if any(costs) or up > 1 or down > 1:
            reason = "a unit with such costs or times needs a minimum load, to tell on from off"
            raise row.error("min_mw", reason)
        return None
    ramp = row.number("ramp_mw_per_min", 0, MAX_MW, default=math.inf)
    return Commitment(min_mw, costs[0], costs[1], up, down, 60 * ramp)


def read_store(row: Row, kind: str) -> Store | None:
    if kind not in STORE_TYPES:
        refuse_columns(row, STORE_COLUMNS, f"is for {', '.join(STORE_TYPES)}, not for {kind}")
        return None
    unused = {
        "storage": ["flow_mw", "shape", "price"],
        "hydro": ["charge_mw", "efficiency", "price"],
        "flexible_load": ["charge_mw", "efficiency"],
    }
    refuse_columns(row, [*unused[kind], "forecast_error"], f"means nothing for {kind}")
    if row.flag("must_take", default=False):
        raise row.error("must_take", f"means nothing for {kind}")
    mw, mwh = row.number("mw", 0, MAX_MW), row.number("storage_mwh", 0, MAX_MWH)
    initial_mwh = row.number("initial_mwh", 0, mwh, default=mwh / 2)
    if kind != "storage":
        return Store(*((mw, 0.0) if kind == "hydro" else (0.0, mw)), mwh, initial_mwh)
    if 1 < row.number("efficiency") <= 100:
        raise row.error("efficiency", "is a fraction, such as 0.85, not a percentage")
    charge_mw = row.number("charge_mw", 0, MAX_MW, default=mw)
    if not (mw and charge_mw):
        raise row.error("charge_mw" if mw else "mw", "must be more than zero for storage")
    return Store(mw, charge_mw, mwh, initial_mwh, row.number("efficiency", 0.01, 1))


def refuse_columns(row: Row, columns: Sequence[str], reason: str) -> None:
    """A zero is as good as an empty cell, since spreadsheets fill columns with them."""
    for column in columns:
        if row.get(column).strip("0.,"):
            raise row.error(column, reason)
