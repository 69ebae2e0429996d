"""The journal in JetStream: its messages, its fence, and the ways in and out."""

import asyncio
import base64
import gzip
import json
import random
import shutil
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest
from nats.js.client import JetStreamContext

from exchange.cluster.journal import NatsJournal, Superseded
from exchange.cluster.nats import connected
from exchange.cluster.store import NatsStore
from exchange.journal.records import Interrupted, JournalError
from exchange.journal.sqlite import sole_server
from replay.io.errors import silent
from replay.records.stores import copy_to_database, move_to_nats, open_store
from replay.records.verification import verify
from replay.scenario.load import load_scenario
from tests.support.nats import Nats
from tests.support.scenarios import ROOT
from tests.support.servers import on_nats
from tests.wepex.test_trading import run

FORMATS = ROOT / "tests/formats"
LARGE = random.Random(1).randbytes(100_000)


@pytest.fixture
def address(nats, tmp_path):
    return nats.address(tmp_path)


@pytest.fixture
def database(tmp_path):
    return shutil.copy(FORMATS / "database-1-snapshot.db", tmp_path / "market.db")


@asynccontextmanager
async def store_at(address, writer="one"):
    async with connected(address) as bus:
        await (store := NatsStore(bus)).open(create=True)
        store.journal.writer = writer
        yield store


async def messages(store, kind):
    name = f"wepex_{store.bus.address.market}_{kind}"
    return (await store.bus.jetstream.stream_info(name)).state.messages


def contents(database):
    with closing(sqlite3.connect(database)) as connection:
        queries = "* FROM journal", "* FROM tokens ORDER BY 1", "data FROM snapshot ORDER BY rowid"
        return [connection.execute(f"SELECT {x}").fetchall() for x in queries]


async def test_each_record_is_one_message_however_large(address):
    async with store_at(address) as store:
        most = store.bus.most_bytes
        records = [b"small", LARGE[:most], LARGE[1 : most + 2], LARGE[2:], b"last"]
        for number, record in enumerate(records):
            await store.journal.append(number, record)
        assert [x async for x in store.journal.records(0)] == records
        assert [await store.journal.record(3), await store.journal.count()] == [LARGE[2:], 5]
        assert [await messages(store, x) for x in ("journal", "parts")] == [5, 2 + 7]


async def test_a_checkpoint_larger_than_a_message_replaces_the_last_only_once_it_is_whole(address):
    async with store_at(address) as store:
        journal = store.journal
        await journal.append(0, b"setup")
        assert await journal.checkpoint() is None
        await journal.save_checkpoint(1, LARGE)
        saving = asyncio.create_task(journal.save_checkpoint(1, LARGE * 50))
        while await messages(store, "snapshots") < 10:
            pass
        saving.cancel()
        assert await journal.checkpoint() == LARGE
        await journal.save_checkpoint(1, b"small")
        assert [await journal.checkpoint(), await messages(store, "snapshots")] == [b"small", 2]


async def test_a_writer_that_has_been_replaced_can_write_nothing(address):
    async with store_at(address) as old, store_at(address, "two") as new:
        await old.journal.append(0, b"setup")
        await new.journal.append(1, b"fence")
        for write in (old.journal.append, old.journal.save_checkpoint):
            for data in (b"late", LARGE):
                with pytest.raises(Superseded):
                    await write(1, data)
        assert [await messages(new, x) for x in ("journal", "parts", "snapshots")] == [2, 0, 0]


@pytest.mark.parametrize("is_stored", [True, False])
async def test_a_write_that_is_not_answered_is_stored_once(address, monkeypatch, is_stored):
    publish, calls = JetStreamContext.publish, []

    async def lossy(*terms, **options):
        calls.append(terms)
        if len(calls) > 1:
            return await publish(*terms, **options)
        if is_stored:
            await publish(*terms, **options)
        return await asyncio.Future()

    async with store_at(address) as store:
        monkeypatch.setattr(JetStreamContext, "publish", lossy)
        await store.journal.append(0, b"setup")
        assert [x async for x in store.journal.records(0)] == [b"setup"]


async def test_no_record_can_be_deleted_by_mistake(address):
    async with store_at(address) as store:
        await store.journal.append(0, b"setup")
        with pytest.raises(Exception, match="not permitted"):
            await store.bus.jetstream.purge_stream(f"wepex_{address.market}_journal")


