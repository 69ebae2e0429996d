"""Checks the operator's orders and registrations, and says what they add up to in each hour."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime
from itertools import chain

from msgspec import UNSET
from msgspec.structs import replace

from exchange.core.base.commands import GridEpoch
from exchange.core.base.fields import check_id, read_hour, unclosed_hour
from exchange.core.base.window import Window
from exchange.desk.rated_grids import Rated, RatedGrids
from exchange.protocol.base.hours import LAST_HOUR, hour_name, hour_number, hour_start
from exchange.protocol.base.names import hint, name_fault, zone_fault
from exchange.protocol.base.units import KW_PER_MW
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import (
    FOREVER,
    Amend,
    Cancel,
    Derate,
    Grant,
    LastingOrder,
    MustRun,
    Order,
    Outage,
    Register,
    Rezone,
    Trip,
)
from exchange.protocol.resources import Resource, certification_fault, minimum_fault
from iso.network.conditions import Conditions, Derating

Resources = Mapping[str, Resource]


def check_resource(
    resource: Resource, zone_of_bus: Mapping[str, str], zones: Collection[str]
) -> None:
    """`zones` are the scenario's own, which name the regions of the service markets."""

    def refuse(field: str, reason: str | None) -> None:
        if reason:
            raise Refused("invalid_order", f"resource.{field}", reason)

    refuse("name", name_fault(resource.name))
    refuse("participant", name_fault(resource.participant))
    refuse("services", certification_fault(resource.kind, resource.services))
    if resource.zone not in zones:
        refuse("zone", f"{resource.zone!r:.70} is unknown; {hint(resource.zone[:70], zones)}")
    for bus in resource.buses:
        if bus not in zone_of_bus:
            refuse("buses", f"{bus!r:.70} is unknown; {hint(bus[:70], zone_of_bus)}")
        if zone_of_bus[bus] != resource.zone:
            refuse("buses", f"the scenario has {bus} in zone {zone_of_bus[bus]}")
    if len(resource.buses) > 1 and not resource.is_load:
        refuse("buses", "a plant is at one bus")
    if resource.buses and not math.isclose(sum(resource.buses.values()), 1, abs_tol=1e-6):
        refuse("buses", "the shares must add up to 1")
    refuse("min_mw", minimum_fault(resource))
    if "reactive" in resource.services and not resource.reactive_mvar:
        refuse("reactive_mvar", "reactive support needs a range")


Orders = Mapping[str, LastingOrder]


def conditions_at(hour: int, orders: Orders) -> Conditions:
    in_force = sorted((x for x in orders.values() if hour in x.span), key=lambda x: x.span.start)
    return Conditions(
        tuple(tuple(order.buses.items()) for order in in_force if isinstance(order, Rezone)),
        frozenset(order.branch for order in in_force if isinstance(order, Outage)),
        frozenset(_derating(order) for order in in_force if isinstance(order, Derate)),
    )


def timeline(first_hour: int, orders: Orders, grids: RatedGrids) -> dict[int, Conditions]:
    """The conditions from each hour at which an order starts or ends, or the rated grid changes."""
    edges = {hour for x in orders.values() for hour in (x.span.start, x.span.stop)}
    later = sorted(hour for hour in edges.union(grids.starts) if first_hour < hour < FOREVER)
    return {hour: conditions_at(hour, orders) for hour in (first_hour, *later)}


def epochs(first_hour: int, orders: Orders, grids: RatedGrids) -> list[GridEpoch]:
    found: list[GridEpoch] = []
    for hour, conditions in timeline(first_hour, orders, grids).items():
        grid = grids.at(hour).model.grid(conditions)
        if not found or grid != found[-1].grid:
            found.append(GridEpoch(hour, grid))
    return found


def with_order(orders: Orders, order: Order) -> Orders:
    """The orders that are in force after a checked order."""
    if isinstance(order, Cancel):
        return {name: other for name, other in orders.items() if name != order.id}
    return orders if isinstance(order, Grant | Register | Amend) else {**orders, order.id: order}


def check_order_id(order: Order, orders: Orders, amendments: Collection[Amend]) -> None:
    """A cancellation's id must name an order in force, and any other be new. Raises Refused."""
    check_id(order.id)
    is_amendment = any(x.id == order.id for x in amendments)
    if isinstance(order, Cancel):
        if is_amendment:
            raise Refused("invalid_order", "id", "an amendment stays; amend again to go back")
        _check_known(
            order.id, orders, "id", " as an order in force, and a right cannot be cancelled"
        )
    elif is_amendment and not isinstance(order, Register):
        raise Refused("duplicate_id", "id", "an amendment has this id")
    elif order.id in orders:
        raise Refused("duplicate_id", "id", "an order in force has this id")


def first_hour_of(order: Derate | Outage | MustRun | Amend, open_hours: range) -> int:
    window = Window(open_hours.start, len(open_hours))
    return window.first if order.hour is UNSET else unclosed_hour(order.hour, window)


