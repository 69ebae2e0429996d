from pathlib import Path
from typing import Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import DEFAULT_URL, Url, token_from_environment


def bot(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="BOT [KEY=VALUE ...]",
            help="A built-in bot, a resource or your own FILE.py[:CLASS], and its options.",
        ),
    ],
    scenario: Annotated[
        str | None, typer.Option(help="The scenario that describes the bot's resource.")
    ] = None,
    url: Url = DEFAULT_URL,
    withdraw_on_disconnect: Annotated[
        bool,
        typer.Option("--withdraw-on-disconnect", help="Leave no bid when the connection ends."),
    ] = False,
) -> None:
    """Run a bot against an exchange, with the token in WEPEX_TOKEN."""
    from clients.bot import Bot
    from replay.bots.lineup import make_bots, runs_a_resource
    from replay.scenario.load import load_scenario
    from replay.scenario.plugins import split_options
    from wepex.cli.common.terminal import run_until_stopped
    from wepex.cli.trading.remote import trade

    loaded = None if scenario is None else load_scenario(scenario)
    name, options = split_options(" ".join(words))
    bots = make_bots(name, options, loaded, 0, Path())
    if len(bots) > 1:
        raise InputError("a token is for one participant, so run one bot for each resource")
    [(usual, chosen)] = bots.items()
    resource = usual if runs_a_resource(name, loaded) else None

    def for_connection() -> Bot:
        # A plant's bot takes up its state from the exchange, which may have moved on without it.
        return make_bots(name, options, loaded, 0, Path())[usual] if resource else chosen

    token = token_from_environment()
    run_until_stopped(trade(for_connection, url, token, resource, withdraw_on_disconnect))
