from typing import Annotated

import typer

from wepex.cli.common.options import DEFAULT_PORT, PortOption
from wepex.cli.operating.server_options import (
    GATEWAY_CONNECTIONS,
    Host,
    LogLevel,
    LogOption,
    Origins,
    PublicOption,
    TlsCert,
    TlsKey,
)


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
    log_level: LogOption = LogLevel.info,
) -> None:
    """Take WebSockets for an exchange on NATS. It keeps nothing, so run as many as you need."""
    import asyncio

    from exchange.cluster.address import read_address
    from exchange.server.listener import listening
    from exchange.server.metrics import Metrics
    from wepex.cli.common.terminal import run_until_stopped
    from wepex.cli.operating import server_setting as setting

    address = read_address(nats)
    setting.start_log(log_level.value)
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
