"""Opens whatever a user gives to replay, by what is in it and not by its name."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from msgspec.structs import replace

from exchange.cluster.address import NatsAddress
from exchange.core.base.commands import Submit
from exchange.protocol.messages import Refused
from exchange.protocol.resource_requests import Readings, Telemetry
from replay.io.errors import Advance, InputError, Progress, caution
from replay.io.tables import Table, TableFile
from replay.io.tables.files import UserFile
from replay.streams.formats.entry import Checker, StreamEntry
from replay.streams.formats.json_lines import JsonLines, first_object
from replay.streams.formats.recording import (
    ExportedRecording,
    JournalRecording,
    Recording,
    is_header,
)
from replay.streams.formats.rows import RowReader
from replay.streams.formats.spool import Spool

_SQLITE = b"SQLite format 3\0"


class Source:
    """A replay's input: a `recording` of a whole market, or else a stream of bids alone."""

    def __init__(self, file: TableFile | NatsAddress) -> None:
        self.recording: Recording | None = None
        if isinstance(file, NatsAddress):
            self.name, self.recording = str(file), JournalRecording(file)
            return
        if file.path.is_dir():
            raise InputError(f"{file}: is a folder; name a stream or a database")
        self.name = file.path.name
        self._file = UserFile(file)
        self._is_json = False
        if self._file.head == _SQLITE:
            with self._file.open() as (data, stored):
                if data is not stored or not file.path.is_file():
                    raise InputError(f"{file}: a database must be a plain file; unpack it first")
            self.recording = JournalRecording(file.path)
        elif (first := first_object(self._file)) and is_header(first):
            self.recording = ExportedRecording(self._file)
        else:
            self._is_json = first is not None

    def assume_timezone(self, timezone: str) -> None:
        if self.recording is None and (conventions := self._file.conventions).timezone is None:
            self._file.conventions = replace(conventions, timezone=timezone, is_assumed=True)

    def spool(
        self, checker: Checker, known: Iterable[str], progress: Progress, id_prefix: str = ""
    ) -> Spool:
        """Every trader's request in it, checked."""
        if (recording := self.recording) is not None:
            with progress("Reading", recording.size) as advance:
                return Spool(recording.name, recording.unit, _entries(recording, checker, advance))
        sheets = [JsonLines(self._file)] if self._is_json else None
        table = Table(self._file, ["time", "participant"], sheets=sheets)
        reader = RowReader(table, checker, known, id_prefix)
        with progress("Reading", self._file.size) as advance:
            return Spool(table.name, table.unit, reader.entries(advance))


def _entries(recording: Recording, checker: Checker, advance: Advance) -> Iterator[StreamEntry]:
    left_out = 0
    with closing(recording.batches(advance)) as batches:
        for number, commands, _ in batches:
            for time, command in commands:
                if not isinstance(command, Submit):
                    continue
                if isinstance(command.request, Readings | Telemetry):
                    left_out += 1
                    continue
                try:
                    checker.check(command.participant, command.request)
                except Refused as refusal:
                    place = f"{recording.name}, {recording.unit} {number}"
                    raise InputError(f"{place}, {refusal}") from None
                yield StreamEntry(time, number, command.participant, command.request)
    if left_out:
        caution("%d meter readings and telemetry reports are left out: they are past", left_out)
