"""The SQLite file that holds a market's journal, its latest checkpoint and its tokens."""

import os
import sqlite3
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path

import aiosqlite

from exchange.journal.copying import MarketStore
from exchange.journal.records import BadRecord, JournalError
from exchange.journal.tokens import Identity

DATABASE_FORMAT = 1

_APPLICATION_ID = int.from_bytes(b"WEPX")
# A bid that comes while a checkpoint is being saved waits for one such part at most.
_PART_BYTES = 2**17
_SCHEMA = f"""
BEGIN;
CREATE TABLE journal (number INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE snapshot (
  records INTEGER, parts_after INTEGER, data BLOB NOT NULL, PRIMARY KEY (records, parts_after)
);
CREATE TABLE tokens (participant TEXT PRIMARY KEY, role TEXT NOT NULL, sha256 BLOB NOT NULL UNIQUE);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {DATABASE_FORMAT};
COMMIT;
"""


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise JournalError(f"{name}: {error}") from error
    except OSError as error:
        raise JournalError(f"{name}: {error.strerror}") from error


@asynccontextmanager
async def connect(path: Path, *, create: bool) -> AsyncIterator[aiosqlite.Connection]:
    """Each statement commits by itself. Coroutines must not share a connection for writing."""
    with naming_errors(str(path)):
        _find(path, create)
        connection = await aiosqlite.connect(path, isolation_level=None)
    try:
        with naming_errors(str(path)):
            await _prepare(connection, path, create)
        yield connection
    finally:
        await connection.close()


@contextmanager
def sole_server(path: Path) -> Iterator[None]:
    """The system lifts the lock when its holder dies. It is on a file of its own, since backups
    and tokens need the database meanwhile."""
    real = path.resolve()
    with naming_errors(str(path)):
        _find(real, create=True)
        lock = sqlite3.connect(f"{real}-lock", timeout=0, isolation_level=None)
    with closing(lock):
        with naming_errors(str(path)):
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise JournalError(f"{path}: another server is running on it") from None
        yield


class _Tables:
    """A connection to the database, whose errors are given its `name`."""

    def __init__(self, connection: aiosqlite.Connection, name: str) -> None:
        self.name = name
        self._connection = connection

    async def _run(self, statement: str, *values: object) -> list[sqlite3.Row]:
        with naming_errors(self.name):
            return list(await self._connection.execute_fetchall(statement, values))


class SqliteJournal(_Tables):
    """A `Journal` in SQLite."""

    async def count(self) -> int:
        [(count,)] = await self._run("SELECT coalesce(max(number) + 1, 0) FROM journal")
        return int(count)

    async def record(self, number: int) -> bytes:
        for (record,) in await self._run("SELECT record FROM journal WHERE number = ?", number):
            return record if isinstance(record, bytes) else b""
        raise BadRecord(self.name, number, "is missing")

    async def records(self, start: int) -> AsyncIterator[bytes]:
        query, expected = "SELECT * FROM journal WHERE number >= ? ORDER BY number LIMIT 32", start
        while rows := await self._run(query, expected):
            for number, record in rows:
                if number != expected:
                    raise BadRecord(self.name, expected, "is missing")
                expected += 1
                yield record

    async def checkpoint(self) -> bytes | None:
        whole = "SELECT max(records) FROM snapshot WHERE parts_after = 0"
        query = f"SELECT data FROM snapshot WHERE records = ({whole}) ORDER BY parts_after DESC"
        return b"".join(x for (x,) in await self._run(query) if isinstance(x, bytes)) or None

    async def save_checkpoint(self, count: int, checkpoint: bytes) -> None:
        # A save that was cut short may have left parts, under this count too.
        await self._drop_parts("records >= ?", count)
        starts = range(0, len(checkpoint), _PART_BYTES)
        for i, start in enumerate(starts, 1):
            part = checkpoint[start : start + _PART_BYTES]
            await self._run("INSERT INTO snapshot VALUES (?, ?, ?)", count, len(starts) - i, part)
        await self._drop_parts("records < ?", count)

    async def _drop_parts(self, which: str, count: int) -> None:
        query = f"SELECT rowid FROM snapshot WHERE {which} ORDER BY parts_after"
        for (rowid,) in await self._run(query, count):
            await self._run("DELETE FROM snapshot WHERE rowid = ?", rowid)

    async def append(self, number: int, record: bytes) -> None:
        with naming_errors(self.name):
            try:
                insert = "INSERT INTO journal VALUES (?, ?)"
                await self._connection.execute_fetchall(insert, (number, record))
            except sqlite3.IntegrityError:
                raise JournalError(f"{self.name}: another server is writing to it") from None


class SqliteTokens(_Tables):
    """A `TokenStore` in SQLite."""

    _holders: Mapping[str, Identity] = {}

    async def put(self, identity: Identity) -> None:
        await self._run("INSERT OR REPLACE INTO tokens VALUES (?, ?, ?)", *identity[:3])

    async def delete(self, participant: str) -> None:
        await self._run("DELETE FROM tokens WHERE participant = ?", participant)

    async def holder(self, participant: str) -> Identity | None:
        return next(await self._select("WHERE participant = ?", participant), None)

    async def owner(self, digest: bytes) -> Identity | None:
        return next(await self._select("WHERE sha256 = ?", digest), None)

    async def holders(self) -> Mapping[str, Identity]:
        found = {x.participant: x for x in await self._select("ORDER BY participant")}
        if found != self._holders:
            self._holders = found
        return self._holders

    async def _select(self, which: str, *values: object) -> Iterator[Identity]:
        rows = await self._run(f"SELECT participant, role, sha256 FROM tokens {which}", *values)
        return (Identity(*row) for row in rows)


def sqlite_store(connection: aiosqlite.Connection, name: str) -> MarketStore:
    return MarketStore(SqliteJournal(connection, name), SqliteTokens(connection, name))


def _find(path: Path, create: bool) -> None:
    if create and not path.exists():
        # The journal holds every participant's trades, and the seed.
        path.touch(mode=0o600)
    if not path.is_file():
        raise JournalError(f"{path}: there is no such database; `wepex serve` creates one")


async def _prepare(connection: aiosqlite.Connection, path: Path, create: bool) -> None:
    # Only FULL survives a power cut, and it must be set on every connection.
    await connection.execute_fetchall("PRAGMA synchronous = FULL")
    if create and not await _number(connection, "SELECT count(*) FROM sqlite_master"):
        await connection.execute_fetchall("PRAGMA journal_mode = WAL")
        await connection.executescript(_SCHEMA)
    if await _number(connection, "PRAGMA application_id") != _APPLICATION_ID:
        raise JournalError(f"{path}: is not a wepex database")
    if (version := await _number(connection, "PRAGMA user_version")) != DATABASE_FORMAT:
        raise JournalError(f"{path}: has format {version}, which needs a later wepex")


async def _number(connection: aiosqlite.Connection, query: str) -> int:
    [(value,)] = await connection.execute_fetchall(query)
    return int(value)


def sync_folder(folder: Path) -> None:
    """A new file's name is no safer than its folder."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
