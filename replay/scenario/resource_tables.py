"""The resources' tables: resources.csv and costs.csv, with their profiles."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import cast

import numpy as np
from msgspec.structs import replace

from clients.plant import Commitment, Profile, Store
from exchange.protocol.base.history import KEPT_HOURS
from exchange.protocol.base.hours import HOUR, INTERVAL
from exchange.protocol.base.names import name_fault
from exchange.protocol.base.units import MAX_MW, MAX_MWH, MAX_PRICE, FloatArray
from exchange.protocol.resources import (
    MAX_START_MINUTES,
    Resource,
    ResourceKind,
    certification_fault,
    usual_services,
)
from exchange.protocol.resources import Resource as Registration
from exchange.protocol.services import SERVICES
from iso.network.zones import Network
from replay.io.errors import Faults, caution
from replay.io.tables import Row
from replay.scenario.folder import Folder, named_rows
from replay.scenario.model import ScenarioResource
from replay.scenario.profiles import (
    ActualMw,
    HourlyMw,
    NoisyForecast,
    read_shapes,
)
from replay.scenario.series import DatedMw, read_series
from replay.scenario.service_tables import service_name
from replay.scenario.settings import Settings

# A series this many times a resource's MW is likely to be in another unit.
_DOUBTED_TIMES = 100
ARBITRAGEUR = "arbitrageur"
VALUE_OF_LOST_LOAD = 999.0

# Each type of resource, and the kind that the ISO knows it as.
_KINDS: dict[str, ResourceKind] = {
    "generator": "generator",
    "renewable": "renewable",
    "load": "load",
    "storage": "generator",
    "hydro": "generator",
    "flexible_load": "load",
}
ABILITY_COLUMNS = [
    "ramp_mw_per_min",
    "start_minutes",
    "services",
    "reactive_mvar",
    "unit_mw",
    "hydro",
]
COMMITMENT_COLUMNS = ["min_mw", "no_load_cost", "start_cost", "min_up_hours", "min_down_hours"]
STORE_COLUMNS = ["storage_mwh", "initial_mwh", "final_mwh", "charge_mw", "efficiency", "flow_mw"]
STORE_TYPES = ("storage", "hydro", "flexible_load")
_MAX_COST_USD = 10**8


def read_resources(
    folder: Folder, settings: Settings, network: Network | None
) -> tuple[ScenarioResource, ...]:
    tables = "resources", "costs", "shapes", "series", "actuals"
    if not (settings.series or any(map(folder.has, tables))):
        return ()
    optional = ["price", "shape", "bus", "owner", "must_run_mw", "must_take"]
    optional += ["forecast_error", "week_ahead_error", "supplied_by", *ABILITY_COLUMNS]
    optional += COMMITMENT_COLUMNS + STORE_COLUMNS
    table = folder.table("resources", ["resource", "type", "zone", "mw"], optional)
    rows = named_rows(table, "resource")
    if ARBITRAGEUR in rows:
        raise rows[ARBITRAGEUR].error("resource", "the built-in arbitrageur has this name")

    blocks: dict[str, list[Row]] = {name: [] for name in rows}
    if folder.has("costs"):
        for row in folder.table("costs", ["resource", "up_to_mw", "price"], []):
            blocks[row.one_of("resource", rows)].append(row)
    shapes = read_shapes(folder.file("shapes")) if folder.has("shapes") else {}
    types = {name: row.one_of("type", _KINDS) for name, row in rows.items()}
    most_mw = {
        name: row.number("mw", 0, MAX_MW) if types[name] in ("generator", "renewable") else MAX_MW
        for name, row in rows.items()
    }
    series = read_series(folder.dated_files("series"), HOUR, most_mw, settings)
    actuals = read_series(folder.dated_files("actuals"), INTERVAL, most_mw, settings)

    resources, faults = [], Faults()
    for name, row in rows.items():
        with faults.noting():
            profiles = _profiles(row, settings.timezone, shapes, series)
            own = blocks[name], profiles, actuals.get(name)
            resources.append(_resource(name, row, *own, settings, network))
            _check(resources[-1], rows, settings)
    faults.stop()
    used = {row.one_of("shape", shapes) for row in rows.values() if row.get("shape")}
    for shape in sorted(shapes.keys() - used):
        caution("No resource has the shape %s in resources.csv", shape)
    return _with_contracts(resources, rows)


def _check(resource: ScenarioResource, rows: dict[str, Row], settings: Settings) -> None:
    if resource.type != "load" and resource.curve[-1][1] >= settings.market.price_cap:
        caution("%s has costs at or above price_cap, at which it can never sell", resource.name)
    if len(resource.registrations) > 1:
        side = resource.registrations[1].name
        if fault := name_fault(side) or (side in rows and "another resource has that name"):
            reason = f"its charging is registered as {side}, but {fault}"
            raise rows[resource.name].error("resource", reason)


def _dated(name: str, series: dict[str, DatedMw]) -> tuple[FloatArray | None, range | None]:
    """Its own series if it has one, and the hours that every series covers. Beyond those, a load
    would lack its supply or a plant its load, so all resources stop."""
    if not series:
        return None, None
    spans = [x.periods for x in series.values()]
    span = range(max(x.start for x in spans), min(x.stop for x in spans))
    if (own := series.get(name)) is None:
        return None, span
    return own.mw[span.start - own.periods.start : span.stop - own.periods.start], span


def _resource(
    name: str,
    row: Row,
    blocks: list[Row],
    profiles: tuple[HourlyMw, HourlyMw],
    actuals: DatedMw | None,
    settings: Settings,
    network: Network | None,
) -> ScenarioResource:
    given_type, (profile, flow) = row.one_of("type", _KINDS), profiles
    kind, zone = _KINDS[given_type], row.one_of("zone", settings.zones)
    unit, store = _commitment(row, given_type), _store(row, given_type)
    curve, shares = _curve(row, given_type, blocks), _bus_shares(row, kind, zone, network)
    if not shares and settings.grid.needs_reference_case:
        raise row.error("bus", f"losses and loop flow need a bus for {name}")

    peak_mw = curve[-1][0] if kind == "generator" else min(profile.peak_mw, MAX_MW)
    if actuals is not None:
        if store is not None:
            raise row.error("type", f"{given_type} can have no column in actuals.csv")
        if kind == "load":
            peak_mw = max(peak_mw, float(actuals.mw.max()))
    peak_mw = round(peak_mw if store is None else row.number("mw"), 3)
    registration = _with_abilities(row, Registration(name, kind, zone, peak_mw, name, shares))
    registration = replace(
        registration,
        hydro=registration.hydro or given_type == "hydro",
        min_mw=unit.min_mw if unit else 0.0,
        energy_limited=store is not None,
    )

    must_run_mw, forecast = _must_run_mw(row, kind), cast(Profile, profile)
    flow_forecast: Profile = flow
    if given_type in ("generator", "storage") or must_run_mw:
        reason = "is for a load, an inflow, or a renewable that the ISO need not take"
        _refuse_columns(row, ["week_ahead_error"], reason)
    elif (error := row.number("week_ahead_error", 0, 1, default=0.0)) and store:
        flow_forecast = NoisyForecast(name, flow, math.inf, error)
    elif error:
        forecast = NoisyForecast(name, profile, peak_mw, error)
    actual = ActualMw(name, profile, row.number("forecast_error", 0, 1, default=0.0), actuals)
    owner = row.get("owner") or name
    return ScenarioResource(
        registration,
        curve,
        profile,
        actual,
        owner,
        must_run_mw,
        forecast,
        flow,
        flow_forecast,
        unit,
        store,
    )


def _with_contracts(
    resources: list[ScenarioResource], rows: dict[str, Row]
) -> tuple[ScenarioResource, ...]:
    """A load that is `supplied_by` a plant belongs to that plant's participant."""
    by_name, suppliers = {x.name: x for x in resources}, set()
    for load in resources:
        if not (row := rows[load.name]).get("supplied_by"):
            continue
        plant = by_name[row.one_of("supplied_by", by_name)]
        faults = {
            "is for a plain load": load.type != "load" or load.store is not None,
            f"{plant.name} is no generator or renewable": plant.type == "load" or plant.store,
            f"{plant.name} is in the same zone, so it needs no contract": plant.zone == load.zone,
            f"{plant.name} already supplies a load": plant.name in suppliers,
        }
        for reason, is_so in faults.items():
            if is_so:
                raise row.error("supplied_by", reason)
        suppliers.add(plant.name)
        registration = replace(load.registration, participant=plant.name)
        by_name[load.name] = dataclasses.replace(load, registration=registration)
    return tuple(by_name.values())


