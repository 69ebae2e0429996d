"""Opens a scenario by its folder or its built-in name."""

from collections.abc import Sequence
from pathlib import Path

from replay.io.errors import InputError
from replay.scenario.folder import Folder
from replay.scenario.grid_tables import read_grid
from replay.scenario.model import Scenario, ScenarioResource
from replay.scenario.order_table import read_orders
from replay.scenario.plugins import PriceRules
from replay.scenario.resource_tables import read_resources
from replay.scenario.service_tables import read_services
from replay.scenario.settings import read_settings

BUILT_IN = {"california": Path(__file__).parent / "california"}
STARTER = Path(__file__).with_name("starter")


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    folder = BUILT_IN.get(str(name), Path(name))
    if folder.name == "scenario.toml":
        folder = folder.parent
    if not (folder / "scenario.toml").is_file():
        raise InputError(
            f"{name} is not {' or '.join(BUILT_IN)}, nor a folder with a scenario.toml"
        )
    settings = read_settings(folder / "scenario.toml", overrides)
    rule_is_overridden = any("price_rule" in text.partition("=")[0] for text in overrides)
    is_here = rule_is_overridden and Path(settings.market.price_rule.rpartition(":")[0]).is_file()
    price_rules = PriceRules(folder)
    try:
        price_rules.load(settings.market.price_rule, Path() if is_here else folder)
    except InputError as error:
        if ".py" in settings.market.price_rule:
            raise
        place = "--set " if rule_is_overridden else f"{folder / 'scenario.toml'}, market."
        raise InputError(f"{place}price_rule: {error}") from None
    tables = Folder(folder, settings)
    grid, network = read_grid(tables, settings)
    resources = read_resources(tables, settings, network)
    if size_mw := _size_mw(resources):
        settings = read_settings(folder / "scenario.toml", overrides, size_mw)
    services, orders = read_services(tables, settings), read_orders(tables)
    return Scenario(settings, grid, resources, services, price_rules, network, orders, tables)


def _size_mw(resources: Sequence[ScenarioResource]) -> float:
    """The registered load, or with none the plant. It is rounded to two figures, so that it seldom
    changes with an edit."""
    load_mw = sum(x.registration.mw for x in resources if x.type == "load")
    return float(f"{load_mw or sum(x.registration.mw for x in resources):.2g}")
