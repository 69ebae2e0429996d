"""A database that is a copy of a market, which a server may be writing to."""

import os
import secrets
from collections.abc import Awaitable, Callable
from pathlib import Path

from exchange.journal.copying import MarketStore, check_chain, copy_market
from exchange.journal.records import Head, JournalError
from exchange.journal.sqlite import SqliteJournal, connect, naming_errors, sqlite_store, sync_folder


async def back_up(database: Path, copy: Path) -> Head:
    async with connect(database, create=False) as source:

        async def fill(scratch: Path) -> None:
            await source.execute_fetchall("VACUUM INTO ?", (str(scratch),))

        return await _make(copy, str(database), fill)


async def back_up_store(source: MarketStore, copy: Path) -> Head:
    """Back up a market that is not in SQLite."""

    async def fill(scratch: Path) -> None:
        async with connect(scratch, create=True) as connection:
            target = sqlite_store(connection, str(copy))
            await connection.execute_fetchall("BEGIN")
            await copy_market(source, target, lambda _: None)
            await connection.execute_fetchall("COMMIT")

    return await _make(copy, source.journal.name, fill)


async def _make(copy: Path, source: str, fill: Callable[[Path], Awaitable[None]]) -> Head:
    """The copy appears only once it is on disk and its hash chain has been checked."""
    scratch = copy.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with naming_errors(str(copy)):
            _prepare(copy, scratch)
            await fill(scratch)
        async with connect(scratch, create=False) as connection:
            with naming_errors(str(copy)):
                await connection.execute_fetchall("PRAGMA journal_mode = WAL")
            head = await check_chain(SqliteJournal(connection, source))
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
    sync_folder(copy.parent)


def _discard(scratch: Path) -> None:
    if scratch.exists():
        scratch.unlink()
