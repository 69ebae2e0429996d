"""How a scenario differs from a market that was begun with it, and what would adopt the changes."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from msgspec.structs import asdict, replace

from exchange.core.base.commands import Setup
from exchange.core.market import Market
from exchange.core.pricing.price_rules import FindRule, no_rules
from exchange.desk.grid_tables import grid_of, tables_of
from exchange.protocol.amendments import FIXED_SETTINGS, Setting
from exchange.protocol.editions import move_to_edition, sized_settings
from exchange.protocol.grid_tables import BranchRow, BusRow, GridTables, PathRow
from exchange.protocol.operator_orders import Amend
from exchange.protocol.rules import USUAL_SIZE_MW, Rules
from iso.grid import Grid
from iso.network.case import NetworkError
from replay.io.errors import InputError
from replay.scenario.model import Scenario

GridRow = TypeVar("GridRow", PathRow, BusRow, BranchRow)
_MOST_NAMES = 8


def check_scenario(name: str, setup: Setup, scenario: Scenario) -> None:
    """Raises InputError if the market in `name` differs in what no amendment can change."""
    wanted = scenario.setup(setup.time, setup.seed)
    recorded, given = (asdict(x.rules) | x.grid_settings for x in (setup, wanted))
    fixed = (*FIXED_SETTINGS, *setup.grid_settings)
    found = [
        f"{key} = {spelt(recorded[key])}, not {spelt(given[key])}"
        for key in fixed
        if recorded[key] != given[key]
    ]
    markets = tuple(
        replace(market, zones=tuple(x for x in market.zones if x in setup.grid.zones))
        for market in wanted.services
    )
    if setup.services != markets and setup.rules.real_time == wanted.rules.real_time:
        found.append("other service markets than services.csv and regions.csv give")
    if other := other_grid(setup.grid, scenario):
        found.append(other)
    if found:
        raise InputError(
            f"{name} holds a market with {'; and '.join(found)}. That cannot change in a running "
            "market, so use the scenario and any --set that it began with, or a new database"
        )


def first_grid(name: str, market: Market, scenario: Scenario) -> GridTables:
    """The tables of the grid that a market began with. A journal that lacks them has that grid's
    factors and limits, and the scenario must give the buses and branches behind those."""
    grid = market.setup.grid
    if market.status.first_grid is not None or not grid.buses:
        return market.status.first_grid or tables_of(grid, None)
    given, buses = tables_of(scenario.grid, scenario.network), grid.zone_of_buses()
    branches = {x.name: x for x in given.branches if {x.from_bus, x.to_bus} <= buses.keys()}
    rows, paths = {x.name: x for x in given.paths}, []
    for path, own in zip(grid.paths, tables_of(grid, None).paths, strict=True):
        if row := rows.get(path.name):
            terms = {name: weight for name, weight in row.branches.items() if name in branches}
            limits = {"limit_mw": own.limit_mw, "reverse_limit_mw": own.reverse_limit_mw}
            paths.append(replace(row, branches=terms, **({} if _same_limits(row, own) else limits)))
    own_buses = (x for x in given.buses if x.name in buses)
    tables = GridTables(grid.zones, (*paths,), (*own_buses,), (*branches.values(),))
    if not _gives(tables, scenario, grid):
        raise InputError(
            f"{name} has yet to record its branches, and the scenario's no longer give its "
            "factors. Serve it once with the scenario that it began with, and then edit that"
        )
    return tables


def recorded_rules(name: str, setup: Setup, scenario: Scenario | None) -> FindRule:
    """The user's price rules for the market in this file. No file can make wepex run code of its
    naming, so they come only from the folder of a scenario that the user gave."""
    if scenario is None:
        return no_rules
    if other := other_grid(setup.grid, scenario):
        raise InputError(f"{name} holds a market with {other}, so --scenario is not its own")
    return scenario.price_rules.require


@dataclass
class ScenarioChanges:
    """The settings and grid that an amendment could adopt from a scenario, with a line on each in
    `changes`. `kept` has a line on each thing that stays as the market has it."""

    settings: dict[str, Setting] = field(default_factory=dict)
    grid: GridTables = field(default_factory=GridTables)
    changes: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)

    def command(self, scenario: Scenario) -> str:
        words = ["wepex", "order", "amend"]
        for key, value in self.settings.items():
            words += ["--set", f"{key}={spelt(value)}"]
        if self.grid:
            words += ["--grid", str(scenario.folder)]
        return shlex.join(words)


def differences(market: Market, first: GridTables, scenario: Scenario) -> ScenarioChanges:
    """Compare the scenario with the market's rules and grid once every amendment is in force."""
    found = grid_differences(first, market.status.amendments, scenario)
    now, given = market.status.amended_rules, scenario.settings.market
    # A scenario that names no edition has the latest, which an older market is not held to.
    edition = min(now.edition, given.edition)
    began, own, given = (_in_edition(x, edition) for x in (market.setup.rules, now, given))
    if market.setup.rules.edition == 1 and now.size_mw == USUAL_SIZE_MW:
        # Nor is it held to the defaults that follow the scenario's size.
        usual, sized = sized_settings(USUAL_SIZE_MW), sized_settings(given.size_mw)
        given = replace(given, **{x: usual[x] for x in sized if getattr(given, x) == sized[x]})
    own = replace(own, edition=now.edition)
    began = replace(began, edition=market.setup.rules.edition)
    regions = {x.region: x.zones for x in scenario.services.markets}
    for region, zones in regions.items():
        left_out = [x for x in zones if x not in market.setup.grid.zones]
        found.kept += _listed(f"No zone can join the region {region}, so it leaves out", left_out)
    earlier = [x.settings for x in market.status.amendments] + [asdict(began)]
    for key, value in asdict(given).items():
        if value == getattr(own, key):
            continue
        values = f"{spelt(getattr(own, key))} in the market and {spelt(value)} in the scenario"
        if any(key in x and x[key] == value for x in earlier):
            found.kept.append(f"{key} has been amended, and is {values}")
        else:
            found.settings[key] = value
            found.changes.append(f"{key} is {values}")
    return found


