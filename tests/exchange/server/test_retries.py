"""Nothing trades twice, and a client that was away learns what it missed."""

import asyncio
import pickle
import random

import pytest
from websockets.exceptions import ConnectionClosed

from clients.client import Client
from exchange.journal.receipts import Receipts, receipt_for
from exchange.protocol.codec import decode_request, encode
from exchange.protocol.quotas import Quotas
from tests.support.requests import EXAMPLES
from tests.support.servers import (
    ask,
    bid,
    client,
    drop_checkpoint,
    end_round,
    heard,
    journal_type,
    raw,
    run_sql,
    running,
)
from wepex.host.live import open_exchange

pytestmark = pytest.mark.protocol

ACCEPTED = {"type": "accepted", "id": "b1"}


def open_ids(live, who):
    return [x.id for x in live.market.account(who).open_bids]


@pytest.mark.parametrize("has_checkpoint", [True, False])
async def test_a_repeated_id_gets_the_first_answer_across_a_restart(tmp_path, has_checkpoint):
    async with running(tmp_path) as live, raw(live, "bob") as bob:
        await ask(bob, bid("s", "sell", mw=100))
        for _ in range(2):
            async with raw(live, "ann") as ann:
                assert await ask(ann, bid()) == ACCEPTED
    if not has_checkpoint:
        await drop_checkpoint(tmp_path)
    async with running(tmp_path) as live, raw(live, "ann") as ann:
        assert await ask(ann, bid(mw=10.0, hour="2026-07-20T03:00:00+00:00")) == ACCEPTED
        other = await ask(ann, bid(mw=11))
        assert (other["code"], other["id"], await heard(live, ann)) == ("duplicate_id", "b1", [])
        assert sum(live.market.account("ann").positions_mw["South"]) == 10


async def test_an_id_is_each_participants_own_and_a_refusal_does_not_use_it_up(tmp_path):
    async with running(tmp_path) as live, raw(live, "ann") as ann, raw(live, "bob") as bob:
        assert (await ask(ann, bid(mw=-1)))["code"] == "invalid_quantity"
        assert [await ask(ann, bid()), await ask(bob, bid(mw=3))] == [ACCEPTED] * 2


@pytest.mark.parametrize("kind", EXAMPLES)
def test_equal_requests_are_spelt_alike_wherever_they_come_from(kind):
    short = decode_request(
        encode(EXAMPLES[kind][1] | ({"kind": "posted"} if kind == "bid" else {}))
    )
    assert encode(pickle.loads(pickle.dumps(short))) == encode(short)
    assert receipt_for(decode_request(encode(short))) == receipt_for(short)


def test_receipts_keep_the_latest_ids_until_their_hours_have_passed():
    rng, receipts = random.Random(1), Receipts(most=6000, hours=10)
    given = [(rng.getrandbits(64) - 2**63, rng.getrandbits(32)) for _ in range(20_000)]
    for receipt in given:
        receipts.add("ann", receipt)
    receipts.follow(1)
    known = [receipts.content("ann", key) == content for key, content in given]
    assert known == [False] * 14_000 + [True] * 6000
    receipts.follow(10)
    assert [receipts.content(x, given[-1][0]) for x in ("ann", "bob")] == [given[-1][1], None]
    receipts.follow(11)
    assert receipts.content("ann", given[-1][0]) is None


async def test_missed_messages_are_the_participants_own_since_that_round(tmp_path):
    async with running(tmp_path) as live, raw(live, "bob") as bob:
        async with raw(live, "ann") as ann:
            await ask(ann, bid())
        for i, mw in enumerate([1, 2, 3]):
            await end_round(live)
            await ask(bob, bid(str(i), "sell", mw=mw))
            await heard(live, bob)
        async with raw(live, "ann") as ann:
            answer = await ask(ann, {"type": "get_missed", "id": "m", "seq": 2})
            [last] = await heard(live, ann)
    assert [(x["type"], x["number"]) for x in answer["messages"]] == [("fill", 2), ("fill", 3)]
    assert (answer["done"], last["done"], last["messages"]) == (False, True, [])


@pytest.mark.one_process
async def test_the_client_resends_and_recovers_its_fills_through_a_restart(tmp_path):
    async with running(tmp_path) as live:
        ann = await Client(live.url, await live.tokens.issue("ann")).__aenter__()
        resting = await ann.confirm(ann.trader.sell("South", 10, limit=20))
    unsent = ann.trader.sell("North", 5, limit=900)
    async with open_exchange(live.scenario, tmp_path / "market.db", "fast") as away:
        await away.listen()
        async with client(away, "bob") as bob:
            await bob.outcome(bob.trader.buy("South", 4))
    assert not ann.is_connected
    async with open_exchange(live.scenario, tmp_path / "market.db", "fast") as again:
        await again.listen(port=int(live.url.rpartition(":")[2]))
        await ann.confirm(unsent)
        assert (resting.filled_mwh, len(resting.fills), len(open_ids(again, "ann"))) == (4, 1, 2)
        assert (ann.is_connected, ann.trader.position("South")[0]) == (True, -4)
        await ann.__aexit__()


