"""Finds in the journal what a participant was sent while it was away.

After a failover everyone asks about the same records, so those are kept for a while, by recipient.
"""

import asyncio
from collections import OrderedDict, defaultdict
from collections.abc import AsyncGenerator
from typing import NamedTuple

import msgspec
from msgspec import Raw

from exchange.core.base.commands import EVERYONE
from exchange.journal.records import Journal, unpack_batch

# After each stretch of work, all searches together pause this many times as long.
_PAUSE_FACTOR = 4
_STRETCH_SECONDS = 0.001
_PART_BYTES = 2**18
_READ_AT_ONCE = 16
_KEPT_BYTES, _KEPT_SECONDS = 2**26, 60
# What keeping a record, or one of its messages, takes besides the text.
_ENTRY_BYTES = 200

_events = msgspec.json.Decoder(list[tuple[str, Raw]]).decode


class _Record(NamedTuple):
    """A record's private messages by recipient, each with its place and the rounds ended before it.
    `rounds` had ended before the record."""

    rounds: int
    own: dict[str, list[tuple[int, int, Raw]]]
    size: int


class MissedMessages:
    """A search of the journal, which pauses often so that trading goes on."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._turn = asyncio.Lock()
        self._worked_seconds = 0.0
        self._kept: OrderedDict[int, _Record] = OrderedDict()
        self._kept_bytes = 0

    async def search(
        self, participant: str, seq: int, stop: tuple[int, int]
    ) -> AsyncGenerator[list[Raw]]:
        """From the end of round `seq` until `stop`, which is a record and an event in it."""
        last, found, size = stop[0] - (not stop[1]), [], 0
        for number in range(await self._record_of_round(seq, last), last + 1):
            record = self._kept.get(number) or await self._read(number, last)
            began = self._loop.time()
            for place, rounds, message in record.own.get(participant, ()):
                if rounds >= seq and (number, place) < stop:
                    found.append(message)
                    size += len(message)
            if self._needs_pause(began):
                async with self._turn:
                    await self._pause()
            if size > _PART_BYTES:
                yield found
                found, size = [], 0
        if found:
            yield found

    async def _record_of_round(self, seq: int, last: int) -> int:
        """It steps by powers of two, so that searches share records though `last` moves on."""
        low = 1
        for power in reversed(range(last.bit_length())):
            if (number := low + 2**power) <= last:
                record = self._kept.get(number) or await self._read(number, number)
                low = number if record.rounds < seq else low
        return low

    async def _read(self, first: int, last: int) -> _Record:
        """Return the record `first`, and keep the next few, up to `last`, with it."""
        async with self._turn:
            if found := self._kept.get(first):
                return found
            wanted = range(first, min(first + _READ_AT_ONCE, last + 1))
            numbers, records = [x for x in wanted if x not in self._kept], []
            for number, data in zip(
                numbers, await asyncio.gather(*map(self._journal.record, numbers)), strict=True
            ):
                began = self._loop.time()
                records.append(self._keep(number, self._index(number, data)))
                if self._needs_pause(began):
                    await self._pause()
            return records[0]

    def _index(self, number: int, data: bytes) -> _Record:
        batch = unpack_batch(data, self._journal, number)
        own, rounds, size = defaultdict(list), batch.rounds, _ENTRY_BYTES
        for place, (recipient, message) in enumerate(_events(batch.events)):
            if recipient == EVERYONE:
                rounds += bytes(message).startswith(b'{"type":"round"')
            else:
                own[recipient].append((place, rounds, message.copy()))
                size += len(message) + _ENTRY_BYTES
        return _Record(batch.rounds, own, size)

    def _keep(self, number: int, record: _Record) -> _Record:
        if not self._kept_bytes:
            self._loop.call_later(_KEPT_SECONDS, self._forget)
        self._kept[number] = record
        self._kept_bytes += record.size
        while self._kept_bytes > _KEPT_BYTES and len(self._kept) > 1:
            self._kept_bytes -= self._kept.popitem(last=False)[1].size
        return record

    def _forget(self) -> None:
        self._kept, self._kept_bytes = OrderedDict(), 0

    def _needs_pause(self, began: float) -> bool:
        self._worked_seconds += self._loop.time() - began
        return self._worked_seconds > _STRETCH_SECONDS

    async def _pause(self) -> None:
        seconds, self._worked_seconds = self._worked_seconds, 0.0
        await asyncio.sleep(seconds * _PAUSE_FACTOR)
