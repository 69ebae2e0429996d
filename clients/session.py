"""A participant's session with an exchange, which outlives any one connection."""

import asyncio
import logging
import random
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from clients.connection.outbox import Outbox
from clients.connection.socket import RETRY_CODES, Greeting, signed_in
from clients.view import FeedGap
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import (
    Accepted,
    Admitted,
    Ended,
    Error,
    Fill,
    Message,
    Missed,
    Private,
    Refused,
    Round,
)
from exchange.protocol.queries import RatedGrid
from exchange.protocol.requests import PROTOCOL_VERSION, GetMissed, Hello
from exchange.protocol.statements import Statements

log = logging.getLogger("wepex.client")

_FLUSH_SECONDS = 5
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 2.0
_ANSWERS = Accepted | Admitted | Ended | Error | Statements | RatedGrid


class Listener(NamedTuple):
    """The callbacks of a session. `reconnected` is given the messages that were missed, which the
    account in its greeting already includes."""

    connected: Callable[[Greeting], None]
    reconnected: Callable[[Greeting, list[Message]], None]
    received: Callable[[Message], None]
    failed: Callable[[Exception], None]


class _WentBack(Exception):
    """The error of an exchange that has returned to an earlier state."""


class ClientSession:
    """A series of connections that delivers each of a participant's messages once, in order."""

    def __init__(
        self,
        urls: list[str],
        token: str,
        listener: Listener,
        reconnect_seconds: float,
        withdraw_on_disconnect: bool,
    ) -> None:
        self.outbox = Outbox()
        self.is_up = False
        self._urls, self._url = urls, urls[0]
        self._hello = Hello(PROTOCOL_VERSION, token, withdraw_on_disconnect, secrets.token_hex(8))
        self._listener = listener
        self._reconnect_seconds = reconnect_seconds
        # No fill is missing from before round `_whole_seq` ended.
        self._seq = self._fills = self._whole_seq = 0
        # The participant's own messages since round `_seq` ended.
        self._heard: list[bytes] = []

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as connection:
            opening = signed_in(self._urls, self._hello)
            self._url, socket, greeting = await connection.enter_async_context(opening)
            self._start_from(greeting)
            self._listener.connected(greeting)
            task = asyncio.create_task(self._stay_connected(socket, greeting, connection))
            try:
                yield
            finally:
                try:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_FLUSH_SECONDS * self.is_up):
                            await self.outbox.is_sent.wait()
                finally:
                    task.cancel()
                    await asyncio.wait([task])
                    self._listener.failed(ConnectionError("the client is closed"))

    async def _stay_connected(
        self, socket: ClientConnection, greeting: Greeting, connection: AsyncExitStack
    ) -> None:
        early: list[bytes] = []
        try:
            while True:
                reason = await self._run_connection(socket, greeting, early)
                self.is_up = False
                socket.transport.abort()
                await connection.aclose()
                socket, greeting, early = await self._reconnect(connection, reason)
        except Exception as error:
            self._listener.failed(error)

    async def _run_connection(
        self, socket: ClientConnection, greeting: Greeting, early: list[bytes]
    ) -> str:
        """Send and receive until the connection ends, and return why it did."""

        async def write() -> None:
            with suppress(ConnectionClosed):
                await self.outbox.write(socket, greeting[0].quotas)

        writer = asyncio.create_task(write())
        try:
            for text in early:
                self._take(text)
            while True:
                self._take(await socket.recv(decode=False))
        except (ConnectionClosed, FeedGap, Refused) as error:
            return str(error)
        finally:
            writer.cancel()

    def _take(self, text: bytes) -> None:
        message = decode_message(text)
        if isinstance(message, Round):
            if message.seq != self._seq + 1:
                raise FeedGap(f"round {message.seq} followed round {self._seq}")
            self._seq = message.seq
            self._heard.clear()
        elif isinstance(message, Error) and (message.id is None or message.code == "rate_limited"):
            # Only a new connection can send the rest again in its order.
            raise Refused(message.code, None, message.message)
        elif isinstance(message, Private):
            if isinstance(message, Fill):
                if message.number != self._fills + 1:
                    raise FeedGap(f"fill {message.number} followed fill {self._fills}")
                self._fills, self._whole_seq = message.number, self._seq
            self._heard.append(text)
        if isinstance(message, _ANSWERS):
            self.outbox.note_answer(message, message.id or "")
        if message is not None:
            self._listener.received(message)

    async def _reconnect(
        self, connection: AsyncExitStack, reason: str
    ) -> tuple[ClientConnection, Greeting, list[bytes]]:
        now, pause = asyncio.get_running_loop().time, _FIRST_PAUSE_SECONDS
        deadline, ended = now() + self._reconnect_seconds, f"the connection to {self._url} ended"
        if self._reconnect_seconds:
            log.warning("Lost %s (%s); signing in again", self._url, reason)
        while now() < deadline:
            # At random, or all of a restarted server's clients would come back at once.
            await asyncio.sleep(pause * (1 + random.random()) / 2)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            try:
                # The one that has just failed comes last.
                after = self._urls.index(self._url) + 1
                opening = signed_in(self._urls[after:] + self._urls[:after], self._hello)
                self._url, socket, greeting = await connection.enter_async_context(opening)
                return socket, greeting, await self._catch_up(socket, greeting)
            except (ConnectionError, ConnectionClosed, Refused, _WentBack) as error:
                await connection.aclose()
                reason = str(error)
                if isinstance(error, _WentBack) or (
                    isinstance(error, Refused) and error.code not in RETRY_CODES
                ):
                    break
        raise ConnectionError(f"{ended}: {reason}")

    async def _catch_up(self, socket: ClientConnection, greeting: Greeting) -> list[bytes]:
        """Nothing changes until all that was missed has come. Return what came meanwhile."""
        welcome, snapshot, account = greeting
        if snapshot.seq < self._seq or account.fills < self._fills:
            raise _WentBack("the exchange has gone back to an earlier state, as from a backup")
        early: list[bytes] = []
        missed = await _ask_missed(socket, self._seq, early) if welcome.role == "trader" else []
        heard, news = Counter(self._heard), list[Message]()
        first_fill = next((x.number for x in _fills(missed)), account.fills + 1)
        if first_fill > self._fills + 1:
            older = _fills(await _ask_missed(socket, self._whole_seq, early))
            news += (x for x in older if self._fills < x.number < first_fill)
        for text in missed:
            heard[text] -= 1
            if heard[text] < 0 and (message := decode_message(text)) is not None:
                if isinstance(message, _ANSWERS):
                    self.outbox.note_answer(message, message.id or "")
                if not isinstance(message, Fill) or message.number > self._fills:
                    news.append(message)
        self._heard = missed
        self._start_from(greeting)
        self._listener.reconnected(greeting, news)
        log.warning("Signed in again at %s", self._url)
        return early

    def _start_from(self, greeting: Greeting) -> None:
        self._seq, self._fills, self.is_up = greeting[1].seq, greeting[2].fills, True
        self._whole_seq = self._seq


async def _ask_missed(socket: ClientConnection, seq: int, early: list[bytes]) -> list[bytes]:
    """Whatever else comes meanwhile joins `early`."""
    missed: list[bytes] = []
    await socket.send(encode(GetMissed("missed", seq)), text=True)
    while True:
        message = decode_message(text := await socket.recv(decode=False))
        if isinstance(message, Missed):
            missed += map(bytes, message.messages)
            if message.done:
                return missed
        elif isinstance(message, Error) and message.id == "missed":
            raise Refused(message.code, None, message.message)
        else:
            early.append(text)


def _fills(texts: list[bytes]) -> Iterator[Fill]:
    return (x for x in map(decode_message, texts) if isinstance(x, Fill))