async def test_a_full_store_fails_and_a_lost_cluster_only_interrupts(
    nats_server, tmp_path, monkeypatch
):
    with Nats(tmp_path, 1) as nats:
        async with store_at(nats.address("full")) as store:
            config = (await store.bus.jetstream.stream_info("wepex_full_journal")).config
            await store.bus.jetstream.update_stream(config, max_bytes=1000)
            await store.journal.append(0, LARGE[:500])
            with pytest.raises(JournalError, match="maximum bytes exceeded") as failure:
                await store.journal.append(1, LARGE[:500])
            assert not isinstance(failure.value, Interrupted)
            nats.nodes[0].kill()
            monkeypatch.setattr("exchange.cluster.nats.PATIENCE_SECONDS", 0.3)
            with pytest.raises(Interrupted, match="most of its nodes up"):
                await store.journal.append(1, b"small")


async def test_a_database_comes_back_from_nats_byte_for_byte(address, database, tmp_path):
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("INSERT INTO tokens VALUES ('Bahía, S.A. *', 'operator', x'00ff')")
    head = await move_to_nats(database, address, silent)
    assert await copy_to_database(address, tmp_path / "back.db") == head
    assert contents(tmp_path / "back.db") == contents(database)
    assert all(contents(database))


def test_the_commands_that_read_a_database_read_the_same_on_nats(address, database, tmp_path):
    moved = json.loads(run("move", database, "--nats", address, "--json"))
    assert json.loads(run("verify", address, "--json")).items() >= (moved | {"ok": True}).items()
    for command in ("verify", "replay", "audit", "monitor"):
        assert run(command, address, "--json") == run(command, database, "--json")
    assert run("statement", "--nats", address) == run("statement", "--db", database)
    for place, name in ((address, "nats"), (database, "file")):
        run("export", place, "--out", tmp_path / name)
    for name in ("stream.jsonl", "trades.csv", "prices.csv"):
        assert (tmp_path / "nats" / name).read_text() == (tmp_path / "file" / name).read_text()


async def test_a_move_that_is_cut_short_opens_for_nobody_until_it_is_finished(
    address, database, monkeypatch
):
    append = NatsJournal.append

    async def failing(journal, number, record):
        if number == 3:
            raise JournalError("cut short")
        await append(journal, number, record)

    with monkeypatch.context() as patch:
        patch.setattr(NatsJournal, "append", failing)
        with pytest.raises(JournalError, match="cut short"):
            await move_to_nats(database, address, silent)
    for opening in (open_store, store_at):
        with pytest.raises(JournalError, match="being moved"):
            await opening(address).__aenter__()
    other = shutil.copy(FORMATS / "database-1.db", database.with_name("other.db"))
    with pytest.raises(JournalError, match="already holds a market"):
        await move_to_nats(other, address, silent)
    await move_to_nats(database, address, silent)
    assert await verify(address, None, None, silent) == await verify(database, None, None, silent)
    with pytest.raises(JournalError, match="already holds a market"):
        await move_to_nats(database, address, silent)


async def test_a_database_that_is_being_served_or_is_damaged_is_not_moved(address, database):
    with sole_server(database), pytest.raises(JournalError, match="another server is running"):
        await move_to_nats(database, address, silent)
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE journal SET record = x'00' WHERE number = 2")
    with pytest.raises(JournalError, match="record 2 is damaged"):
        await move_to_nats(database, address, silent)
    assert "no such market" in (await verify(address, None, None, silent)).error


async def test_a_market_on_nats_in_format_1_opens_whole(nats):
    """Its messages, as a NATS with a maximum of 1,024 bytes held them. They are database-1.db,
    moved there and then taken over by an engine, which gave dee a token and revoked eve's."""
    with gzip.open(FORMATS / "nats-1.jsonl.gz") as lines:
        async with connected(address := nats.address("format-1")) as bus:
            for line in map(json.loads, lines):
                if "stream" in line:
                    await bus.jetstream.add_stream(name=line["stream"], subjects=line["subjects"])
                else:
                    data = base64.b64decode(line["data"])
                    await bus.jetstream.publish(line["subject"], data, headers=line["headers"])
    assert (await verify(address, None, None, silent)).ok
    async with on_nats(address, load_scenario(FORMATS / "scenario-1")) as live:
        account, holders = live.market.account("ann"), await live.tokens.holders()
    assert (account.positions_mw["C"][:2], account.cash_usd) == ([-4, 0], 239.92)
    assert (holders["dee"].role, "eve" in holders) == ("operator", False)


async def test_a_later_format_is_refused(address):
    async with store_at(address) as store:
        await store.bucket.set("format", b"2")
    assert "format 2, which needs a later" in (await verify(address, None, None, silent)).error
