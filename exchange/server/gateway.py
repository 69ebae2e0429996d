"""The WebSocket front end: signs traders in, and carries their messages to and from the engine."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from exchange.protocol.codec import decode_request, encode, unsupported_protocol
from exchange.protocol.messages import Admitted, Error, Refused, Role
from exchange.protocol.orders import Admit, Order
from exchange.protocol.requests import PROTOCOL_VERSION, GetStatements, Hello
from exchange.protocol.resource_requests import Readings
from exchange.server.link import Link
from exchange.server.tokens import Identity, Tokens

log = logging.getLogger("wepex.gateway")

MAX_REQUEST_BYTES = 2**18
MAX_BACKLOG_BYTES = 2**25
CATCH_UP_SECONDS = 10
_BACKLOG_CEILING = 8
_HELLO_SECONDS = 10
_CLOSE_SECONDS = 2

_FOR_ALL = Readings | GetStatements
_ORDERS = Order | Admit

# Given the operator's name and an order, it returns once that is on disk, or raises Refused.
TakeOrder = Callable[[str, Order], Awaitable[None]]


class _Connection:
    def __init__(self, socket: ServerConnection, participant: str, role: Role) -> None:
        self.participant = participant
        self.role = role
        self._socket = socket
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._backlog_bytes = 0
        self._deadline: asyncio.TimerHandle | None = None

    def deliver(self, text: bytes) -> None:
        # One large snapshot puts even a quick reader behind, so it gets time to catch up.
        if self._backlog_bytes > _BACKLOG_CEILING * MAX_BACKLOG_BYTES:
            self._drop()
            return
        self._backlog_bytes += len(text)
        self._outbox.put_nowait(text)
        if self._backlog_bytes > MAX_BACKLOG_BYTES and self._deadline is None:
            self._deadline = asyncio.get_running_loop().call_later(CATCH_UP_SECONDS, self._drop)

    async def write(self) -> None:
        with suppress(ConnectionClosed):
            while True:
                text = await self._outbox.get()
                await self._socket.send(text, text=True)
                self._backlog_bytes -= len(text)
                if self._deadline is not None and self._backlog_bytes <= MAX_BACKLOG_BYTES:
                    self._deadline.cancel()
                    self._deadline = None

    def _drop(self) -> None:
        # A polite close would wait behind the very data that the client is not reading.
        if not self._socket.transport.is_closing():
            log.warning("dropped %s, which is not reading its messages", self.participant)
            self._socket.transport.abort()


@asynccontextmanager
async def open_gateway(
    link: Link, tokens: Tokens, take_order: TakeOrder, host: str, port: int
) -> AsyncIterator[int]:
    """Serve traders for the length of the block. Yields the port, which 0 leaves to the system."""
    handlers: dict[asyncio.Task[None], ServerConnection] = {}

    async def handle(socket: ServerConnection) -> None:
        task = asyncio.current_task()
        assert task is not None
        handlers[task] = socket
        try:
            with suppress(ConnectionClosed):
                if identity := await _sign_in(socket, tokens):
                    await _relay(socket, _Connection(socket, *identity), link, tokens, take_order)
        finally:
            del handlers[task]

    server = await serve(handle, host, port, compression=None, max_size=MAX_REQUEST_BYTES)
    try:
        yield next(iter(server.sockets)).getsockname()[1]
    finally:
        server.close()
        try:
            await asyncio.wait_for(server.wait_closed(), _CLOSE_SECONDS)
        except TimeoutError:
            for task, socket in list(handlers.items()):
                socket.transport.abort()
                task.cancel()


async def _sign_in(socket: ServerConnection, tokens: Tokens) -> Identity | None:
    try:
        hello = decode_request(await asyncio.wait_for(socket.recv(), _HELLO_SECONDS))
    except TimeoutError:
        hello = Error("unauthorized", f"no hello came within {_HELLO_SECONDS} seconds")
    if isinstance(hello, Error):
        refusal = hello
    elif not isinstance(hello, Hello):
        refusal = Error("unauthorized", "the first message must be a hello", "type")
    elif hello.protocol != PROTOCOL_VERSION:
        refusal = unsupported_protocol()
    elif identity := await tokens.owner(hello.token):
        return identity
    else:
        refusal = Error("unauthorized", "this token is not valid", "token")
    await socket.send(encode(refusal), text=True)
    await socket.close(CloseCode.POLICY_VIOLATION, refusal.code)
    return None


async def _relay(
    socket: ServerConnection,
    connection: _Connection,
    link: Link,
    tokens: Tokens,
    take_order: TakeOrder,
) -> None:
    is_operator = connection.role == "operator"
    writer = asyncio.create_task(connection.write())
    try:
        await link.join(connection)
        async for text in socket:
            request = decode_request(text)
            if isinstance(request, Hello):
                request = Error("malformed", "this connection has already signed in", "type")
            if isinstance(request, Error):
                connection.deliver(encode(request))
            elif not isinstance(request, _FOR_ALL) and isinstance(request, _ORDERS) != is_operator:
                reason = (
                    "an operator cannot trade" if is_operator else "only an operator gives orders"
                )
                connection.deliver(encode(Error("forbidden", reason, "type", request.id)))
            elif not isinstance(request, _ORDERS):
                await link.submit(connection, request)
            else:
                try:
                    if isinstance(request, Admit):
                        token = await tokens.admit(request.participant)
                        connection.deliver(encode(Admitted(request.id, token)))
                    else:
                        await take_order(connection.participant, request)
                except Refused as refusal:
                    connection.deliver(encode(refusal.answer(request.id)))
    finally:
        link.leave(connection)
        writer.cancel()