def checked(
    order: LastingOrder | Grant | Register | Cancel,
    orders: Orders,
    open_hours: range,
    now: datetime,
    resources: Resources,
    grids: RatedGrids,
) -> Order:
    """An order that has passed `check_order_id`, with its start filled in. Raises Refused."""
    if isinstance(order, Cancel):
        target = orders[order.id]
        if isinstance(target, Rezone) and target.span.start < open_hours.stop:
            raise Refused("invalid_order", "id", "these zones are trading; rezone again instead")
        return order
    if isinstance(order, Grant):
        return order
    if isinstance(order, Register):
        grid = grids.at(open_hours.start).grid
        check_resource(order.resource, grid.zone_of_buses(), grid.zones)
        return order
    if isinstance(order, Trip):
        return _checked_trip(order, now, resources)
    if isinstance(order, Rezone):
        return _checked_rezone(order, orders, open_hours.stop, grids)

    first = first_hour_of(order, open_hours)
    if isinstance(order, MustRun):
        plants = {name: plant for name, plant in resources.items() if not plant.is_load}
        _check_known(order.resource, plants, "resource")
        if order.mw > (most_mw := plants[order.resource].mw):
            raise Refused("invalid_quantity", "mw", f"{order.resource} has only {most_mw:g} MW")
    elif isinstance(order, Outage):
        if (network := grids.at(first).network) is None:
            reason = "this grid has no branches, only paths; derate one to zero instead"
            raise Refused("invalid_order", "branch", reason)
        branches = network.case.branches
        grids.check_begun({("branch", order.branch)}, first)
        _check_known(order.branch, branches.names, "branch")
        if not branches.in_service[branches.names.index(order.branch)]:
            raise Refused("invalid_order", "branch", f"{order.branch} is never in service")
    else:
        grids.check_begun({("path", order.path)}, first)
        _check_derate(order, orders, grids.at(first))
    return replace(order, hour=hour_start(first))


def _checked_trip(order: Trip, now: datetime, resources: Resources) -> Trip:
    _check_known(order.resource, resources, "resource")
    if order.time is UNSET:
        return replace(order, time=now)
    if order.time.tzinfo is None:
        raise Refused("invalid_time", "time", "needs a time zone, as in 2026-07-23T00:10:00Z")
    if hour_number(order.time) > LAST_HOUR:
        raise Refused("invalid_time", "time", "is after the year 9000")
    if order.time < now:
        reason = f"has passed; it is {hour_name(now)}, and meter readings tell of the past"
        raise Refused("invalid_time", "time", reason)
    return order


def _check_derate(order: Derate, orders: Orders, rated: Rated) -> None:
    ratings = {
        path.name: (path.limit_kw / KW_PER_MW, path.reverse_limit_kw / KW_PER_MW)
        for path in rated.grid.paths
    }
    if rated.network is not None:
        paths = rated.model.network(conditions_at(FOREVER - 1, orders).rezonings).paths
        ratings = {path.name: (path.limit_mw, path.reverse_limit_mw) for path in paths}
        if order.path not in ratings and order.path in rated.network.case.branches.names:
            raise Refused("invalid_order", "path", f"{order.path} is a branch, and not a path")
    _check_known(order.path, ratings, "path")
    if (order.share is UNSET) == (order.mw is UNSET and order.reverse_mw is UNSET):
        raise Refused("invalid_order", "share", "give either share, or mw or reverse_mw")
    cut, (forward, reverse) = _derating(order), ratings[order.path]
    if order.share is UNSET and cut.mw > forward and cut.reverse_mw > reverse:
        reason = (
            f"lowers nothing; the ratings are {forward:g} MW forward and {reverse:g} in reverse"
        )
        raise Refused("invalid_quantity", "reverse_mw" if order.mw is UNSET else "mw", reason)


def _checked_rezone(
    order: Rezone, orders: Orders, first_unopened: int, grids: RatedGrids
) -> Rezone:
    if order.hours is not UNSET:
        raise Refused("invalid_order", "hours", "zones hold until the next rezoning")
    first = first_unopened if order.hour is UNSET else read_hour(order.hour)
    if (network := grids.at(first).network) is None:
        raise Refused("invalid_order", "buses", "this grid has no buses, only factors")
    if first < first_unopened:
        when = hour_name(hour_start(first_unopened))
        raise Refused("invalid_hour", "hour", f"open hours keep their zones; use {when} or later")
    if not order.buses:
        raise Refused("invalid_order", "buses", "names no bus")
    earlier = [x.buses.values() for x in orders.values() if isinstance(x, Rezone)]
    spellings = {zone.casefold(): zone for zone in chain(grids.grids[-1].grid.zones, *earlier)}
    for bus, zone in order.buses.items():
        _check_known(bus, network.bus_index, "buses")
        if fault := zone_fault(zone):
            raise Refused("invalid_order", f"buses.{bus}", fault)
        if (spelling := spellings.setdefault(zone.casefold(), zone)) != zone:
            reason = f"{zone} differs from the zone {spelling} only in its letter case"
            raise Refused("invalid_order", f"buses.{bus}", reason)
    return replace(order, hour=hour_start(first))


def _check_known(name: str, names: Collection[str], field: str, remark: str = "") -> None:
    if name not in names:
        reason = f"{name!r:.70} is unknown{remark}; {hint(name[:70], names)}"
        raise Refused("invalid_order", field, reason)


def _derating(order: Derate) -> Derating:
    mw = math.inf if order.mw is UNSET else order.mw
    reverse_mw = mw if order.reverse_mw is UNSET else order.reverse_mw
    return Derating(order.path, 1.0 if order.share is UNSET else order.share, mw, reverse_mw)