def _bus_shares(
    row: Row, kind: ResourceKind, zone: str, network: Network | None
) -> dict[str, float]:
    if network is None:
        if row.get("bus"):
            raise row.error("bus", "the scenario has no buses.csv")
        return {}
    names = network.case.buses.names
    if row.get("bus"):
        bus = row.one_of("bus", network.bus_index)
        if (home := network.zones[network.bus_index[bus]]) != zone:
            raise row.error("bus", f"{bus} is in zone {home}, not {zone}")
        return {bus: 1.0}
    inside = np.array(network.zones) == zone
    if kind != "load" and inside.sum() > 1:
        return {}
    options = (network.case.buses.load_mw, network.weights, 1.0)
    weights = next(inside * option for option in options if (inside * option).any())
    return {names[i]: float(weights[i] / weights.sum()) for i in np.flatnonzero(weights)}


def _must_run_mw(row: Row, kind: ResourceKind) -> float:
    must_run_mw = row.number("must_run_mw", 0, row.number("mw"), default=0.0)
    must_take = row.flag("must_take", default=False)
    if kind == "load" and (must_take or must_run_mw):
        raise row.error("must_take" if must_take else "must_run_mw", "is for plants, not loads")
    return math.inf if must_take else must_run_mw


def _profiles(
    row: Row, timezone: str, shapes: dict[str, FloatArray], series: dict[str, DatedMw]
) -> tuple[HourlyMw, HourlyMw]:
    """What it has available or wants, and its flow. A store's shape or series is for its flow."""
    name, given_type = row.text("resource"), row.one_of("type", _KINDS)
    dated_mw, span = _dated(name, series)
    shape = None
    if row.get("shape"):
        if dated_mw is not None:
            raise row.error("shape", f"{name} has a column in series.csv too; keep one of them")
        shape = shapes[row.one_of("shape", shapes)]
    mw = row.number("mw", 0, MAX_MW)
    if dated_mw is not None and 0 < _DOUBTED_TIMES * mw < dated_mw.max():
        doubt = f"its series reaches {dated_mw.max():g} MW, and its mw is {mw:g}"
        caution(
            "%s: %s; if the series is in kW, say so in its heading or with unit", row.place, doubt
        )
    if given_type not in STORE_TYPES:
        return HourlyMw(mw, timezone, shape, span, dated_mw), HourlyMw(0.0, timezone)
    if given_type == "storage" and dated_mw is not None:
        raise row.error("type", "storage has no flow, so it can have no column in series.csv")
    needs_no_flow = given_type == "storage" or dated_mw is not None
    flow_mw = row.number("flow_mw", 0, MAX_MW, default=0.0 if needs_no_flow else None)
    flow = HourlyMw(flow_mw, timezone, shape, span, dated_mw)
    return flow if given_type == "flexible_load" else HourlyMw(mw, timezone, span=span), flow


