"""One gateway's channel to the engine: plain NATS messages that carry many connections' notes.

NATS keeps their order but may drop some, so they are numbered. A channel with a gap is not mended.
Its connections end, and their clients recover from the journal as after any other break.
"""

import asyncio
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import msgspec
from msgspec import Struct

from exchange.cluster.nats import NatsConnection

# Gateways and engines of different formats do not speak to each other.
CHANNEL_FORMAT = 1
# A connection may have this many requests on their way, counted as for the rate limit.
WINDOW_REQUESTS = 256
BEAT_SECONDS = 0.5
CLOSED_THERE = "the other end closed the channel"

_SILENT_BEATS = 10
_MOST_NOTES = 2**21
_FRAME = struct.Struct(">QB")
_MORE, _WHOLE, _CLOSED = range(3)


class Leader(Struct):
    """The leading engine's announcement to all gateways. A later leader has a higher `term`."""

    format: int
    engine: str
    term: int


class Up(IntEnum):
    """What a gateway tells the engine."""

    REQUEST = 0
    SIGN_IN = 1
    FLUSHED = 2
    GONE = 3


class Down(IntEnum):
    """What the engine tells a gateway. `SNAPSHOT` is kept, and sent to each who is to `FOLLOW`."""

    MESSAGE = 0
    PUBLIC = 1
    TAKEN = 2
    SIGNED_IN = 3
    REFUSED = 4
    SNAPSHOT = 5
    FOLLOW = 6
    FLUSH = 7
    END = 8
    STATUS = 9


# Its kind, the number of the connection that it concerns, and what it holds.
Note = tuple[int, int, Any]

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[Note]).decode


class Channel:
    """One end of a channel. `take` is given each note, and `beat` is called twice a second."""

    def __init__(
        self,
        bus: NatsConnection,
        subject: str,
        take: Callable[[int, int, Any], None],
        beat: Callable[[], None],
    ) -> None:
        self.break_reason = ""
        self._bus = bus
        self._subject = subject
        self._take = take
        self._beat = beat
        self._notes: list[Note] = []
        self._parts: list[bytes] = []
        self._sent = self._received = self._silent_beats = 0
        self._has_work = asyncio.Event()

    def put(self, kind: int, number: int, content: object = None) -> None:
        if not self._notes:
            self._has_work.set()
        self._notes.append((kind, number, content))

    def receive(self, frame: bytes) -> None:
        if self.break_reason:
            return
        try:
            seq, mark = _FRAME.unpack_from(frame)
            if mark == _CLOSED or seq != self._received:
                self.end(CLOSED_THERE if mark == _CLOSED else "a message was lost")
                return
            self._received, self._silent_beats = seq + 1, 0
            self._parts.append(frame[_FRAME.size :])
            if mark == _WHOLE:
                notes, self._parts = _decode(b"".join(self._parts)), []
                for note in notes:
                    self._take(*note)
        except Exception as error:
            self.end(f"a message could not be read: {error!r:.200}")

    def end(self, reason: str) -> None:
        """Notes that have been put are still sent."""
        self.break_reason = self.break_reason or reason
        self._has_work.set()

    async def run(self) -> None:
        """Send notes as they are put, until the channel ends."""
        beating = asyncio.create_task(self._keep_beating())
        try:
            while not self.break_reason:
                await self._has_work.wait()
                self._has_work.clear()
                await self._send()
            await self._send()
        finally:
            beating.cancel()
            self.end("it was stopped")
            await close_channel(self._bus, self._subject)

    async def _send(self) -> None:
        notes, self._notes = self._notes, []
        parts = self._bus.split(_encode(notes))
        for i, part in enumerate(parts, 1):
            header = _FRAME.pack(self._sent, _WHOLE if i == len(parts) else _MORE)
            self._sent += 1
            await self._bus.tell(self._subject, header + part)

    async def _keep_beating(self) -> None:
        # It counts beats, not seconds, so that a stall at this end is not blamed on the other.
        while self._silent_beats < _SILENT_BEATS and len(self._notes) < _MOST_NOTES:
            self._silent_beats += 1
            self._beat()
            self._has_work.set()
            await asyncio.sleep(BEAT_SECONDS)
        self.end("the other end is silent" if len(self._notes) < _MOST_NOTES else "NATS is behind")


def opens_channel(frame: bytes) -> bool:
    return len(frame) >= _FRAME.size and _FRAME.unpack_from(frame) in ((0, _MORE), (0, _WHOLE))


def closes_channel(frame: bytes) -> bool:
    return frame == _FRAME.pack(0, _CLOSED)


async def close_channel(bus: NatsConnection, subject: str) -> None:
    await bus.tell(subject, _FRAME.pack(0, _CLOSED))
