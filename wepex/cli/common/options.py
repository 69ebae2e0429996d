"""Arguments and options that several commands share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from replay.io.errors import InputError

if TYPE_CHECKING:
    from replay.io.tables import Conventions

GATEWAY_CONNECTIONS = 5_000
DEFAULT_PORT = 8168
DEFAULT_URL = f"ws://127.0.0.1:{DEFAULT_PORT}"
# A live market stands still while one of its own bots hangs, so it has less patience.
SIMULATED_BOT_SECONDS, LIVE_BOT_SECONDS = 30.0, 10.0

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario's folder, or `california`.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in --set tick=0.01."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed, which fixes the result.")]
PortOption = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")]
BotSeconds = Annotated[
    float,
    typer.Option(
        "--bot-timeout",
        metavar="SECONDS",
        min=0,
        help="Dismiss a bot that takes longer over one call; 0 for no limit.",
    ),
]
Bots = Annotated[
    list[str] | None,
    typer.Option(
        "--bot",
        metavar="'BOT [KEY=VALUE ...]'",
        help="Add a built-in bot or your own FILE.py[:CLASS], with its options.",
    ),
]
DatabaseOption = Annotated[str | None, typer.Option(metavar="FILE", help="The market's database.")]
Nats = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The market on NATS, as in nats://HOST:4222,HOST:4222."),
]
StoredMarketArgument = Annotated[
    str, typer.Argument(metavar="FILE.db|URL", help="The market's database, or its nats:// URL.")
]
Url = Annotated[str, typer.Option(help="The exchange's address, or several with commas between.")]


def token_from_environment(default: str = "") -> str:
    """The token in WEPEX_TOKEN. An argument would show it to every user of the machine."""
    if not (token := os.environ.get("WEPEX_TOKEN", "").strip() or default):
        raise InputError("WEPEX_TOKEN is not set; `wepex token NAME --db FILE` prints a token")
    return token


def make_folder(out: Path) -> None:
    """Make the --out folder before the work, so that a bad one does not waste it."""
    if out.is_file():
        raise InputError(f"--out needs a folder, and {out} is a file")
    out.mkdir(parents=True, exist_ok=True)


@contextmanager
def naming_flags(**flags: str) -> Iterator[None]:
    """Reword a refusal to name the flag that its user typed, in place of the protocol's field."""
    from exchange.protocol.messages import Refused

    try:
        yield
    except Refused as refusal:
        if refusal.field not in flags:
            raise
        raise InputError(f"{flags[refusal.field]}: {refusal.reason}") from None


def read_time(option: str, text: str, conventions: "Conventions | None" = None) -> datetime:
    """Read an option's time as a table's cell would be read."""
    from replay.io.tables.conventions import CellError, Conventions
    from replay.io.tables.ranges import Ranges
    from replay.io.tables.times import Times

    try:
        times = Times(option, conventions or Conventions(), list)
        Ranges(times, list).refuse(text.strip() or "?")
        return times.read(text.strip(), 1, (), True)
    except CellError as error:
        raise InputError(f"{option}: {error}") from None