@pytest.mark.parametrize("lost", [b'{"type":"round"', b'{"type":"fill"'])
async def test_the_client_mends_a_gap_in_its_feed(tmp_path, monkeypatch, lost):
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        ticket = await ann.confirm(ann.trader.sell("South", 10, at_market=True))
        connection = next(x for x in live.gateway.connections if x.participant == "ann")
        deliver, losses = connection.deliver, [lost]

        def leaky(text):
            losses.pop() if losses and text.startswith(lost) else deliver(text)

        monkeypatch.setattr(connection, "deliver", leaky)
        for mw in (4, 6):
            await bob.outcome(bob.trader.buy("South", mw))
            await end_round(live, bob)
        await asyncio.wait_for(ann.outcome(ticket), 30)
        await end_round(live, ann)
        assert (losses, [x.number for x in ticket.fills]) == ([], [1, 2])
        assert ann.market.prices("South").tolist() == bob.market.prices("South").tolist()


async def test_a_new_connection_fences_off_the_one_that_it_replaces(tmp_path):
    hello = {"client_id": "desk"}
    async with (
        running(tmp_path) as live,
        raw(live, "ann", hello=hello) as old,
        raw(live, "bob", hello=hello) as bob,
        raw(live, "ann", hello=hello),
    ):
        assert (await ask(bob, bid()), b"replaced" in await old.recv(False)) == (ACCEPTED, True)
        with pytest.raises(ConnectionClosed):
            await ask(old, bid())


async def test_withdraw_all_ends_every_bid_of_the_sender_and_no_other(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann, raw(live, "bob") as bob:
        await ask(bob, bid())
        tickets = [ann.trader.buy("South", mw, limit=5) for mw in (1, [1, 2])]
        tickets.append(ann.trader.schedule({"North": [500]}, {"South": [500]}, all_or_none=True))
        ann.trader.withdraw_all()
        assert [(await ann.outcome(x)).status for x in tickets] == ["withdrawn"] * 3
        assert (open_ids(live, "ann"), open_ids(live, "bob")) == ([], ["b1"])


async def test_bids_go_with_the_last_connection_that_asked_for_that(tmp_path):
    hello = {"withdraw_on_disconnect": True}
    async with running(tmp_path) as live, raw(live, "ann") as plain:
        async with raw(live, "ann", hello=hello) as one:
            await ask(one, bid())
            async with raw(live, "ann", hello=hello), raw(live, "ann"):
                pass
            assert [x["type"] for x in await heard(live, plain)] == ["accepted"]
        assert b'"ended"' in await plain.recv(False)
        assert open_ids(live, "ann") == []


@pytest.mark.one_process
async def test_such_bids_do_not_outlive_a_crash_of_the_server(tmp_path):
    (crashed := tmp_path / "crashed").mkdir()
    async with (
        running(tmp_path) as live,
        raw(live, "ann", hello={"withdraw_on_disconnect": True}) as ann,
        raw(live, "bob") as bob,
    ):
        assert [await ask(x, bid()) for x in (ann, bob)] == [ACCEPTED] * 2
        run_sql(tmp_path, "VACUUM INTO ?", str(crashed / "market.db"))
    async with running(crashed) as live:
        await live.engine.record([])
        assert (open_ids(live, "ann"), open_ids(live, "bob")) == ([], ["b1"])


async def test_a_client_that_answers_no_heartbeat_is_dropped(tmp_path, caplog):
    hello = {"withdraw_on_disconnect": True}
    async with (
        running(tmp_path, quotas=Quotas(silence_seconds=0.3)) as live,
        raw(live, "ann") as watcher,
        raw(live, "ann", hello=hello, is_hosted=False) as frozen,
    ):
        await ask(frozen, bid())
        frozen.transport.pause_reading()
        assert [b'"ended"' in await watcher.recv(False) for _ in range(2)] == [False, True]
        frozen.transport.abort()
    assert "Dropped a connection of ann: silent" in caplog.text


@pytest.mark.parametrize(("kept_bytes", "are_shared"), [(2**26, True), (1, False)])
async def test_those_who_ask_what_they_missed_share_the_reading(
    tmp_path, monkeypatch, kept_bytes, are_shared
):
    monkeypatch.setattr("exchange.server.missed_messages._KEPT_BYTES", kept_bytes)
    record, read, found = journal_type().record, [], []
    async with running(tmp_path) as live:
        async with raw(live, "ann") as ann, raw(live, "bob") as bob:
            for i in range(25):
                await end_round(live)
                for socket in (ann, bob):
                    await socket.send(encode(bid(f"{i}")), text=True)
                    await heard(live, socket)
        monkeypatch.setattr(journal_type(), "record", lambda *x: read.append(x[1]) or record(*x))
        for name in ("ann", "bob"):
            async with raw(live, name) as socket:
                answer = await ask(socket, {"type": "get_missed", "id": "m", "seq": 8})
                found.append([x["id"] for x in answer["messages"]])
    assert found == [[str(i) for i in range(7, 25)]] * 2
    assert (len(read) == len(set(read))) == are_shared
