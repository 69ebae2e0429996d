"""Checks an operator's amendment against every hour that it reaches."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

from msgspec import UNSET
from msgspec.structs import replace

from exchange.desk.orders import Orders, conditions_at, first_hour_of
from exchange.desk.rated_grids import GridModels
from exchange.protocol.amendments import RulesFrom, Setting, SettingError, amended, rules_at
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.names import hint, name_fault, zone_fault
from exchange.protocol.editions import edition_fault, move_to_edition
from exchange.protocol.grid_tables import GridTables, PathRow
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import FOREVER, Amend, Rezone
from iso.grid import Grid
from iso.network.case import NetworkError

# It catches percentages. An interface's factor is a weighted sum, and so can well pass one.
_MOST_FACTOR = 20


@dataclass(frozen=True)
class AmendmentHistory:
    """The amendments that a market has had, and the rules that they give from hour to hour."""

    made: tuple[Amend, ...]
    rules: list[RulesFrom]

    def then(self, order: Amend) -> "AmendmentHistory":
        """Raises SettingError."""
        hour = hour_start(order.first_hour)
        return AmendmentHistory((*self.made, order), amended(self.rules, hour, order.settings))


def checked_amendment(
    order: Amend, earlier: AmendmentHistory, orders: Orders, open_hours: range, models: GridModels
) -> Amend:
    """An order that has passed `check_order_id`, with its hour and any edition's settings filled
    in. Raises Refused."""
    if not order.settings and not order.grid:
        raise Refused("invalid_order", "settings", "give settings, rows of the grid or both")
    first = first_hour_of(order, open_hours)
    order = replace(order, hour=hour_start(first), settings=_with_edition(order, earlier, first))
    try:
        earlier.then(order)
    except SettingError as error:
        raise Refused("invalid_order", f"settings.{error.name:.70}", str(error)) from None
    rule = order.settings.get("price_rule")
    if isinstance(rule, str) and (fault := models.system.price_rule_fault(rule)):
        raise Refused("invalid_order", "settings.price_rule", fault)
    if not order.grid:
        return replace(order, grid=UNSET)
    _check_names(order.grid, models.tables(FOREVER, earlier.made)[FOREVER], orders)
    rows = _as_branches(order.grid, first, earlier, orders, models)
    models.rated(first, earlier.made).check_begun(rows.names_needed(), first)
    order = replace(order, grid=rows)
    for hour, tables in models.tables(first, (*earlier.made, order)).items():
        _check_references(tables, hour)
    try:
        before, after = (models.rated(first, x) for x in (earlier.made, (*earlier.made, order)))
    except NetworkError as error:
        raise Refused("invalid_order", "grid", str(error)) from None
    for hour in after.starts:
        _check_joined(before.at(hour).grid, after.at(hour).grid)
    return order


def _with_edition(order: Amend, earlier: AmendmentHistory, first_hour: int) -> dict[str, Setting]:
    """The journal gets the values themselves, so it does not depend on any table of editions."""
    edition = order.settings.get("edition")
    if not isinstance(edition, int) or edition_fault(edition):
        return order.settings
    rules = rules_at(earlier.rules, hour_start(first_hour))
    return move_to_edition(rules, edition) | order.settings


def _check_names(rows: GridTables, tables: GridTables, orders: Orders) -> None:
    for kind, names in (
        ("zones", rows.zones),
        ("paths", [x.name for x in rows.paths]),
        ("buses", [x.name for x in rows.buses]),
        ("branches", [x.name for x in rows.branches]),
    ):
        for name, count in Counter(names).items():
            _refuse(kind, name, name_fault(name) or ("is given twice" if count > 1 else None))
    rezoned = (x.buses.values() for x in orders.values() if isinstance(x, Rezone))
    spellings = {zone.casefold(): zone for zones in (tables.zones, *rezoned) for zone in zones}
    for zone in (*rows.zones, *(x.zone for x in rows.buses)):
        _refuse("zones", zone, zone_fault(zone))
        if (spelling := spellings.setdefault(zone.casefold(), zone)) != zone:
            _refuse("zones", zone, f"differs from the zone {spelling} only in its letter case")
    if (rows.buses or rows.branches) and not tables.buses:
        raise Refused("invalid_order", "grid", "this grid has no buses or branches, only factors")
    zone_of_bus = tables.zone_of_buses()
    for bus in rows.buses:
        if zone_of_bus.get(bus.name, bus.zone) != bus.zone:
            _refuse("buses", bus.name, f"is in {zone_of_bus[bus.name]}; a rezone order moves it")
    for path in rows.paths:
        if any(abs(x) > _MOST_FACTOR for x in (*path.factors.values(), *path.branches.values())):
            _refuse("paths", path.name, "factors and weights are fractions, not percentages")


def _as_branches(
    rows: GridTables, hour: int, earlier: AmendmentHistory, orders: Orders, models: GridModels
) -> GridTables:
    """A path that new zones have made of a branch has that branch's rating."""
    rated = models.rated(hour, earlier.made).at(hour)
    if rated.network is None:
        return rows
    paths = rated.model.network(conditions_at(FOREVER - 1, orders).rezonings).paths
    made = {x.name: rated.tables.branches[min(x.terms)] for x in paths[len(rated.tables.paths) :]}
    branches = list(rows.branches)
    for row in (x for x in rows.paths if x.name in made and not x.branches):
        if row.reverse_limit_mw not in (None, row.limit_mw):
            _refuse("paths", row.name, "is a branch, and so has one rating for both directions")
        branch = made[row.name]
        ratio = (branch.emergency_mw or 0) / (branch.rating_mw or 1)
        emergency_mw = row.limit_mw * ratio or None
        branches.append(replace(branch, rating_mw=row.limit_mw, emergency_mw=emergency_mw))
    own = tuple(x for x in rows.paths if x.name not in made or x.branches)
    return replace(rows, paths=own, branches=tuple(branches))