def _curve(row: Row, kind: str, blocks: list[Row]) -> tuple[tuple[float, float], ...]:
    if not blocks:
        if kind == "generator" and not row.get("price"):
            raise row.error("price", "a generator needs a price here, or rows in costs.csv")
        default = VALUE_OF_LOST_LOAD if _KINDS[kind] == "load" else 0.0
        price = row.number("price", -MAX_PRICE, MAX_PRICE, default)
        return ((row.number("mw") if _KINDS[kind] == "generator" else MAX_MW, price),)
    if kind != "generator":
        raise blocks[0].error("resource", f"only a generator has a cost curve, not a {kind}")
    if row.get("price"):
        raise row.error("price", "this generator has rows in costs.csv too; keep one of them")

    blocks = sorted(blocks, key=lambda block: block.number("up_to_mw", 0, MAX_MW))
    curve: list[tuple[float, float]] = []
    for block in blocks:
        mw, price = block.number("up_to_mw"), block.number("price", -MAX_PRICE, MAX_PRICE)
        if curve and mw == curve[-1][0]:
            raise block.error("up_to_mw", f"another block also ends at {mw:g} MW")
        if curve and price < curve[-1][1]:
            raise block.error("price", f"costs must not fall; the block below is {curve[-1][1]:g}")
        curve.append((mw, price))
    if curve[-1][0] != row.number("mw"):
        reason = f"the last block must end at the {row.number('mw'):g} MW given in resources.csv"
        raise blocks[-1].error("up_to_mw", reason)
    return tuple((round(mw, 3), price) for mw, price in curve)


def _with_abilities(row: Row, resource: Resource) -> Resource:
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


def _commitment(row: Row, kind: str) -> Commitment | None:
    if kind != "generator":
        _refuse_columns(row, COMMITMENT_COLUMNS, f"is for a generator, not for {kind}")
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


def _store(row: Row, kind: str) -> Store | None:
    if kind not in STORE_TYPES:
        _refuse_columns(row, STORE_COLUMNS, f"is for {', '.join(STORE_TYPES)}, not for {kind}")
        return None
    unused = {
        "storage": ["flow_mw", "shape", "price"],
        "hydro": ["charge_mw", "efficiency", "price"],
        "flexible_load": ["charge_mw", "efficiency"],
    }
    _refuse_columns(row, [*unused[kind], "forecast_error"], f"means nothing for {kind}")
    if row.flag("must_take", default=False):
        raise row.error("must_take", f"means nothing for {kind}")
    mw, mwh = row.number("mw", 0, MAX_MW), row.number("storage_mwh", 0, MAX_MWH)
    initial_mwh = row.number("initial_mwh", 0, mwh, default=mwh / 2)
    final_mwh = row.number("final_mwh", 0, mwh, default=initial_mwh)
    if kind == "hydro":
        return Store(mw, 0.0, mwh, initial_mwh, final_mwh=final_mwh)
    if kind == "flexible_load":
        return Store(0.0, mw, mwh, initial_mwh, final_mwh=final_mwh)
    if 1 < row.number("efficiency") <= 100:
        raise row.error("efficiency", "is a fraction, such as 0.85, not a percentage")
    charge_mw = row.number("charge_mw", 0, MAX_MW, default=mw)
    if not (mw and charge_mw):
        raise row.error("charge_mw" if mw else "mw", "must be more than zero for storage")
    return Store(mw, charge_mw, mwh, initial_mwh, row.number("efficiency", 0.01, 1), final_mwh)


def _refuse_columns(row: Row, columns: Sequence[str], reason: str) -> None:
    """A zero is as good as an empty cell, since spreadsheets fill columns with them."""
    for column in columns:
        if row.get(column).strip("0.,"):
            raise row.error(column, reason)
