"""Opens a market where it is kept: in a database, or on NATS."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from exchange.cluster.address import NatsAddress, is_url, read_address
from exchange.journal.backup import back_up, back_up_store
from exchange.journal.copying import MarketStore
from exchange.journal.records import Head
from exchange.journal.sqlite import connect, sole_server, sqlite_store
from replay.io.errors import InputError, Progress

StoreAddress = Path | NatsAddress


def read_store_address(text: str) -> StoreAddress:
    return read_address(text) if is_url(text) else Path(text)


def choose_store_address(db: str | None, nats: str | None) -> StoreAddress:
    if db is not None and is_url(db):
        raise InputError("--db takes a file; a URL goes in --nats")
    if nats is not None and db is None:
        return read_address(nats)
    if db is not None and nats is None:
        return Path(db)
    raise InputError("give either --db FILE or --nats URL")


@asynccontextmanager
async def open_store(
    address: StoreAddress, *, at_one_moment: bool = False
) -> AsyncIterator[MarketStore]:
    """`at_one_moment` keeps a running server's changes to a database out of sight."""
    if isinstance(address, Path):
        async with connect(address, create=False) as connection:
            if at_one_moment:
                await connection.execute_fetchall("BEGIN")
            yield sqlite_store(connection, str(address))
        return
    from exchange.cluster.nats import connected
    from exchange.cluster.store import NatsStore

    async with connected(address) as bus:
        await (store := NatsStore(bus)).open(create=False)
        yield MarketStore(store.journal, store.tokens)


async def copy_to_database(address: StoreAddress, copy: Path) -> Head:
    if isinstance(address, Path):
        return await back_up(address, copy)
    async with open_store(address) as store:
        return await back_up_store(store, copy)


async def move_to_nats(database: Path, address: NatsAddress, progress: Progress) -> Head:
    from exchange.cluster.nats import connected
    from exchange.cluster.store import NatsStore

    async with open_store(database, at_one_moment=True) as source:
        with sole_server(database):
            async with connected(address) as bus:
                with progress("Moving", await source.journal.count()) as advance:
                    return await NatsStore(bus).move_in(source, advance)
