"""Opens a scenario by its folder or its built-in name."""

from collections.abc import Sequence
from pathlib import Path

from exchange.core.price_rules import PriceRuleError, built_in_rule
from replay.errors import InputError
from replay.plugins import load_price_rule
from replay.scenario.grid_tables import read_grid
from replay.scenario.model import Scenario
from replay.scenario.resource_tables import read_resources
from replay.scenario.settings import read_settings

BUILT_IN = {"california": Path(__file__).parent / "california"}


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    folder = BUILT_IN.get(str(name), Path(name))
    if folder.name == "scenario.toml":
        folder = folder.parent
    if not (folder / "scenario.toml").is_file():
        raise InputError(
            f"{name} is not {' or '.join(BUILT_IN)}, nor a folder with a scenario.toml"
        )
    settings = read_settings(folder / "scenario.toml", overrides)
    price_rule = load_price_rule(settings.market.price_rule, folder)
    if price_rule is None:
        try:
            built_in_rule(settings.market)
        except PriceRuleError as error:
            raise InputError(f"{folder / 'scenario.toml'}, market.price_rule: {error}") from None
    grid = read_grid(folder, settings.zones)
    return Scenario(settings, grid, read_resources(folder, settings), price_rule)
