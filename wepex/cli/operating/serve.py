"""The commands that listen for traders: `serve`, and `gateway` for a market on NATS."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import (
    DEFAULT_PORT,
    GATEWAY_CONNECTIONS,
    LIVE_BOT_SECONDS,
    BotSeconds,
    DatabaseOption,
    Nats,
    Overrides,
    PortOption,
    ScenarioName,
)

LogOption = Annotated[
    Literal["debug", "info", "warning"], typer.Option(help="The least severe messages to log.")
]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
TlsCert = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Serve wss:// with this PEM certificate.")
]
TlsKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The certificate's key, if it is separate.")
]
Origins = Annotated[
    list[str] | None,
    typer.Option("--origin", metavar="URL", help="Let the web pages of this other site connect."),
]
PublicOption = Annotated[
    bool | None,
    typer.Option(
        "--public/--private",
        help="Whether prices show without a token. By default they do, on loopback alone.",
        show_default=False,
    ),
]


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
    log_level: LogOption = "info",
) -> None:
    """Run the exchange on the wall clock. It creates the market, or resumes it."""
    from exchange.journal.forking import prepare_to_fork

    prepare_to_fork()

    from replay.records.stores import choose_store_address
    from replay.scenario.load import load_scenario
    from wepex.cli.common.terminal import run_until_stopped
    from wepex.cli.operating import server_setting as setting
    from wepex.cli.operating.serving import Server

    location = choose_store_address(db, nats)
    if lease is not None and (nats is None or math.isnan(lease)):
        raise InputError("--lease needs --nats, and a number of seconds")
    loaded, quotas = load_scenario(scenario, overrides or ()), setting.read_quotas(quota or ())
    setting.start_log(log_level)
    listener = setting.read_port(host, port, setting.read_tls(tls_cert, tls_key), origins, public)
    if not (isinstance(location, Path) and location.exists()):
        setting.check_port(host, port)
    server = Server(loaded, listener, quotas, checkpoint_every, bot_seconds, runs_bots=bots)
    if isinstance(location, Path):
        run_until_stopped(server.on_database(location))
    else:
        run_until_stopped(server.on_nats(location, lease))
    setting.say("Stopped")


def gateway(
    nats: Annotated[str, typer.Option(metavar="URL", help="The market's address on NATS.")],
    host: Host = "127.0.0.1",
    port: PortOption = DEFAULT_PORT,
    connections: Annotated[
        int, typer.Option(min=1, max=10**6, help="The most connections that this gateway takes.")
    ] = GATEWAY_CONNECTIONS,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    origins: Origins = None,
    public: PublicOption = None,
    log_level: LogOption = "info",
) -> None:
    """Take WebSockets for an exchange on NATS. It keeps nothing, so run as many as you need."""
    import asyncio

    from exchange.cluster.address import read_address
    from exchange.server.listener import listening
    from exchange.server.metrics import Metrics
    from wepex.cli.common.terminal import run_until_stopped
    from wepex.cli.operating import server_setting as setting

    address = read_address(nats)
    setting.start_log(log_level)
    own = setting.read_port(host, port, setting.read_tls(tls_cert, tls_key), origins, public)
    setting.allow_sockets(connections)

    async def run() -> None:
        from exchange.cluster.gateway_side import linked_gateway
        from exchange.cluster.nats import connected

        metrics = Metrics(has_engine=False)
        async with (
            connected(address, "gateway") as bus,
            linked_gateway(bus, metrics, connections, own.is_public) as (front, link),
            listening(front, own.host, own.number, own.tls, own.origins) as url,
        ):
            if not await link.wait_for_engine():
                setting.say(f"No engine leads {address} yet; sign-ins are refused until one does")
            setting.say_listening(url)
            await asyncio.Future()

    run_until_stopped(run())
    setting.say("Stopped")
