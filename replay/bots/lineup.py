"""Who trades in a scenario: its own bots, then those of bots.csv, then any that the user adds."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from clients.bot import Bot
from exchange.protocol.base.names import name_fault
from replay.bots.catalogue import is_tied, make_bots
from replay.bots.scenario_bots import scenario_bots
from replay.io.errors import InputError
from replay.io.tables import Table, TableFile, fold
from replay.scenario.bot_options import split_options, unquoted
from replay.scenario.model import Scenario


class Lineup(Mapping[str, Bot]):
    """New bots by participant, for one run. `extra` are as for --bot, and `added` names the
    participants that came from there or from bots.csv. Without `own`, there are no others."""

    def __init__(
        self, scenario: Scenario | None, seed: int = 0, extra: Sequence[str] = (), own: bool = True
    ) -> None:
        self.added: list[str] = []
        self._scenario = scenario
        self._seed = seed
        self._bots: dict[str, Bot] = {}
        if own and scenario is not None:
            self._bots = scenario_bots(scenario, seed)
            if scenario.folder is not None and scenario.folder.has("bots"):
                self._read(scenario.folder.file("bots"))
        for text in extra:
            try:
                name, options = split_options(text)
                self._add(name, unquoted(options.pop("participant", "")), options, Path())
            except InputError as error:
                raise InputError(f"--bot: {error}") from error.__cause__

    def __getitem__(self, participant: str) -> Bot:
        return self._bots[participant]

    def __iter__(self) -> Iterator[str]:
        return iter(self._bots)

    def __len__(self) -> int:
        return len(self._bots)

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
        for usual, bot in make_bots(name, options, self._scenario, self._seed, folder).items():
            if not is_tied(name, self._scenario):
                self._seat(participant or self._unused(usual), bot)
            elif participant in ("", usual):
                self._seat(usual, bot)
            else:
                raise InputError(f"{name} trades as its resource {usual}, not as {participant}")

    def _seat(self, participant: str, bot: Bot) -> None:
        if fault := name_fault(participant):
            raise InputError(f"{participant!r} cannot name a participant: {fault}")
        if participant in self.added:
            raise InputError(f"{participant} has already been given a bot")
        # A slip would leave the resource's own bot in place, and its MW sold twice.
        alike = [name for name in self._bots if fold(name) == fold(participant)]
        if alike and participant not in alike:
            raise InputError(f"there is no participant {participant}; did you mean {alike[0]}?")
        self._bots[participant] = bot
        self.added.append(participant)

    def _unused(self, wanted: str) -> str:
        name, number, taken = wanted, 1, set(map(fold, self._bots))
        while fold(name) in taken:
            number += 1
            name = f"{wanted} {number}"
        return name
