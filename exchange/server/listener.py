"""The server's port: TLS, the origin check, and who has yet to sign in."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from http import HTTPStatus
from typing import Any

from websockets.asyncio.server import ServerConnection, serve
from websockets.frames import Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Event

from exchange.protocol.codec import MAX_REQUEST_BYTES
from exchange.protocol.quotas import TokenBucket
from exchange.server.connection import CLOSE_SECONDS
from exchange.server.gateway import HELLO_SECONDS, Gateway
from exchange.server.http import Guests, Site, no_guests, refusal

LOOPBACK = "127.0.0.1"

# A request that is somewhat too large is still read, so as to be told so.
_MAX_FRAME_BYTES = 4 * MAX_REQUEST_BYTES
# All that one read brings is parsed before anyone else gets a turn.
_READ_BYTES = 2**13
# Pings and fragments never reach the gateway's rate limit.
_OTHER_FRAMES_PER_SECOND, _OTHER_FRAMES_AT_ONCE = 100, 2000
_BACKLOG = 1024

# The library's own log has every frame at its debug level, and so tokens. At the others it has a
# traceback for each port scan.
_library_log = logging.Logger("wepex.websockets", logging.CRITICAL)
log = logging.getLogger("wepex.server")


class _Listener:
    """The handlers of one port, and its sockets that have yet to sign in."""

    def __init__(self, gateway: Gateway, site: Site, origins: Collection[str]) -> None:
        self._site = site
        self.gateway = gateway
        self.not_signed_in: dict[ServerConnection, None] = {}
        self.handlers: dict[asyncio.Task[Any], ServerConnection] = {}
        self._origins = {origin.casefold().rstrip("/") for origin in origins}

    async def handle(self, socket: ServerConnection) -> None:
        task = asyncio.current_task()
        assert task is not None
        self.handlers[task] = socket
        try:
            await self.gateway.attend(socket, lambda: self.not_signed_in.pop(socket, None))
        except Exception:
            log.exception("A connection has failed; the others go on")
            raise
        finally:
            del self.handlers[task]

    async def answer_http(self, socket: ServerConnection, request: Request) -> Response | None:
        """None lets the WebSocket open."""
        path, _, query = request.path.partition("?")
        hosts = request.headers.get_all("Host")[:1]
        own = {f"{scheme}://{host}".casefold() for host in hosts for scheme in ("http", "https")}
        if {x.casefold() for x in request.headers.get_all("Origin")} - own - self._origins:
            self.gateway.metrics.refused.labels("origin").inc()
            return refusal(HTTPStatus.FORBIDDEN, "This origin needs the server's --origin")
        if path != "/" or not request.headers.get_all("Upgrade"):
            return await self._site.answer(path, request)
        if query:
            return refusal(HTTPStatus.BAD_REQUEST, "A token goes in the first message")
        return None


def _socket_type(listener: _Listener) -> type[ServerConnection]:
    class Socket(ServerConnection):
        """A WebSocket with limits on its reads and control frames, counted until it signs in."""

        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            now = self.loop.time()
            self._frames = TokenBucket(_OTHER_FRAMES_PER_SECOND, _OTHER_FRAMES_AT_ONCE, now)
            with suppress(AttributeError):
                transport.max_size = _READ_BYTES  # type: ignore[attr-defined]
            # The oldest makes way, or idle sockets could keep every trader out.
            not_signed_in = listener.not_signed_in
            not_signed_in[self] = None
            if len(not_signed_in) > max(listener.gateway.link.quotas.total_connections, _BACKLOG):
                del not_signed_in[oldest := next(iter(not_signed_in))]
                oldest.transport.abort()

        def connection_lost(self, exc: Exception | None) -> None:
            listener.not_signed_in.pop(self, None)
            super().connection_lost(exc)

        def process_event(self, event: Event) -> None:
            is_other = isinstance(event, Frame) and event.opcode not in (Opcode.TEXT, Opcode.BINARY)
            if is_other and self._frames.take(1, self.loop.time()) < 0:
                self.transport.abort()
            super().process_event(event)

    return Socket


def page_url(url: str) -> str:
    return url.replace("ws", "http", 1)


@contextmanager
def naming_port(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OSError(f"cannot listen on {host}, port {port}: {reason}") from None


@asynccontextmanager
async def listening(
    gateway: Gateway,
    host: str,
    port: int,
    tls: ssl.SSLContext | None = None,
    origins: Collection[str] = (),
    guests: Guests = no_guests,
) -> AsyncIterator[str]:
    """Serve for the length of the block. Yields the URL, whose port 0 leaves to the system."""
    listener = _Listener(gateway, Site(gateway, guests, "wss" if tls else "ws"), origins)
    opening = serve(
        listener.handle,
        host,
        port,
        ssl=tls,
        backlog=_BACKLOG,
        create_connection=_socket_type(listener),
        process_request=listener.answer_http,
        compression=None,
        max_size=_MAX_FRAME_BYTES,
        ping_interval=None,
        open_timeout=HELLO_SECONDS,
        close_timeout=CLOSE_SECONDS,
        server_header=None,
        logger=_library_log,
    )
    with naming_port(host, port):
        server = await opening
    try:
        host = {"": LOOPBACK, "0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        port = next(iter(server.sockets)).getsockname()[1]
        yield f"{'wss' if tls else 'ws'}://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        server.close(close_connections=False)
        try:
            async with asyncio.timeout(2 * CLOSE_SECONDS):
                for socket in list(listener.not_signed_in):
                    socket.transport.abort()
                await gateway.link.say_goodbye()
                await server.wait_closed()
        except TimeoutError:
            pass
        finally:
            for task, socket in list(listener.handlers.items()):
                socket.transport.abort()
                task.cancel()