def _check_references(tables: GridTables, hour: int) -> None:
    def check_known(kind: str, row: str, names: Collection[str], known: Collection[str]) -> None:
        for name in (x for x in names if x not in known):
            when = hour_name(hour_start(hour))
            _refuse(kind, row, f"{name!r:.70} is unknown at {when}; {hint(name[:70], known)}")

    buses, branches = ({x.name: None for x in rows} for rows in (tables.buses, tables.branches))
    for branch in tables.branches:
        check_known("branches", branch.name, (branch.from_bus, branch.to_bus), buses)
        if branch.from_bus == branch.to_bus or abs(branch.reactance) < 1e-12:
            _refuse("branches", branch.name, "needs two different buses, and a reactance")
    for path in tables.paths:
        check_known("paths", path.name, path.factors, tables.zones)
        check_known("paths", path.name, path.branches, branches)
        _refuse("paths", path.name, _flow_fault(path, tables))


def _flow_fault(path: PathRow, tables: GridTables) -> str | None:
    if not (path.factors or path.branches):
        known = [x.name for x in tables.paths if x.factors or x.branches]
        needed = "branches" if tables.buses else "factors"
        return f"is unknown, and a new path needs its {needed}; {hint(path.name, known)}"
    if tables.buses:
        return "this grid's factors follow from its branches" if path.factors else None
    missing = [zone for zone in tables.zones if zone not in path.factors]
    return f"needs a factor for the zone {missing[0]}" if missing else None


def _check_joined(before: Grid, after: Grid) -> None:
    """Transmission that has been sold between two zones must still have a way to flow."""
    island = {zone: after.island(z) for z, zone in enumerate(after.zones)}
    for (a, one), (b, other) in combinations(enumerate(before.zones), 2):
        if before.island(a) == before.island(b) and island[one] != island[other]:
            reason = f"no line would join {one} to {other}; order an outage instead"
            raise Refused("invalid_order", "grid", reason)


def _refuse(kind: str, name: str, fault: str | None) -> None:
    if fault:
        raise Refused("invalid_order", f"grid.{kind}.{name:.70}", fault)
