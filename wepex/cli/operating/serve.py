import math
from pathlib import Path
from typing import Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import (
    DEFAULT_PORT,
    LIVE_BOT_SECONDS,
    BotSeconds,
    DatabaseOption,
    Nats,
    Overrides,
    PortOption,
    ScenarioName,
)
from wepex.cli.operating.server_options import (
    Host,
    LogLevel,
    LogOption,
    Origins,
    PublicOption,
    TlsCert,
    TlsKey,
)


def serve(
    scenario: ScenarioName,
    db: DatabaseOption = None,
    nats: Nats = None,
    host: Host = "127.0.0.1",
    port: PortOption = DEFAULT_PORT,
    bots: Annotated[bool, typer.Option("--bots", help="Run the scenario's bots too.")] = False,
    bot_seconds: BotSeconds = LIVE_BOT_SECONDS,
    overrides: Overrides = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    origins: Origins = None,
    public: PublicOption = None,
    quota: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Set a quota, as in requests_per_second=500."),
    ] = None,
    checkpoint_every: Annotated[
        int,
        typer.Option(
            "--checkpoint-every",
            "--snapshot-every",
            min=1,
            metavar="COMMANDS",
            help="Save a checkpoint after this many commands. A restart runs about as many again.",
        ),
    ] = 20_000,
    lease: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=3600,
            metavar="SECONDS",
            help="With --nats: a standby takes over once this engine has been silent so long.",
            show_default="4",
        ),
    ] = None,
    log_level: LogOption = LogLevel.info,
) -> None:
    """Run the exchange on the wall clock. It creates the market, or resumes it."""
    from exchange.journal.forking import prepare_to_fork

    prepare_to_fork()

    from replay.records.stores import choose_location
    from replay.scenario.load import load_scenario
    from wepex.cli.common.terminal import run_until_stopped
    from wepex.cli.operating import server_setting as setting
    from wepex.cli.operating.serving import Server

    location = choose_location(db, nats)
    if lease is not None and (nats is None or math.isnan(lease)):
        raise InputError("--lease needs --nats, and a number of seconds")
    loaded, quotas = load_scenario(scenario, overrides or ()), setting.read_quotas(quota or ())
    setting.start_log(log_level.value)
    listener = setting.read_port(host, port, setting.read_tls(tls_cert, tls_key), origins, public)
    if not (isinstance(location, Path) and location.exists()):
        setting.check_port(host, port)
    server = Server(loaded, listener, quotas, checkpoint_every, bot_seconds, runs_bots=bots)
    if isinstance(location, Path):
        run_until_stopped(server.on_database(location))
    else:
        run_until_stopped(server.on_nats(location, lease))
    setting.say("Stopped")
