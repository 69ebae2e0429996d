"""Finds in the journal what a participant was sent while it was away."""

import asyncio
from collections.abc import AsyncGenerator

import msgspec
from msgspec import Raw

from exchange.core.commands import EVERYONE
from exchange.server.journal import Journal, unpack_batch

# After each stretch of work, all searches together rest this many times as long.
_REST_FACTOR = 4
_STRETCH_SECONDS = 0.001
_PART_BYTES = 2**18

_events = msgspec.json.Decoder(list[tuple[str, Raw]]).decode


class Searcher:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._turn = asyncio.Lock()
        self._worked_seconds = 0.0

    async def search(
        self, participant: str, seq: int, stop: tuple[int, int]
    ) -> AsyncGenerator[list[Raw]]:
        """From the end of round `seq` until `stop`, which is a record and an event in it."""
        last, found, size = stop[0] - (not stop[1]), [], 0
        number = await self._record_of_round(seq, last)
        async for data in self._journal.records(number):
            if number > last:
                break
            async with self._turn:
                began = asyncio.get_running_loop().time()
                record = unpack_batch(data, self._journal, number)
                rounds, events = record.rounds, _events(record.events)
                for recipient, message in events[: stop[1] if number == stop[0] else None]:
                    if recipient == EVERYONE:
                        rounds += bytes(message).startswith(b'{"type":"round"')
                    elif recipient == participant and rounds >= seq:
                        found.append(message.copy())
                        size += len(message)
                await self._rest(began)
            if size > _PART_BYTES:
                yield found
                found, size = [], 0
            number += 1
        if found:
            yield found

    async def _record_of_round(self, seq: int, last: int) -> int:
        low, high = 1, last
        while low < high:
            middle = (low + high + 1) // 2
            data = await self._journal.record(middle)
            async with self._turn:
                began = asyncio.get_running_loop().time()
                is_earlier = unpack_batch(data, self._journal, middle).rounds < seq
                await self._rest(began)
            low, high = (middle, high) if is_earlier else (low, middle - 1)
        return low

    async def _rest(self, began: float) -> None:
        self._worked_seconds += asyncio.get_running_loop().time() - began
        if (seconds := self._worked_seconds) > _STRETCH_SECONDS:
            self._worked_seconds = 0
            await asyncio.sleep(seconds * _REST_FACTOR)
