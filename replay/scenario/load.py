"""Opens a scenario by its folder or its built-in name."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from exchange.core.price_rules import PriceRuleError, built_in_rule
from replay.errors import InputError
from replay.plugins import load_price_rule
from replay.scenario.grid_tables import read_grid
from replay.scenario.model import Scenario
from replay.scenario.order_table import read_orders
from replay.scenario.resource_tables import read_resources
from replay.scenario.service_tables import read_services
from replay.scenario.settings import read_settings

BUILT_IN = {"california": Path(__file__).parent / "california"}

_TABLES = (
    *("paths", "interfaces", "factors", "buses", "branches"),
    *("resources", "costs", "shapes", "series", "actuals", "orders"),
    *("services", "regions", "requirements", "bots"),
)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    folder = BUILT_IN.get(str(name), Path(name))
    if folder.name == "scenario.toml":
        folder = folder.parent
    if not (folder / "scenario.toml").is_file():
        raise InputError(
            f"{name} is not {' or '.join(BUILT_IN)}, nor a folder with a scenario.toml"
        )
    _check_file_names(folder)
    settings = read_settings(folder / "scenario.toml", overrides)
    rule_is_overridden = any("price_rule" in text.partition("=")[0] for text in overrides)
    is_here = rule_is_overridden and Path(settings.market.price_rule.rpartition(":")[0]).is_file()
    price_rule = load_price_rule(settings.market.price_rule, Path() if is_here else folder)
    if price_rule is None:
        try:
            built_in_rule(settings.market)
        except PriceRuleError as error:
            place = "--set " if rule_is_overridden else f"{folder / 'scenario.toml'}, market."
            raise InputError(f"{place}price_rule: {error}") from None
    grid, network = read_grid(folder, settings)
    resources = read_resources(folder, settings, network)
    services, orders = read_services(folder, settings), read_orders(folder / "orders.csv")
    return Scenario(settings, grid, resources, services, price_rule, network, orders, folder)


def _check_file_names(folder: Path) -> None:
    """Every table is optional, so a misnamed one would otherwise be left out without a word."""
    missing = [table for table in _TABLES if not (folder / f"{table}.csv").exists()]
    for file in sorted(folder.iterdir()):
        name = file.name.casefold().partition(".")[0]
        meant = get_close_matches(name, _TABLES, cutoff=0.8) + [t for t in _TABLES if t in name]
        if file.suffix.casefold() in _TABLE_SUFFIXES and meant and meant[0] in missing:
            raise InputError(f"{file}: is not read under this name; save it as {meant[0]}.csv")
