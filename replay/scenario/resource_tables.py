"""The resources' tables: resources.csv and costs.csv, with their profiles."""

import math
from pathlib import Path
from typing import cast, get_args

import numpy as np

from exchange.protocol.resources import Resource as Registration
from exchange.protocol.resources import ResourceKind
from exchange.protocol.units import MAX_MW, MAX_PRICE, FloatArray
from iso.network import Network
from replay.errors import caution
from replay.scenario.abilities import ABILITY_COLUMNS, read_abilities
from replay.scenario.actuals import ActualMw, read_actuals
from replay.scenario.model import Resource
from replay.scenario.naming import named_rows
from replay.scenario.profiles import HourlyMw, Series, read_dated, read_shapes
from replay.scenario.settings import Settings
from replay.tables import Row, Table

ARBITRAGEUR = "arbitrageur"
VALUE_OF_LOST_LOAD = 999.0


def read_resources(
    folder: Path, settings: Settings, network: Network | None
) -> tuple[Resource, ...]:
    files = {
        name: folder / f"{name}.csv"
        for name in ("resources", "costs", "shapes", "series", "actuals")
    }
    if not any(file.exists() for file in files.values()):
        return ()
    optional = ["price", "shape", "bus", "owner", "must_run_mw", "must_take"]
    optional += ["forecast_error", *ABILITY_COLUMNS]
    table = Table(files["resources"], ["resource", "type", "zone", "mw"], optional)
    rows = named_rows(table, "resource")
    if ARBITRAGEUR in rows:
        raise rows[ARBITRAGEUR].error("resource", "the built-in arbitrageur has this name")

    blocks: dict[str, list[Row]] = {name: [] for name in rows}
    if files["costs"].exists():
        for row in Table(files["costs"], ["resource", "up_to_mw", "price"], []):
            blocks[row.one_of("resource", rows)].append(row)
    shapes = read_shapes(files["shapes"]) if files["shapes"].exists() else {}
    kinds = {
        name: cast(ResourceKind, row.one_of("type", get_args(ResourceKind)))
        for name, row in rows.items()
    }
    most_mw = {
        name: MAX_MW if kinds[name] == "load" else row.number("mw", 0, MAX_MW)
        for name, row in rows.items()
    }
    series = actuals = None
    if files["series"].exists():
        series = read_dated(files["series"], "hour", most_mw, settings.hours)
    if files["actuals"].exists():
        actuals = read_actuals(files["actuals"], most_mw, settings.hours)

    resources = []
    for name, row in rows.items():
        zone, curve = row.one_of("zone", settings.zones), _curve(row, kinds[name], blocks[name])
        profile = _profile(name, row, settings.timezone, shapes, series)
        shares = _bus_shares(row, kinds[name], zone, network)
        if not shares and settings.grid.needs_reference_case:
            raise row.error("bus", f"losses and loop flow need a bus for {name}")
        owner, must_run_mw = row.get("owner") or name, _must_run_mw(row, kinds[name])
        peak_mw = curve[-1][0] if kinds[name] == "generator" else min(profile.peak_mw, MAX_MW)
        if kinds[name] == "load" and actuals is not None and name in actuals.mw:
            peak_mw = max(peak_mw, float(actuals.mw[name].max()))
        plain = Registration(name, kinds[name], zone, round(peak_mw, 3), name, shares)
        actual = ActualMw(name, profile, row.number("forecast_error", 0, 1, default=0.0), actuals)
        terms = curve, profile, actual, profile.mw, owner, must_run_mw
        resources.append(Resource(read_abilities(row, plain), *terms))
        if kinds[name] != "load" and curve[-1][1] >= settings.market.price_cap:
            caution("%s has costs at or above price_cap, at which it can never sell", name)
    used = {row.one_of("shape", shapes) for row in rows.values() if row.get("shape")}
    for shape in sorted(shapes.keys() - used):
        caution("No resource has the shape %s in resources.csv", shape)
    return tuple(resources)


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


def _profile(
    name: str, row: Row, timezone: str, shapes: dict[str, FloatArray], series: Series | None
) -> HourlyMw:
    dated_mw = series.mw.get(name) if series else None
    shape = None
    if row.get("shape"):
        if dated_mw is not None:
            raise row.error("shape", f"{name} has a column in series.csv too; keep one of them")
        shape = shapes[row.one_of("shape", shapes)]
    span = series.periods if series else None
    return HourlyMw(row.number("mw", 0, MAX_MW), timezone, shape, span, dated_mw)


def _curve(row: Row, kind: ResourceKind, blocks: list[Row]) -> tuple[tuple[float, float], ...]:
    if not blocks:
        if kind == "generator" and not row.get("price"):
            raise row.error("price", "a generator needs a price here, or rows in costs.csv")
        default = VALUE_OF_LOST_LOAD if kind == "load" else 0.0
        price = row.number("price", -MAX_PRICE, MAX_PRICE, default)
        return ((row.number("mw") if kind == "generator" else MAX_MW, price),)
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