def grid_differences(
    first: GridTables, amendments: Sequence[Amend], scenario: Scenario
) -> ScenarioChanges:
    """A rating that has been amended stays, or a scenario that was never brought up to date would
    take it back along with some other change."""
    history = [first]
    for amendment in amendments:
        history += [history[-1].with_rows(amendment.grid)] if amendment.grid else []
    own, given, found = history[-1], tables_of(scenario.grid, scenario.network), ScenarioChanges()
    rated = {x.name: x for x in own.paths}
    paths = []
    for row in given.paths:
        if (path := rated.get(row.name)) and not _same_limits(row, path):
            limits = f"{_limits(path)} in the market and {_limits(row)} in the scenario"
            if any(x.name == row.name and _same_limits(x, row) for y in history for x in y.paths):
                found.kept.append(f"The path {row.name} has been amended, and is rated {limits}")
                row = replace(row, limit_mw=path.limit_mw, reverse_limit_mw=path.reverse_limit_mw)
            else:
                found.changes.append(f"The path {row.name} is rated {limits}")
        old_factors = {zone: x for zone, x in row.factors.items() if zone in own.zones}
        if path and not _same_flow(replace(row, factors=old_factors), path):
            found.changes.append(
                f"The path {row.name} has other factors, branches or emergency limits"
            )
        if not (path and _same_limits(row, path) and _same_flow(row, path)):
            paths.append(row)
    zones = tuple(zone for zone in given.zones if zone not in own.zones)
    buses, branches = _changed(own.buses, given.buses), _changed(own.branches, given.branches)
    found.grid = GridTables(zones, tuple(paths), buses, branches)
    for kind, old, new, changed in (
        ("zones", own.zones, given.zones, ()),
        ("paths", [*rated], [x.name for x in given.paths], ()),
        ("buses", [x.name for x in own.buses], [x.name for x in given.buses], buses),
        ("branches", [x.name for x in own.branches], [x.name for x in given.branches], branches),
    ):
        old_names, new_names = set(old), set(new)
        added = [x for x in new if x not in old_names]
        found.changes += _listed(f"The scenario has new {kind}", added)
        others = [x.name for x in changed if x.name in old_names]
        found.changes += _listed(f"The scenario has other values for these {kind}", others)
        gone = [x for x in old if x not in new_names]
        found.kept += _listed(f"The market keeps these {kind}, which the scenario lacks", gone)
    return found


def spelt(value: object) -> str:
    """A setting's value as --set takes it."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return value if isinstance(value, str) else str(value).lower()


def other_grid(first: Grid | GridTables, scenario: Scenario) -> str | None:
    """What a market began with that the scenario lacks. A scenario can add to its market's grid,
    but must still be of the same system."""
    buses = first.zone_of_buses()
    if not buses.items() <= scenario.grid.zone_of_buses().items():
        return "other buses in its zones"
    if scenario.network is not None and not buses:
        return "factors in place of buses and branches"
    if not {*first.zones} <= {*scenario.grid.zones}:
        return f"the zones {', '.join(first.zones)}"
    return None


def _gives(tables: GridTables, scenario: Scenario, grid: Grid) -> bool:
    try:
        paths = grid_of(tables, scenario.settings.grid.base_mva)[0].paths
    except NetworkError:
        return False
    # Another machine's solver may round a factor the other way.
    return len(paths) == len(grid.paths) and all(
        abs(a - b) <= 1
        for new, old in zip(paths, grid.paths, strict=True)
        for a, b in zip(new.factors_ppm, old.factors_ppm, strict=True)
    )


def _in_edition(rules: Rules, edition: int) -> Rules:
    return replace(rules, **move_to_edition(rules, edition))


def _same_limits(one: PathRow, other: PathRow) -> bool:
    """Whether their limits agree to the kW, as the market holds them."""
    return _limits(one) == _limits(other)


def _same_flow(given: PathRow, own: PathRow) -> bool:
    """The market may have zones that the scenario lacks."""
    is_alike = (given.branches, given.emergency_ratio) == (own.branches, own.emergency_ratio)
    return is_alike and given.factors.items() <= own.factors.items()


def _limits(path: PathRow) -> str:
    forward, reverse = (spelt(round(x or 0.0, 3)) for x in (path.limit_mw, path.reverse_limit_mw))
    return f"{forward} MW" if forward == reverse else f"{forward} MW ({reverse} in reverse)"


def _changed(own: Sequence[GridRow], given: Sequence[GridRow]) -> tuple[GridRow, ...]:
    known = set(own)
    return tuple(row for row in given if row not in known)


def _listed(heading: str, names: Sequence[str]) -> Iterator[str]:
    if names:
        more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
        yield f"{heading}: {', '.join(names[:_MOST_NAMES])}{more}"
