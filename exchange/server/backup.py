"""A copy of a database that a server may be writing to."""

import os
import secrets
from pathlib import Path

from exchange.server.database import SqliteJournal, connect, naming_errors
from exchange.server.journal import Head, JournalError, read_records


async def back_up(database: Path, copy: Path) -> Head:
    """The copy appears only once it is on disk and its hash chain has been checked."""
    scratch, head = copy.with_name(f".{secrets.token_hex(6)}.part"), Head()
    try:
        async with connect(database, create=False) as source:
            with naming_errors(str(copy)):
                _prepare(copy, scratch)
                await source.execute_fetchall("VACUUM INTO ?", (str(scratch),))
        async with connect(scratch, create=False) as connection:
            with naming_errors(str(copy)):
                await connection.execute_fetchall("PRAGMA journal_mode = WAL")
            async for last, _ in read_records(SqliteJournal(connection, str(database))):
                head = last
        with naming_errors(str(copy)):
            _keep(scratch, copy)
    finally:
        _discard(scratch)
    return head


def _prepare(copy: Path, scratch: Path) -> None:
    # SQLite would take what an earlier database left in its log for the new one's.
    for taken in (copy, copy.with_name(f"{copy.name}-wal")):
        if taken.exists():
            raise JournalError(f"{taken}: already exists; a backup replaces nothing")
    scratch.touch(mode=0o600)


def _keep(scratch: Path, copy: Path) -> None:
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    scratch.rename(copy)
    if os.name == "posix":
        folder = os.open(copy.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _discard(scratch: Path) -> None:
    if scratch.exists():
        scratch.unlink()
