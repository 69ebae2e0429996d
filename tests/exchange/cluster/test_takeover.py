"""The lease, the standby, and a leader that has been replaced."""

import asyncio
import json
from contextlib import AsyncExitStack

import pytest

from clients.client import Client
from exchange.cluster.jetstream import KeyValueBucket
from exchange.cluster.lease import Lease
from exchange.cluster.nats import connected
from exchange.cluster.store import NatsStore
from exchange.journal.records import Interrupted
from exchange.journal.state import ServerState
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.scenarios import write_scenario
from tests.support.servers import ask, bid, end_round, on_nats, raw
from wepex.host.live import RunOptions
from wepex.host.standby import Standby, until_interrupted


@pytest.fixture
def scenario(tmp_path):
    return load_scenario(write_scenario(tmp_path / "scenario"))


@pytest.fixture
async def store(nats, tmp_path):
    async with connected(nats.address(tmp_path)) as bus:
        await (store := NatsStore(bus)).open(create=True)
        yield store


async def looks(monkeypatch, count, seconds=0):
    """Until the lease has been read this many times. Each reading takes `seconds` longer."""
    get, seen, enough = KeyValueBucket.get, [], asyncio.Event()

    async def counted(bucket, key):
        await asyncio.sleep(seconds)
        seen.append(key)
        if len(seen) > count:
            enough.set()
        return await get(bucket, key)

    with monkeypatch.context() as patch:
        patch.setattr(KeyValueBucket, "get", counted)
        await enough.wait()


async def test_a_lease_is_kept_while_it_is_renewed_and_is_free_once_given_up(store, monkeypatch):
    one, two, told = Lease(store.bucket, 1), Lease(store.bucket, 1), []
    await one.take(told.append)
    async with one.kept():
        taking = asyncio.create_task(two.take(told.append))
        await looks(monkeypatch, 30)
        assert (taking.done(), told) == (False, [one.engine])
    assert not one.is_sure()
    assert one.engine.encode() not in (await store.bucket.get("lease")).data
    await taking


async def test_a_lease_that_is_not_renewed_is_taken_and_its_holder_told(store):
    one, two, losses = Lease(store.bucket, 0.2), Lease(store.bucket, 60), []
    await one.take(print)
    await two.take(print)
    assert (one.is_sure(), two.is_sure()) == (False, True)
    one.on_loss = losses.append
    async with one.kept():
        with pytest.raises(Interrupted, match=f"{two.engine} has taken"):
            await one.confirm()
    assert len(losses) == 1
    assert two.engine.encode() in (await store.bucket.get("lease")).data


async def test_time_in_which_nats_is_silent_does_not_run_a_lease_out(store, monkeypatch):
    await Lease(store.bucket, 0.2).take(print)
    taking = asyncio.create_task(Lease(store.bucket).take(print))
    async with asyncio.timeout(30):
        await looks(monkeypatch, 2, seconds=0.25)
    assert not taking.done()
    await taking


async def test_a_standby_runs_each_record_as_it_comes(store, scenario, monkeypatch):
    is_waiting, has_run, repeat = asyncio.Event(), asyncio.Event(), ServerState.repeat

    def noting(state, record):
        if record.commands:
            has_run.set()
        return repeat(state, record)

    async def lead():
        standby = Standby(store, scenario, RunOptions("fast"), Lease(store.bucket))
        async with standby.leading(lambda _: is_waiting.set()) as (live, _):
            return [x.id for x in live.market.account("ann").open_bids]

    monkeypatch.setattr(ServerState, "repeat", noting)
    async with on_nats(store.bus.address, scenario) as live, raw(live, "ann") as ann:
        second = asyncio.create_task(lead())
        await is_waiting.wait()
        await ask(ann, bid())
        await has_run.wait()
        assert not second.done()
    assert await second == ["b1"]


async def test_a_standby_with_another_horizon_is_refused_at_once(store, scenario, tmp_path):
    other = load_scenario(tmp_path / "scenario", ["horizon_hours=12"])
    async with on_nats(store.bus.address, scenario):
        with pytest.raises(InputError, match="holds a market with horizon_hours"):
            await (
                Standby(store, other, RunOptions("fast"), Lease(store.bucket))
                .leading(print)
                .__aenter__()
            )


async def test_a_leader_that_has_not_noticed_a_takeover_answers_and_writes_nothing(store, scenario):
    """It believes in its lease throughout, so only the journal can stop it."""
    has_bid, is_replaced, said = asyncio.Event(), asyncio.Event(), []

    async def old_leader():
        async with on_nats(store.bus.address, scenario) as live, raw(live, "ann") as ann:
            await ask(ann, bid())
            has_bid.set()
            await is_replaced.wait()
            said.append(await ask(ann, bid("late")))

    old = asyncio.create_task(old_leader())
    await has_bid.wait()
    await store.bucket.set("lease", b"")
    standby = Standby(store, scenario, RunOptions("fast"), Lease(store.bucket, 60))
    async with standby.leading(print) as (live, _):
        count = await store.journal.count()
        is_replaced.set()
        with pytest.raises(Interrupted, match="another engine has written"):
            await old
        assert [await store.journal.count(), await store.journal.checkpoint()] == [count, None]
        assert [x.id for x in live.market.account("ann").open_bids] == ["b1"]
    assert "accepted" not in json.dumps(said)


async def test_a_takeover_withdraws_only_bids_that_end_on_disconnect(store, scenario):
    async with AsyncExitStack() as exits:
        with pytest.raises(Interrupted):  # noqa: PT012
            async with on_nats(store.bus.address, scenario) as live:
                for name in ("ann", "bob"):
                    options = {"withdraw_on_disconnect": name == "ann", "reconnect_seconds": 0}
                    client = Client(live.url, await live.tokens.issue(name), **options)
                    await exits.enter_async_context(client)
                    await client.confirm(client.trader.buy("South", 1, limit=5))
                live.engine.fail(Interrupted("the lease is lost"))
                await asyncio.Future()
    async with on_nats(store.bus.address, scenario) as live:
        await end_round(live)
        assert [len(live.market.account(x).open_bids) for x in ("ann", "bob")] == [0, 1]


async def test_an_engine_that_is_stopped_while_nats_is_away_does_not_stand_by_again():
    async def term(has_begun, until):
        try:
            has_begun.set()
            await until
        finally:
            raise Interrupted("no answer")

    ended = await until_interrupted(term(asyncio.Event(), asyncio.sleep(0)))
    stopped = asyncio.create_task(
        until_interrupted(term(begun := asyncio.Event(), asyncio.Future()))
    )
    await begun.wait()
    stopped.cancel()
    with pytest.raises(Interrupted, match=str(ended)):
        await stopped
