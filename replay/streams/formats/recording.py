"""A market's whole history, from its journal or from the JSON Lines that it was exported as."""

import asyncio
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import aclosing, closing
from datetime import datetime
from itertools import islice
from typing import Annotated, NamedTuple, Protocol

import msgspec
from msgspec import Meta, Raw, Struct

from exchange.core.base.commands import Command, EndRound, Setup, Submit
from exchange.journal.records import BatchRecord, read_records
from exchange.protocol.editions import edition_fault
from exchange.protocol.requests import Request
from replay.io.errors import Advance, InputError
from replay.io.tables.files import UserFile
from replay.records.stores import StoreAddress, open_store
from replay.streams.formats.json_lines import TOO_DEEP

# The second added editions, amendments, holds and the steps of users' price rules.
STREAM_FORMAT = 2

_Instant = Annotated[datetime, Meta(tz=True)]


class Header(Struct, tag="recording"):
    """The first line of an exported recording."""

    format: int
    setup: Setup


class RecordingLine(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A later line of an export: a trader's `request`, or one of the exchange's own commands."""

    time: _Instant
    participant: str | None = None
    request: Request | None = None
    iso: Command | None = None


class Batch(NamedTuple):
    """The timed commands of one record or line, with their `events` if those were kept."""

    number: int
    commands: list[tuple[datetime, Command]]
    events: Raw | None = None


class Recording(Protocol):
    """A market's setup and all its commands. `name` and `unit` give a batch's place."""

    name: str
    unit: str
    size: int
    setup: Setup
    has_outcomes: bool

    def batches(self, advance: Advance) -> Generator[Batch]:
        """Every batch, in order. `advance` counts up to `size`."""


class JournalRecording:
    """A `Recording` in SQLite or on NATS, as it was when opened, though a server may add to it."""

    def __init__(self, address: StoreAddress) -> None:
        self.name, self.unit, self.has_outcomes = str(address), "record", True
        self._address = address
        self.size = asyncio.run(self._count()) - 1
        with closing(self._records()) as records:
            if not isinstance(setup := next(records, None), Setup):
                raise InputError(f"{address}: holds no market yet")
        self.setup = setup

    def batches(self, advance: Advance) -> Generator[Batch]:
        clock = self.setup.time
        with closing(self._records()) as records:
            for number, record in enumerate(islice(records, 1, self.size + 1), 1):
                assert isinstance(record, BatchRecord)
                ends = [x.time for x in record.commands if isinstance(x, EndRound)]
                dated = []
                for command in record.commands:
                    if isinstance(command, EndRound):
                        clock = max(clock, ends.pop(0))
                    elif record.clock == "wall":
                        # Rounds that catch up after a stop end before they are written.
                        clock = max(clock, min([record.written, *ends[:1]]))
                    dated.append((clock, command))
                yield Batch(number, dated, record.events)
                advance(1)

    async def _count(self) -> int:
        async with open_store(self._address) as (journal, _):
            return await journal.count()

    def _records(self) -> Generator[Setup | BatchRecord]:
        async def read() -> AsyncGenerator[Setup | BatchRecord]:
            async with (
                open_store(self._address) as (journal, _),
                aclosing(read_records(journal)) as records,
            ):
                async for _, record in records:
                    yield record

        # The loop runs only to fetch, so that Ctrl-C reaches the work in between at once.
        async def fetch() -> Setup | BatchRecord | None:
            return await anext(records, None)

        records = read()
        with asyncio.Runner() as runner:
            try:
                while (record := runner.run(fetch())) is not None:
                    yield record
            finally:
                runner.get_loop().run_until_complete(records.aclose())


class ExportedRecording:
    """A `Recording` in JSON Lines, which has no outcomes."""

    def __init__(self, file: UserFile) -> None:
        self.name, self.unit, self.has_outcomes = str(file.path), "line", False
        self.size = file.size
        self._file = file
        number, first = next(self._lines(None))
        try:
            if (version := msgspec.json.decode(first).get("format")) not in (1, STREAM_FORMAT):
                raise InputError(f"{self.name}: has format {version}, which needs a later wepex")
            self.setup = msgspec.json.decode(first, type=Header).setup
        except msgspec.DecodeError as error:
            raise InputError(f"{self.name}, line {number}: {error}") from None
        if edition_fault(edition := self.setup.rules.edition):
            raise InputError(f"{self.name}: has edition {edition}, which needs a later wepex")

    def batches(self, advance: Advance) -> Generator[Batch]:
        decode = msgspec.json.Decoder(RecordingLine).decode
        for number, text in islice(self._lines(advance), 1, None):
            try:
                line = decode(text)
            except RecursionError:
                raise InputError(f"{self.name}, line {number}: {TOO_DEEP}") from None
            except msgspec.DecodeError as error:
                raise InputError(f"{self.name}, line {number}: {error}") from None
            if line.participant is not None and line.request is not None and line.iso is None:
                yield Batch(number, [(line.time, Submit(line.participant, line.request))])
            elif line.iso is not None and line.request is None:
                yield Batch(number, [(line.time, line.iso)])
            else:
                reason = "needs either a participant and a request, or iso"
                raise InputError(f"{self.name}, line {number}: {reason}")

    def _lines(self, advance: Advance | None) -> Iterator[tuple[int, str]]:
        return ((i, text) for i, text in enumerate(self._file.lines(advance), 1) if text.strip())


def is_header(line: str) -> bool:
    try:
        raw = msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return False
    return isinstance(raw, dict) and raw.get("type") == Header.__struct_config__.tag
