from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.options import (
    DEFAULT_PORT,
    LIVE_BOT_SECONDS,
    BotSeconds,
    Overrides,
    Port,
    ScenarioName,
)

Database = Annotated[Path, typer.Option(help="The market's database.")]


def serve(
    scenario: ScenarioName,
    db: Database,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = DEFAULT_PORT,
    bots: Annotated[bool, typer.Option("--bots", help="Run the scenario's bots too.")] = False,
    bot_seconds: BotSeconds = LIVE_BOT_SECONDS,
    overrides: Overrides = None,
) -> None:
    """Run the exchange on the wall clock. It creates the database, or resumes from it."""
    import shlex
    from datetime import UTC, datetime

    from exchange.core.commands import Event
    from exchange.protocol.hours import hour_name, hour_start
    from exchange.protocol.units import KW_PER_MW
    from iso.schedule import FinalSchedule
    from replay.live import open_exchange
    from replay.scenario.load import load_scenario
    from wepex.cli.terminal import progress_bar, run_until_stopped

    loaded = load_scenario(scenario, overrides or ())

    def say(line: str) -> None:
        print(line, flush=True)

    def observe(event: Event) -> None:
        if isinstance(schedule := event[1], FinalSchedule) and schedule.injections:
            mw = sum(max(injection.kw, 0) for injection in schedule.injections) / KW_PER_MW
            say(f"Closed {hour_name(schedule.hour)} with {mw:,.3f} MW of generation scheduled")

    async def run() -> None:
        async with open_exchange(loaded, db, "wall", observe, progress_bar) as live:
            await live.catch_up(datetime.now(UTC))
            await live.listen(host, port)
            first = hour_name(hour_start(live.market.window.first))
            say(f"{'Resumed' if live.resumed else 'Created'} {db}; the first open hour is {first}")
            say(f"To admit a trader: wepex token NAME --db {shlex.quote(str(db))}")
            if bots:
                say(f"{len(await live.start_bots(bot_seconds))} bots are trading")
                window = live.market.window
                if not any(r.profile(window.first, window.hours).any() for r in loaded.resources):
                    say("The scenario has no data for the open hours, so its bots are idle")
            say(f"Listening on {live.url}")
            await live.follow_wall_clock()

    run_until_stopped(run())


def token(
    name: Annotated[str, typer.Argument(help="The participant.")],
    db: Database,
    operator: Annotated[bool, typer.Option("--operator", help="For orders, not bids.")] = False,
) -> None:
    """Print a new token for a participant. It works at once, and replaces any earlier one."""
    import asyncio

    from exchange.protocol.names import name_fault
    from exchange.server.database import connect
    from exchange.server.tokens import Tokens
    from replay.errors import InputError

    if fault := name_fault(name):
        raise InputError(f"{name!r} cannot name a participant: {fault}")

    async def issue() -> str:
        async with connect(db, create=False) as connection:
            return await Tokens(connection, str(db)).issue(
                name, "operator" if operator else "trader"
            )

    print(asyncio.run(issue()))
