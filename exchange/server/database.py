"""The SQLite file that holds a market's journal and its participants' tokens."""

import sqlite3
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import aiosqlite

from exchange.server.journal import JournalError

DATABASE_FORMAT = 1

_APPLICATION_ID = int.from_bytes(b"WEPX")
_SCHEMA = f"""
BEGIN;
CREATE TABLE journal (number INTEGER PRIMARY KEY, record BLOB NOT NULL);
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


class SqliteJournal:
    def __init__(self, connection: aiosqlite.Connection, name: str) -> None:
        self.name = name
        self._connection = connection

    async def count(self) -> int:
        with naming_errors(self.name):
            return await _number(self._connection, "SELECT count(*) FROM journal")

    async def records(self) -> AsyncIterator[bytes]:
        query, expected = "SELECT * FROM journal WHERE number >= ? ORDER BY number LIMIT 64", 0
        with naming_errors(self.name):
            while rows := await self._connection.execute_fetchall(query, (expected,)):
                for number, record in rows:
                    if number != expected:
                        raise JournalError(f"{self.name}, record {expected} is missing")
                    expected += 1
                    yield record

    async def append(self, number: int, record: bytes) -> None:
        with naming_errors(self.name):
            try:
                insert = "INSERT INTO journal VALUES (?, ?)"
                await self._connection.execute_fetchall(insert, (number, record))
            except sqlite3.IntegrityError:
                raise JournalError(f"{self.name}: another server is writing to it") from None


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
