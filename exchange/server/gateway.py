"""Holds participants' WebSockets, and carries their messages to and from the engine."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from exchange.journal.tokens import WATCHERS, Identity, token_hash
from exchange.protocol.codec import decode_request, encode, unsupported_protocol
from exchange.protocol.messages import Error, Refused
from exchange.protocol.quotas import TokenBucket
from exchange.protocol.requests import PROTOCOL_VERSION, Hello
from exchange.server.connection import CLOSE_SECONDS, Connection
from exchange.server.link import Link, SignIn
from exchange.server.metrics import Metrics

log = logging.getLogger("wepex.server")

HELLO_SECONDS = 10
# It is no secret, and so is the same at every gateway.
WATCHERS_TOKEN = "wepex_watcher"


class Gateway:
    """The holder of participants' sockets. One that `is_public` lets anyone watch."""

    def __init__(self, link: Link, metrics: Metrics) -> None:
        self.link = link
        self.metrics = metrics
        self.is_public = False
        self.connections: dict[Connection, None] = {}
        self._now = asyncio.get_running_loop().time
        # Those with no token must not be able to fill the disk with a log.
        self._log_allowance = TokenBucket(1, 20, self._now())

    async def attend(
        self, socket: ServerConnection, on_sign_in: Callable[[], None] = lambda: None
    ) -> None:
        """Sign a connection in, and pass on its requests until it ends."""
        with suppress(ConnectionClosed):
            try:
                await self._serve(socket, await _read_hello(socket), on_sign_in)
            except Refused as refusal:
                await self._refuse(socket, refusal.answer())

    async def _serve(
        self, socket: ServerConnection, hello: Hello, on_sign_in: Callable[[], None]
    ) -> None:
        is_watcher = self.is_public and hello.token == WATCHERS_TOKEN
        digest = WATCHERS.digest if is_watcher else token_hash(hello.token)
        sign_in = SignIn(digest, hello.withdraw_on_disconnect, hello.client_id, _address(socket))
        connection, tasks = Connection(socket, self.metrics), []
        try:
            async with self.link.signed_in(sign_in, connection) as (identity, handle):
                on_sign_in()
                tasks.append(asyncio.create_task(connection.write()))
                if not identity.is_hosted:
                    silence_seconds = self.link.quotas.silence_seconds
                    tasks.append(asyncio.create_task(connection.keep_alive(silence_seconds)))
                with self._counting(connection, identity, sign_in):
                    while True:
                        text = await socket.recv()
                        if connection.is_cut:
                            break
                        connection.heard_at = self._now()
                        await handle(text)
        finally:
            try:
                if tasks and connection.has_close_to_send:
                    await asyncio.wait(tasks[:1], timeout=CLOSE_SECONDS)
            finally:
                for task in tasks:
                    task.cancel()

    @contextmanager
    def _counting(
        self, connection: Connection, identity: Identity, sign_in: SignIn
    ) -> Iterator[None]:
        who, level = identity.participant, logging.DEBUG if identity.is_hosted else logging.INFO
        connection.participant, connection.is_hosted = who, identity.is_hosted
        self.connections[connection] = None
        log.log(level, "%s signed in as %s from %s", who, identity.role, sign_in.address)
        try:
            with self.metrics.connections.labels(identity.role).track_inprogress():
                yield
        finally:
            del self.connections[connection]
            log.log(level, "%s signed out", who)

    async def _refuse(self, socket: ServerConnection, error: Error) -> None:
        self.metrics.refused.labels(error.code).inc()
        if self._log_allowance.take(0, self._now()) >= 1:
            self._log_allowance.take(1, self._now())
            log.warning("Refused a sign-in from %s: %s", _address(socket), error.code)
        await socket.send(encode(error), text=True)
        await socket.close(CloseCode.POLICY_VIOLATION, error.code)


async def _read_hello(socket: ServerConnection) -> Hello:
    try:
        async with asyncio.timeout(HELLO_SECONDS):
            hello = decode_request(await socket.recv())
    except TimeoutError:
        hello = Error("unauthorized", f"no hello came within {HELLO_SECONDS} seconds")
    if isinstance(hello, Hello) and hello.protocol != PROTOCOL_VERSION:
        hello = unsupported_protocol()
    if isinstance(hello, Error):
        raise Refused(hello.code, hello.field, hello.message)
    if not isinstance(hello, Hello):
        raise Refused("unauthorized", "type", "the first message must be a hello")
    return hello


def _address(socket: ServerConnection) -> str:
    return str((socket.remote_address or ["an unknown address"])[0])
