"""Opens a WebSocket to an exchange, and signs in."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeVar
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Account, Error, Message, Refused, Snapshot, Welcome
from exchange.protocol.requests import PROTOCOL_VERSION, Hello

_SIGN_IN_SECONDS = 30
_MAX_MESSAGE_BYTES = 256 * 2**20
_LOOPBACK = ("127.0.0.1", "localhost", "::1")

M = TypeVar("M", bound=Message)


@asynccontextmanager
async def signed_in(
    url: str, token: str
) -> AsyncIterator[tuple[ClientConnection, tuple[Welcome, Snapshot, Account]]]:
    """Raises ConnectionError, or Refused for a bad token."""
    async with AsyncExitStack() as exits:
        try:
            # websockets would send even loopback traffic to the environment's proxy.
            is_local = urlsplit(url).hostname in _LOOPBACK
            opening = connect(
                url, proxy=None if is_local else True, compression=None, max_size=_MAX_MESSAGE_BYTES
            )
            socket = await exits.enter_async_context(opening)
            async with asyncio.timeout(_SIGN_IN_SECONDS):
                await socket.send(encode(Hello(PROTOCOL_VERSION, token)), text=True)
                welcome, snapshot = await _expect(socket, Welcome), await _expect(socket, Snapshot)
                greeting = welcome, snapshot, await _expect(socket, Account)
        except (OSError, ValueError, WebSocketException) as error:
            raise ConnectionError(f"cannot sign in at {url}: {error}") from error
        yield socket, greeting


async def _expect(socket: ClientConnection, wanted: type[M]) -> M:
    while True:
        message = decode_message(await socket.recv(decode=False))
        if isinstance(message, wanted):
            return message
        if isinstance(message, Error):
            raise Refused(message.code, message.field, message.message)
