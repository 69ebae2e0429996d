"""The `backtest` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wepex.cli.common.options import (
    SIMULATED_BOT_SECONDS,
    BotSeconds,
    Json,
    Overrides,
    Seed,
    make_folder,
)
from wepex.cli.common.table_options import reads_price_tables

if TYPE_CHECKING:
    from replay.io.tables import Conventions


@reads_price_tables
def backtest(
    prices: Annotated[
        str,
        typer.Argument(
            help="A table of hour and a column for each zone, a recorded market, or its history."
        ),
    ],
    bot: Annotated[
        str, typer.Option(metavar="'FILE.py KEY=VALUE'", help="The bot, with any options.")
    ],
    forecast_error: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Hide a table's prices behind errors of this size a day ahead."
        ),
    ] = 0.0,
    seed: Seed = 1,
    out: Annotated[Path | None, typer.Option(help="Write schedules.csv here.")] = None,
    bot_seconds: BotSeconds = SIMULATED_BOT_SECONDS,
    overrides: Overrides = None,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Run a bot on given prices, which its bids do not move, and find its profit."""
    from wepex.cli.common.terminal import keeping_json_clean, print_results, progress_bar
    from wepex.research import run_backtest

    if out is not None:
        make_folder(out)
    with keeping_json_clean(as_json):
        given = bot, forecast_error, seed, overrides or (), bot_seconds
        result = run_backtest(prices, conventions, *given, progress_bar)
    if out is not None:
        result.write(out)
    print_results(result, as_json)
