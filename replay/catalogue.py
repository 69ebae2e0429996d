"""Makes a bot from its name: a built-in one, a scenario's resource, or a user's file."""

from collections.abc import Callable, Mapping
from pathlib import Path

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from replay.bot_options import read_arguments
from replay.errors import InputError, hint
from replay.fleet import scenario_bots
from replay.plugins import load_bot
from replay.scenario.model import Scenario
from replay.scenario.resource_tables import ARBITRAGEUR

_BUILT_IN: dict[str, Callable[..., Bot]] = {ARBITRAGEUR: Arbitrageur}


def make_bots(
    name: str, options: Mapping[str, str], scenario: Scenario | None, seed: int, folder: Path
) -> dict[str, Bot]:
    """By the participant that each would trade as. A file is looked for in `folder`."""
    if scenario is not None and name in scenario.by_name:
        if options:
            raise InputError(f"{name} takes no options; resources.csv describes it")
        return {name: scenario_bots(scenario, seed)[name]}
    if name in _BUILT_IN:
        arguments = read_arguments(name, _BUILT_IN[name], options)
        try:
            return {name: _BUILT_IN[name](**arguments)}
        except ValueError as error:
            raise InputError(str(error)) from None
    if name.endswith(".py") or ".py:" in name:
        bot = load_bot(name, options, folder)
        return {type(bot).__name__: bot}
    if scenario is None:
        kinds, known = "a built-in bot or a FILE.py, and a resource needs --scenario", [*_BUILT_IN]
    else:
        kinds = "a built-in bot, one of the scenario's resources or a FILE.py"
        known = [*_BUILT_IN, *scenario.by_name]
    raise InputError(f"{name!r} is not {kinds}; {hint(name, known)}")


def is_tied(name: str, scenario: Scenario | None) -> bool:
    """Whether the bot of this name runs a scenario's resource, and must trade as that."""
    return scenario is not None and name in scenario.by_name
