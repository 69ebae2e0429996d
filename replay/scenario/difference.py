"""How a recorded market differs from a scenario, as words that follow "a market with"."""

from msgspec.structs import asdict

from exchange.core.commands import Setup
from exchange.core.price_rules import PriceRule, PriceRuleError, built_in_rule
from replay.errors import InputError
from replay.scenario.model import Scenario


def setup_difference(setup: Setup, scenario: Scenario) -> str | None:
    wanted = scenario.setup(setup.time, setup.seed)
    recorded, given = (asdict(x.rules) | x.grid_settings for x in (setup, wanted))
    for name, value in recorded.items():
        if value != given[name]:
            return f"{name} = {value}, not {given[name]}"
    if setup.services != wanted.services:
        return "other service markets"
    return grid_difference(setup, scenario)


def grid_difference(setup: Setup, scenario: Scenario) -> str | None:
    if setup.grid.zone_of_buses() != scenario.grid.zone_of_buses():
        return "other buses in its zones"
    if setup.grid.zones != scenario.grid.zones:
        return f"the zones {', '.join(setup.grid.zones)}"
    if len(setup.grid.paths) != len(scenario.grid.paths):
        return f"{len(setup.grid.paths)} paths, not {len(scenario.grid.paths)}"
    for old, new in zip(setup.grid.paths, scenario.grid.paths, strict=True):
        # Another machine's solver may round a factor the other way; the recorded one is kept.
        drift = max(abs(a - b) for a, b in zip(old.factors_ppm, new.factors_ppm, strict=True))
        limits = [(path.name, path.limit_kw, path.reverse_limit_kw) for path in (old, new)]
        if drift > 1 or limits[0] != limits[1]:
            return f"other limits or factors for the path {old.name}"
    return None


def recorded_rule(name: str, setup: Setup, scenario: Scenario | None) -> PriceRule:
    """The price rule of the market in this file. No file can make wepex run code of its naming,
    so a user's own rule must come with a scenario."""
    if scenario is not None and (difference := grid_difference(setup, scenario)):
        raise InputError(f"{name} holds a market with {difference}, so --scenario is not its own")
    rule = setup.rules.price_rule
    if scenario and scenario.price_rule and scenario.settings.market.price_rule == rule:
        return scenario.price_rule
    try:
        return built_in_rule(setup.rules)
    except PriceRuleError:
        raise InputError(f"{name}: needs the --scenario with the price rule {rule}") from None
