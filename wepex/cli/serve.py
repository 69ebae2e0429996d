from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.options import (
    DEFAULT_PORT,
    LIVE_BOT_SECONDS,
    BotSeconds,
    Database,
    Overrides,
    Port,
    ScenarioName,
)


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


def serve(
    scenario: ScenarioName,
    db: Database,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = DEFAULT_PORT,
    bots: Annotated[bool, typer.Option("--bots", help="Run the scenario's bots too.")] = False,
    bot_seconds: BotSeconds = LIVE_BOT_SECONDS,
    overrides: Overrides = None,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve wss:// with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its key, if that is in another file.")
    ] = None,
    origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Let the web pages of this other site connect."),
    ] = None,
    public: Annotated[
        bool | None,
        typer.Option(
            "--public/--private",
            help="Whether prices show without a token. By default they do, on loopback alone.",
            show_default=False,
        ),
    ] = None,
    quota: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="As in --quota requests_per_second=500."),
    ] = None,
    snapshot_every: Annotated[
        int, typer.Option(min=1, metavar="COMMANDS", help="A restart runs about this many again.")
    ] = 20_000,
    log_level: LogLevel = LogLevel.info,
) -> None:
    """Run the exchange on the wall clock. It creates the database, or resumes from it."""
    from exchange.server.forking import prepare_to_fork

    prepare_to_fork()

    import shlex
    from contextlib import suppress
    from datetime import UTC, datetime

    from exchange.core.commands import Event
    from exchange.protocol.hours import hour_name, hour_start
    from exchange.protocol.units import KW_PER_MW
    from exchange.server.site import no_guests
    from iso.schedule import FinalSchedule
    from replay.errors import caution
    from replay.guests import watchers
    from replay.live import open_exchange
    from replay.scenario.load import load_scenario
    from wepex.cli import server_setting as setting
    from wepex.cli.terminal import progress_bar, run_until_stopped

    loaded = load_scenario(scenario, overrides or ())
    quotas, tls = setting.read_quotas(quota or ()), setting.read_tls(tls_cert, tls_key)
    origins = [*map(setting.read_origin, origin or ())]
    if not db.exists():
        setting.check_port(host, port)
    setting.start_log(log_level.value)
    setting.allow_sockets(quotas)
    if tls is None and not setting.is_loopback(host):
        caution("Without --tls-cert, tokens and bids cross the network in the clear")

    def say(line: str) -> None:
        # A closed pipe or a full disk under the log is no reason to stop a market.
        with suppress(OSError):
            print(line, flush=True)

    def observe(event: Event) -> None:
        if isinstance(schedule := event[1], FinalSchedule) and schedule.injections:
            mw = sum(max(injection.kw, 0) for injection in schedule.injections) / KW_PER_MW
            say(f"Closed {hour_name(schedule.hour)} with {mw:,.3f} MW of generation scheduled")

    async def run() -> None:
        terms = observe, progress_bar, quotas, snapshot_every
        async with open_exchange(loaded, db, "wall", *terms) as live:
            await live.catch_up(datetime.now(UTC))
            is_public = setting.is_loopback(host) if public is None else public
            guests = watchers(live.tokens) if is_public else no_guests
            await live.listen(host, port, tls, origins, guests)
            first = hour_name(hour_start(live.market.window.first))
            say(f"{'Resumed' if live.resumed else 'Created'} {db}; the first open hour is {first}")
            say(f"To admit a trader: wepex token NAME --db {shlex.quote(str(db))}")
            if bots:
                say(f"{len(await live.start_bots(bot_seconds))} bots are trading")
                window = live.market.window
                if not any(r.profile(window.first, window.hours).any() for r in loaded.resources):
                    say("The scenario has no data for the open hours, so its bots are idle")
            say(f"The web page is at {live.page_url}")
            say(f"Listening on {live.url}")
            await live.follow_wall_clock()

    run_until_stopped(run())
    say("Stopped")
