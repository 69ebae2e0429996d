"""A light connection that passes on requests made elsewhere, and keeps no view of the market."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from websockets.exceptions import ConnectionClosed

from clients.connection.socket import addresses, signed_in
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Accepted, Ended, Error, Fill
from exchange.protocol.requests import PROTOCOL_VERSION, Hello, Request, Withdraw

_WANTED = tuple(b'{"type":"%b"' % x for x in (b"accepted", b"error", b"ended", b"fill"))

Answer = Accepted | Ended | Error


class Relay:
    """A connection that sends ready-made requests. `hear` is told what becomes of its bids."""

    def __init__(
        self, url: str, token: str, hear: Callable[[str, Fill | Ended | Error], None] | None
    ) -> None:
        self._url = url
        self._token = token
        self._hear = hear
        self._asked: tuple[Request, asyncio.Future[Answer]] | None = None
        self._exits = AsyncExitStack()

    async def __aenter__(self) -> Self:
        connection = signed_in(addresses(self._url), Hello(PROTOCOL_VERSION, self._token))
        _, self._socket, (welcome, *_) = await self._exits.enter_async_context(connection)
        self.participant, self.role = welcome.participant, welcome.role
        self._reader = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *exception: object) -> None:
        # The reader must go on until the close, which would wait behind unread messages.
        await self._exits.aclose()
        await self._reader

    async def send(self, request: Request) -> Answer:
        """Return once the exchange has answered. Send one at a time."""
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._asked = request, answer
        with suppress(ConnectionClosed):
            await self._socket.send(encode(request), text=True)
        either: list[asyncio.Future[Any]] = [answer, self._reader]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise ConnectionError(f"the connection to {self._url} ended")
        return answer.result()

    async def _read(self) -> None:
        with suppress(ConnectionClosed):
            while True:
                text = await self._socket.recv(decode=False)
                message = decode_message(text) if text.startswith(_WANTED) else None
                if self._hear is not None and isinstance(message, Fill | Ended | Error):
                    self._hear(self.participant, message)
                if self._asked and isinstance(message, Answer):
                    request, answer = self._asked
                    if _answers(message, request):
                        answer.set_result(message)
                        self._asked = None


def _answers(message: Answer, request: Request) -> bool:
    if isinstance(message, Error):
        return message.id == request.id or (message.id is None and message.code == "too_large")
    is_withdrawal = isinstance(message, Ended) and message.reason == "withdrawn"
    is_wanted = is_withdrawal if isinstance(request, Withdraw) else isinstance(message, Accepted)
    return is_wanted and message.id == request.id
