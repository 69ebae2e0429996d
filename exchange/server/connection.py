"""One connection's outgoing half, which never makes the engine wait."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from functools import lru_cache
from typing import Self

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.protocol import State

from exchange.protocol.codec import encode
from exchange.protocol.messages import Error
from exchange.server.metrics import Metrics

log = logging.getLogger("wepex.server")

MAX_BACKLOG_BYTES = 2**25
CATCH_UP_SECONDS = 10
CLOSE_SECONDS = 2
_BACKLOG_CEILING = 8
_WRITE_BYTES = 2**16
_PINGS_PER_SILENCE = 3


class Connection:
    """A WebSocket's outgoing queue, as an `Outlet`. A client that falls far behind is dropped."""

    def __init__(self, socket: ServerConnection, metrics: Metrics) -> None:
        self.participant, self.is_hosted = "", False
        self.is_ending = self.is_cut = False
        self._socket = socket
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self.heard_at = self._loop.time()
        self._outbox: deque[bytes] = deque()
        self._has_output, self._is_sent = asyncio.Event(), asyncio.Event()
        self._backlog_bytes = 0
        self._deadline: asyncio.TimerHandle | None = None
        self._close: tuple[int, str] | None = None

    @property
    def feed(self) -> Self:
        return self

    @property
    def has_close_to_send(self) -> bool:
        return self._close is not None

    def deliver(self, text: bytes) -> None:
        if self.is_ending:
            return
        # One large snapshot puts even a quick reader behind, so it gets time to catch up.
        if self._backlog_bytes > _BACKLOG_CEILING * MAX_BACKLOG_BYTES:
            self.drop("not_reading")
            return
        self._backlog_bytes += len(text)
        if not self._outbox:
            self._has_output.set()
        self._outbox.append(text)
        if self._backlog_bytes > MAX_BACKLOG_BYTES and self._deadline is None:
            self._deadline = self._loop.call_later(CATCH_UP_SECONDS, self.drop, "not_reading")

    async def flush(self) -> None:
        if self._outbox and not self.is_ending:
            self._is_sent.clear()
            await self._is_sent.wait()
        # It is not read meanwhile, and so neither are its pongs.
        self.heard_at = self._loop.time()

    def end(self, error: Error, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        if not self.is_cut:
            self.deliver(encode(error))
            self._stop(error.code)
            self._close = code, error.code
            self._deadline = self._loop.call_later(CLOSE_SECONDS, self._socket.transport.abort)

    def drop(self, reason: str) -> None:
        # A polite close would wait behind the very data that the client is not reading.
        if not self.is_cut:
            self._stop(reason)
            self._outbox.clear()
            self._socket.transport.abort()

    async def write(self) -> None:
        try:
            with suppress(ConnectionClosed):
                while self._close is None or self._outbox:
                    if not self._outbox:
                        self._is_sent.set()
                        self._has_output.clear()
                        await self._has_output.wait()
                        continue
                    sent_bytes = await self._send_some()
                    self._backlog_bytes -= sent_bytes
                    if self._backlog_bytes <= MAX_BACKLOG_BYTES and not self.is_ending:
                        self._cancel_deadline()
                await self._socket.close(*self._close)
        finally:
            self.is_ending = True
            self._is_sent.set()

    async def keep_alive(self, silence_seconds: float) -> None:
        """Only a pong shows that a client reads. One that only sends is held to its backlog."""
        pause = silence_seconds / _PINGS_PER_SILENCE
        with suppress(ConnectionClosed):
            while True:
                await asyncio.sleep(pause)
                pinged_at = self._loop.time()
                try:
                    async with asyncio.timeout(silence_seconds - pause):
                        await (await self._socket.ping())
                except TimeoutError:
                    if self.heard_at < pinged_at:
                        self.drop("silent")
                        return

    async def _send_some(self) -> int:
        """The library makes a system call for each message, so all but the last go round it in one.
        The last is what waits for a slow reader."""
        outbox, parts = self._outbox, list[bytes]()
        size = len(text := outbox.popleft())
        while outbox and size < _WRITE_BYTES and self._socket.state is State.OPEN:
            parts += _header(len(text)), text
            size += len(text := outbox.popleft())
        if parts and not self._socket.transport.is_closing():
            self._socket.transport.write(b"".join(parts))
        await self._socket.send(text, text=True)
        return size

    def _stop(self, reason: str) -> None:
        # The server's own bots withdraw their bids as they leave, just before it stops.
        self.is_ending, self.is_cut = True, reason != "shutting_down" or not self.is_hosted
        self._is_sent.set()
        self._cancel_deadline()
        if reason not in ("shutting_down", "unavailable", "replaced"):
            self._metrics.dropped.labels(reason).inc()
            log.warning("Dropped a connection of %s: %s", self.participant, reason)

    def _cancel_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None


@lru_cache(maxsize=1024)
def _header(length: int) -> bytes:
    """The header of a whole, unmasked text frame of less than 64 kB (RFC 6455, 5.2)."""
    return bytes([0x81, length]) if length < 126 else b"\x81\x7e" + length.to_bytes(2)
