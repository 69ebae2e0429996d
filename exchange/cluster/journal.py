"""The journal in JetStream. Record n is message n + 1, and NATS stores it only if message n is the
last, which is what fences off a leader that has been replaced."""

import hashlib
from collections.abc import AsyncIterator

import msgspec
from msgspec import Struct

from exchange.cluster.jetstream import Stream, StreamMessage
from exchange.cluster.nats import NatsConnection
from exchange.journal.records import DIGEST_BYTES, BadRecord, Interrupted

_WRITER, _PARTS = "Wepex-Writer", "Wepex-Parts"


class Superseded(Interrupted):
    """The error of an engine whose journal another has taken over."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name}: another engine has written to the journal")


class _Whole(Struct):
    """The message after a checkpoint's last part, which says that all are stored."""

    key: str
    parts: int


class NatsJournal:
    """A `Journal` on NATS. A record too large for a message goes into `parts` by its digest."""

    def __init__(
        self, bus: NatsConnection, records: Stream, parts: Stream, checkpoints: Stream
    ) -> None:
        self.name, self.writer = str(bus.address), "tool"
        self._bus = bus
        self._records = records
        self._parts = parts
        self._checkpoints = checkpoints

    async def count(self) -> int:
        return await self._records.length()

    async def record(self, number: int) -> bytes:
        return await self._whole(number, await self._records.at(number + 1))

    async def records(self, start: int) -> AsyncIterator[bytes]:
        async for stored in self._records.between(start + 1, await self.count()):
            yield await self._whole(start, stored)
            start += 1

    async def append(self, number: int, record: bytes) -> None:
        headers = {_WRITER: self.writer}
        if len(record) > self._bus.most_bytes:
            if await self.count() > number:
                raise Superseded(self.name)
            _, parts = await self._parts.put_parts(record[:DIGEST_BYTES].hex(), record)
            record, headers[_PARTS] = record[:DIGEST_BYTES], str(parts)
        if not await self._records.append(number + 1, "record", record, headers):
            raise Superseded(self.name)

    async def checkpoint(self) -> bytes | None:
        tried = None
        # A newer one may replace it while it is being read.
        while (stored := await self._checkpoints.last("whole")) and stored != tried:
            try:
                whole = msgspec.json.decode((tried := stored).data, type=_Whole)
            except msgspec.DecodeError:
                break
            if data := await self._checkpoints.join_parts(whole.key, whole.parts):
                return data
        return None

    async def save_checkpoint(self, count: int, checkpoint: bytes) -> None:
        if not (last := await self._records.last()) or last.headers.get(_WRITER) != self.writer:
            raise Superseded(self.name)
        key = hashlib.sha256(checkpoint).hexdigest()
        first, parts = await self._checkpoints.put_parts(key, checkpoint)
        await self._checkpoints.put("whole", msgspec.json.encode(_Whole(key, parts)))
        if first > 1:
            await self._checkpoints.purge_before(first)

    async def _whole(self, number: int, stored: StreamMessage | None) -> bytes:
        if stored is None:
            raise BadRecord(self.name, number, "is missing")
        if not (parts := stored.headers.get(_PARTS, "")).isdecimal():
            return stored.data
        if (record := await self._parts.join_parts(stored.data.hex(), int(parts))) is None:
            raise BadRecord(self.name, number, "is damaged: a part of it is missing")
        return record
