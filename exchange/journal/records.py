"""The journal: record 0 sets the market up, and each later record is one batch.

A record is a SHA-256 digest and then zlib-compressed JSON. The digest covers the one before it, so
the last stands for the whole journal. A batch keeps the outcomes beside the commands, so that it
can be read without running the market, and so that a rerun that comes out differently is caught.
"""

import hashlib
import zlib
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Iterator
from contextlib import aclosing
from datetime import datetime
from typing import Literal, NamedTuple, Protocol, TypeVar

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from exchange.core.base.commands import Command, Event, Setup
from exchange.protocol.codec import decode_message
from exchange.protocol.editions import edition_fault
from exchange.protocol.messages import Error, Message, Role
from exchange.protocol.statements import Statement

# The second added editions, amendments, holds and the steps of users' price rules.
JOURNAL_FORMAT = 2
DIGEST_BYTES = 32

Clock = Literal["wall", "fast"]

R = TypeVar("R", "SetupRecord", "BatchRecord")

_decode_events = msgspec.json.Decoder(list[Event]).decode


class JournalError(RuntimeError):
    """A failure to open, read or write a journal."""


class BadRecord(JournalError):
    """A record that is missing or damaged, or that no longer gives its outcomes."""

    def __init__(self, name: str, number: int, reason: str) -> None:
        super().__init__(f"{name}, record {number} {reason}")
        self.number = number


class Interrupted(JournalError):
    """The loss of a journal to another engine, or of the way to it. Neither harms it."""


class MarketFault(JournalError):
    """A fault of the exchange's own. Its journal has put the market on hold, and the market must be
    recovered from it."""


class Journal(Protocol):
    """The store of a market's numbered records and its latest checkpoint."""

    name: str

    async def count(self) -> int:
        """One more than the last record's number."""

    async def record(self, number: int) -> bytes: ...

    def records(self, start: int) -> AsyncIterator[bytes]:
        """Every record from this number on, in order."""

    async def append(self, number: int, record: bytes) -> None:
        """Return once the record is durable. Fail if another writer has taken its number."""

    async def checkpoint(self) -> bytes | None:
        """The last that was saved whole."""

    async def save_checkpoint(self, count: int, checkpoint: bytes) -> None:
        """Store a checkpoint of the first `count` records. Appends go on meanwhile."""


class Head(NamedTuple):
    """The end of a journal: how many records there are, and the digest of the last."""

    length: int = 0
    digest: bytes = b""

    def after(self, record: bytes) -> "Head":
        return Head(self.length + 1, record[:DIGEST_BYTES])


class Access(Struct, frozen=True):
    """A change in who may sign in, or in whose bids last only while it is connected.
    `fingerprint` tells one token from the next, and says nothing of either. With `leads`, the
    `participant` is an engine that has taken the journal over."""

    action: Literal["issued", "revoked", "admitted", "tethered", "untethered", "leads"]
    participant: str
    role: Role = "trader"
    fingerprint: str = ""
    operator: str = ""


class _Version(Struct):
    """The one field that is read of a record that does not fit this release's types."""

    format: int = 1


class SetupRecord(Struct):
    """Record 0, from which the market starts."""

    format: int
    setup: Setup


class BatchRecord(Struct, omit_defaults=True):
    """One commit's commands and outcomes. `rounds` had ended before it. It has a `format` of its
    own, since a market outlives the release that began it."""

    written: datetime
    clock: Clock
    rounds: int
    commands: list[Command]
    events: Raw
    access: list[Access] = []
    format: int = 1


def pack(head: Head, record: SetupRecord | BatchRecord) -> bytes:
    record.format = JOURNAL_FORMAT
    body = zlib.compress(msgspec.json.encode(record), level=1)
    return _digest(head, body) + body


async def read_chain(journal: Journal, head: Head) -> AsyncGenerator[tuple[Head, bytes]]:
    """The records after `head`, each checked against the chain and with the head that it leaves."""
    async for record in journal.records(head.length):
        is_bytes = isinstance(record, bytes)
        if not is_bytes or not record.startswith(_digest(head, record[DIGEST_BYTES:])):
            raise BadRecord(journal.name, head.length, "is damaged: it does not match its hash")
        yield (head := head.after(record)), record


async def read_records(
    journal: Journal, head: Head | None = None
) -> AsyncGenerator[tuple[Head, Setup | BatchRecord]]:
    """The setup and then every batch, or those after `head`, as `read_chain` gives them."""
    async with aclosing(read_chain(journal, head or Head())) as chain:
        async for after, record in chain:
            number = after.length - 1
            unpacked = unpack_batch(record, journal, number) if number else _setup(record, journal)
            yield after, unpacked


def unpack_batch(record: bytes, journal: Journal, number: int) -> BatchRecord:
    return _unpack(record, BatchRecord, journal.name, number)


def check_outcomes(events: list[Event], recorded: Raw, name: str, number: int) -> None:
    if not _same_events(msgspec.json.encode(events), bytes(recorded)):
        reason = "no longer gives the outcomes that were recorded; it or the price rule has changed"
        raise BadRecord(name, number, reason)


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


def _digest(head: Head, body: bytes) -> bytes:
    return hashlib.sha256(head.digest + body).digest()


def _setup(record: bytes, journal: Journal) -> Setup:
    setup = _unpack(record, SetupRecord, journal.name, 0).setup
    if edition_fault(setup.rules.edition):
        raise JournalError(f"{journal.name}: edition {setup.rules.edition} needs a later wepex")
    return setup


def _unpack(record: bytes, kind: type[R], name: str, number: int) -> R:
    try:
        body = zlib.decompress(record[DIGEST_BYTES:])
        try:
            unpacked = msgspec.json.decode(body, type=kind)
        except msgspec.ValidationError:
            _check_format(msgspec.json.decode(body, type=_Version).format, name, number)
            raise
    except (zlib.error, TypeError, msgspec.DecodeError) as error:
        raise BadRecord(name, number, f"is damaged: {error}") from None
    _check_format(unpacked.format, name, number)
    return unpacked


def _check_format(version: int, name: str, number: int) -> None:
    if version > JOURNAL_FORMAT:
        raise JournalError(f"{name}, record {number}: format {version} needs a later wepex")


def _same_events(events: bytes, recorded: bytes) -> bool:
    """Another release may spell the same number, or a default, differently."""
    if events == recorded:
        return True
    try:
        new, old = _decode_events(events), _decode_events(recorded)
    except msgspec.DecodeError:
        return False
    return len(new) == len(old) and all(map(_same_event, new, old))


def _same_event(event: Event, recorded: Event) -> bool:
    new, old = event[1], recorded[1]
    if event[0] != recorded[0]:
        return False
    if isinstance(new, Error) and isinstance(old, Error):
        return (new.code, new.id) == (old.code, old.id)
    if isinstance(new, Statement) and isinstance(old, Statement) and _has_only_floats(old):
        # The first release added up floats, which lose millicents from $10 billion on.
        total_usd = new.total_usd if _has_only_floats(new) else old.total_usd
        lines = [replace(line, millicents=None) for line in new.lines]
        new = replace(new, lines=lines, total_usd=total_usd, total_millicents=None)
    return new == old


def _has_only_floats(statement: Statement) -> bool:
    return statement.total_millicents is None and all(x.millicents is None for x in statement.lines)
