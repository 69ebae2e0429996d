"""The journal: record 0 sets the market up, and each later record is one batch.

A record is zlib-compressed JSON. A batch keeps the outcomes beside the commands, so that it can
be read without running the market, and so that a rerun that comes out differently is caught.
"""

import zlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection, Iterator
from datetime import datetime
from typing import Literal, Protocol, TypeVar

import msgspec
from msgspec import Raw, Struct

from exchange.core.commands import Command, Event, Setup
from exchange.core.market import Market
from exchange.protocol.codec import decode_message
from exchange.protocol.messages import Message

JOURNAL_FORMAT = 1

Clock = Literal["wall", "fast"]

R = TypeVar("R", bound=Struct)
M = TypeVar("M", bound=Market)


class JournalError(RuntimeError):
    """A journal cannot be opened, read or written."""


class Journal(Protocol):
    name: str

    def records(self) -> AsyncIterator[bytes]:
        """Every record, in order."""

    async def append(self, number: int, record: bytes) -> None:
        """Return once the record is durable. Fail if another writer has taken its number."""


class SetupRecord(Struct):
    format: int
    setup: Setup


class BatchRecord(Struct):
    written: datetime
    clock: Clock
    commands: list[Command]
    events: Raw


def pack_setup(setup: Setup) -> bytes:
    return _pack(SetupRecord(JOURNAL_FORMAT, setup))


def pack_batch(
    written: datetime, clock: Clock, commands: list[Command], events: list[Event]
) -> bytes:
    return _pack(BatchRecord(written, clock, commands, Raw(msgspec.json.encode(events))))


async def read_records(journal: Journal) -> AsyncGenerator[tuple[str, Setup | BatchRecord]]:
    """The setup, and then every batch, each with its place."""
    count = 0
    async for record in journal.records():
        place = f"{journal.name}, record {count}"
        yield place, _unpack(record, BatchRecord, place) if count else _read_setup(record, place)
        count += 1


async def recover(
    journal: Journal,
    build: Callable[[Setup], M],
    after_batch: Callable[[BatchRecord], None],
) -> tuple[M | None, int]:
    """The market as the journal leaves it, or None if it is empty; and the count of records."""
    market, count = None, 0
    async for place, record in read_records(journal):
        if isinstance(record, Setup):
            market = build(record)
        else:
            assert market is not None
            events = [event for command in record.commands for event in market.apply(command)]
            check_outcomes(events, record.events, place)
            after_batch(record)
        count += 1
    return market, count


def check_outcomes(events: list[Event], recorded: Raw, place: str) -> None:
    if not _same_json(msgspec.json.encode(events), bytes(recorded)):
        raise JournalError(
            f"{place}: its commands no longer give the outcomes that were recorded; "
            "the record or the price rule has changed"
        )


def messages_of(events: Raw, types: Collection[str]) -> Iterator[tuple[str, Message]]:
    """A batch's messages of these types, each with its recipient."""
    starts = tuple(b'{"type":"%b"' % name.encode() for name in types)
    for recipient, raw in msgspec.json.decode(events, type=list[tuple[str, Raw]]):
        if (text := bytes(raw)).startswith(starts) and (message := decode_message(text)):
            yield recipient, message


async def recorded_messages(
    journal: Journal, types: Collection[str]
) -> AsyncIterator[tuple[str, Message]]:
    async for _, record in read_records(journal):
        if isinstance(record, BatchRecord):
            for event in messages_of(record.events, types):
                yield event


def _read_setup(record: bytes, place: str) -> Setup:
    first = _unpack(record, SetupRecord, place)
    if first.format != JOURNAL_FORMAT:
        raise JournalError(f"{place}: format {first.format} needs a later wepex")
    return first.setup


def _pack(record: Struct) -> bytes:
    return zlib.compress(msgspec.json.encode(record), level=1)


def _unpack(record: bytes, kind: type[R], place: str) -> R:
    try:
        return msgspec.json.decode(zlib.decompress(record), type=kind)
    except (zlib.error, TypeError, msgspec.DecodeError) as error:
        raise JournalError(f"{place} is damaged: {error}") from None


def _same_json(one: bytes, other: bytes) -> bool:
    # Another version of the encoder may spell the same number differently.
    return one == other or bool(msgspec.json.decode(one) == msgspec.json.decode(other))
