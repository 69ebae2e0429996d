"""Who trades in a scenario: its own bots, then those of bots.csv, then any that the user adds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.location import Location
from clients.bots.strategic import BlockBidder, OversizedArbitrageur, Withholder
from exchange.protocol.base.names import hint, name_fault
from replay.bots.scenario_bots import scenario_bots
from replay.io.errors import InputError
from replay.io.tables import Table, TableFile, fold
from replay.scenario.model import Scenario
from replay.scenario.plugins import MoreOptions, load_bot, read_arguments, split_options, unquoted
from replay.scenario.resource_tables import ARBITRAGEUR
from replay.scenario.settings import bot_option_of

T = TypeVar("T")

_WITHHOLDER = "withholder"
_TRADERS: dict[str, Callable[..., Bot]] = {
    ARBITRAGEUR: Arbitrageur,
    "oversized-arbitrageur": OversizedArbitrageur,
    "block-bidder": BlockBidder,
}


def make_bots(
    name: str,
    options: Mapping[str, str],
    scenario: Scenario | None,
    seed: int,
    folder: Path,
    more_options: MoreOptions = lambda name: {},
) -> dict[str, Bot]:
    """New bots, by the participant that each would trade as. A file is looked for in `folder`."""
    if scenario is not None and name in scenario.by_name:
        if options:
            raise InputError(f"{name} takes no options; resources.csv describes it")
        if (trader := scenario.by_name[name].participant) != name:
            raise InputError(f"{name} has no bot of its own; that of {trader} supplies it")
        return {name: scenario_bots(scenario, seed)[name]}
    if name.casefold() in (_WITHHOLDER, *_TRADERS):
        name = name.casefold()
        options = {**options, **more_options(name)}
    if name == _WITHHOLDER:
        if scenario is None:
            raise InputError(f"{name} needs --scenario, which describes its plants")
        return _built_in(name, partial(_withholders, scenario, seed), options)
    if name in _TRADERS:
        bot = _built_in(name, _TRADERS[name], options)
        if scenario is not None and (zone := options.get("zone")):
            _check_known("zone", unquoted(zone), scenario.grid.zones)
        return {name: bot}
    if name.endswith(".py") or ".py:" in name:
        bot = load_bot(name, options, folder, more_options)
        return {type(bot).__name__: bot}
    kinds, known = "a built-in bot or a FILE.py, and a resource needs --scenario", [*_TRADERS]
    if scenario is not None:
        kinds = "a built-in bot, one of the scenario's resources or a FILE.py"
    known += [_WITHHOLDER, *(scenario.by_name if scenario else ())]
    raise InputError(f"{name!r} is not {kinds}; {hint(name, known)}")


def runs_a_resource(name: str, scenario: Scenario | None) -> bool:
    """Whether the bot of this name runs a scenario's resource, and must trade as that."""
    return scenario is not None and (name in scenario.by_name or name.casefold() == _WITHHOLDER)


def _built_in(name: str, maker: Callable[..., T], options: Mapping[str, str]) -> T:
    arguments = read_arguments(name, maker, options)
    try:
        return maker(**arguments)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _withholders(
    scenario: Scenario, seed: int, resources: str, markup: float = 5.0, peak_share: float = 0.1
) -> dict[str, Bot]:
    """Each plant stays its own participant, so that its schedule is costed like any other."""
    plants = {x.name: x for x in scenario.plants}
    bots: dict[str, Bot] = {}
    for name in [resources] if resources in plants else map(str.strip, resources.split(",")):
        _check_known("plant", name, plants)
        plant = plants[name].in_weather(seed)
        supplies = any(x.participant == name != x.name for x in scenario.resources)
        if plant.commitment or plant.store or supplies:
            raise InputError(f"{name} has a minimum load, a store or a contract to keep to")
        location = Location(plant.zone, plant.bus_shares)
        bots[name] = Withholder(location, plant.curve, plant.forecast, markup, peak_share)
    return bots


def _check_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no {what} {name!r}; {hint(name, known)}")


class Lineup(dict[str, Bot]):
    """The bots of one run, by participant. `extra` are as for --bot, or else bots by participant,
    and `added` names the participants that came from there or from bots.csv. Without `own`, there
    are no others. Each of `overrides` is PARTICIPANT.OPTION=VALUE."""

    def __init__(
        self,
        scenario: Scenario | None,
        seed: int = 0,
        extra: Sequence[str] | Mapping[str, Bot] = (),
        own: bool = True,
        overrides: Sequence[str] = (),
    ) -> None:
        self.added: list[str] = []
        self._scenario = scenario
        self._seed = seed
        self._overrides = list(overrides)
        if own and scenario is not None:
            self.update(scenario_bots(scenario, seed))
            if scenario.folder is not None and scenario.folder.has("bots"):
                self._read(scenario.folder.file("bots"))
        for text in [extra] if isinstance(extra, str) else extra:
            try:
                if isinstance(extra, Mapping):
                    self._assign(text, extra[text])
                else:
                    name, options = split_options(text)
                    self._add(name, unquoted(options.pop("participant", "")), options, Path())
            except InputError as error:
                raise InputError(f"--bot: {error}") from error.__cause__
        for text in self._overrides:
            name = bot_option_of(text)[0]
            reason = f"{name} is no section of the settings, nor a bot that was added by its name"
            raise InputError(f"--set {text}: {reason}; {hint(name, self.added or ['--bot'])}")

    def _read(self, file: TableFile) -> None:
        for row in Table(file, ["bot"], ["participant", "options"]):
            name = row.text("bot")
            try:
                stray, options = split_options(row.get("options"))
                if stray:
                    raise InputError(f"{stray!r} is not an option written as KEY=VALUE")
                self._add(name, row.get("participant"), options, file.path.parent)
            except InputError as error:
                raise InputError(f"{row.place}: {error}") from error.__cause__

    def _add(self, name: str, participant: str, options: dict[str, str], folder: Path) -> None:
        def overridden(usual: str) -> dict[str, str]:
            who = fold(participant or self._unused(usual))
            own = [x for x in self._overrides if fold(bot_option_of(x)[0]) == who]
            self._overrides = [x for x in self._overrides if x not in own]
            return {option: value for _, option, value in map(bot_option_of, own)}

        bots = make_bots(name, options, self._scenario, self._seed, folder, overridden)
        for usual, bot in bots.items():
            if not runs_a_resource(name, self._scenario):
                self._assign(participant or self._unused(usual), bot)
            elif participant in ("", usual):
                self._assign(usual, bot)
            else:
                raise InputError(f"{name} trades as its resource {usual}, not as {participant}")

    def _assign(self, participant: str, bot: Bot) -> None:
        if not isinstance(bot, Bot):
            raise InputError(f"{participant} needs an instance of a wepex.Bot, not {bot!r:.60}")
        if fault := name_fault(participant):
            raise InputError(f"{participant!r} cannot name a participant: {fault}")
        if participant in self.added:
            raise InputError(f"{participant} has already been given a bot")
        # A slip would leave the resource's own bot in place, and its MW sold twice.
        alike = [name for name in self if fold(name) == fold(participant)]
        if alike and participant not in alike:
            raise InputError(f"there is no participant {participant}; did you mean {alike[0]}?")
        self[participant] = bot
        self.added.append(participant)

    def _unused(self, wanted: str) -> str:
        name, number, taken = wanted, 1, set(map(fold, self))
        while fold(name) in taken:
            number += 1
            name = f"{wanted} {number}"
        return name
