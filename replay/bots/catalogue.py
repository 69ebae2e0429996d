"""Makes a bot from its name: a built-in one, a scenario's resource, or a user's file."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.location import Location
from clients.bots.strategic.blocks import BlockBidder
from clients.bots.strategic.oversized import OversizedArbitrageur
from clients.bots.strategic.withholder import Withholder
from replay.bots.scenario_bots import scenario_bots
from replay.io.errors import InputError, hint
from replay.scenario.bot_options import read_arguments, unquoted
from replay.scenario.model import Scenario
from replay.scenario.plugins import load_bot
from replay.scenario.resource_tables import ARBITRAGEUR

T = TypeVar("T")

_WITHHOLDER = "withholder"
_TRADERS: dict[str, Callable[..., Bot]] = {
    ARBITRAGEUR: Arbitrageur,
    "oversized-arbitrageur": OversizedArbitrageur,
    "block-bidder": BlockBidder,
}


def make_bots(
    name: str, options: Mapping[str, str], scenario: Scenario | None, seed: int, folder: Path
) -> dict[str, Bot]:
    """By the participant that each would trade as. A file is looked for in `folder`."""
    if scenario is not None and name in scenario.by_name:
        if options:
            raise InputError(f"{name} takes no options; resources.csv describes it")
        if (trader := scenario.by_name[name].participant) != name:
            raise InputError(f"{name} has no bot of its own; that of {trader} supplies it")
        return {name: scenario_bots(scenario, seed)[name]}
    if name.casefold() in (_WITHHOLDER, *_TRADERS):
        name = name.casefold()
    if name == _WITHHOLDER:
        if scenario is None:
            raise InputError(f"{name} needs --scenario, which describes its plants")
        return _built_in(name, partial(_withholders, scenario), options)
    if name in _TRADERS:
        bot = _built_in(name, _TRADERS[name], options)
        if scenario is not None and (zone := options.get("zone")):
            _check_known("zone", unquoted(zone), scenario.grid.zones)
        return {name: bot}
    if name.endswith(".py") or ".py:" in name:
        bot = load_bot(name, options, folder)
        return {type(bot).__name__: bot}
    kinds, known = "a built-in bot or a FILE.py, and a resource needs --scenario", [*_TRADERS]
    if scenario is not None:
        kinds = "a built-in bot, one of the scenario's resources or a FILE.py"
    known += [_WITHHOLDER, *(scenario.by_name if scenario else ())]
    raise InputError(f"{name!r} is not {kinds}; {hint(name, known)}")


def is_tied(name: str, scenario: Scenario | None) -> bool:
    """Whether the bot of this name runs a scenario's resource, and must trade as that."""
    return scenario is not None and (name in scenario.by_name or name.casefold() == _WITHHOLDER)


def _built_in(name: str, maker: Callable[..., T], options: Mapping[str, str]) -> T:
    arguments = read_arguments(name, maker, options)
    try:
        return maker(**arguments)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _withholders(
    scenario: Scenario, resources: str, markup: float = 5.0, peak_share: float = 0.1
) -> dict[str, Bot]:
    """Each plant stays its own participant, so that its schedule is costed like any other."""
    plants = {x.name: x for x in scenario.plants}
    bots: dict[str, Bot] = {}
    for name in [resources] if resources in plants else map(str.strip, resources.split(",")):
        _check_known("plant", name, plants)
        plant = plants[name]
        supplies = any(x.participant == name != x.name for x in scenario.resources)
        if plant.commitment or plant.store or supplies:
            raise InputError(f"{name} has a minimum load, a store or a contract to keep to")
        location = Location(plant.zone, plant.bus_shares)
        bots[name] = Withholder(location, plant.curve, plant.profile, markup, peak_share)
    return bots


def _check_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no {what} {name!r}; {hint(name, known)}")
