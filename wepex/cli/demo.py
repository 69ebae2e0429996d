from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.common.options import (
    LIVE_BOT_SECONDS,
    BotSeconds,
    Json,
    Overrides,
    PortOption,
    ScenarioName,
)


def demo(
    scenario: ScenarioName = "california",
    hours: Annotated[
        int | None,
        typer.Option(min=1, help="How many hours to run; by default 24, or until visitors leave."),
    ] = None,
    db: Annotated[Path | None, typer.Option(help="Keep the journal here, or resume it.")] = None,
    port: PortOption = 0,
    bot_seconds: BotSeconds = LIVE_BOT_SECONDS,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Watch a scenario's bots trade over real WebSockets, on a fast clock."""
    import asyncio

    from rich.console import Console

    from replay.scenario.load import load_scenario
    from wepex.cli.board import Board
    from wepex.cli.common.terminal import keeping_json_clean, print_figures, progress_bar
    from wepex.host.demo import Demo

    loaded = load_scenario(scenario, overrides or ())
    with keeping_json_clean(as_json), Board(Console(stderr=as_json), loaded.settings) as board:
        market = Demo(loaded, board, bot_seconds)
        figures = asyncio.run(market.run(hours, db, port, progress_bar))
    print_figures(figures, as_json, failed_bots=market.failed_bots)
