import asyncio
import json
import math
from datetime import datetime, timedelta

import pytest
from websockets.exceptions import ConnectionClosed

from exchange.journal.records import JournalError
from tests.support.servers import ask, client, end_round, journal_type, raw, running, stored_bytes

pytestmark = pytest.mark.protocol

BID = {
    "type": "bid",
    "id": "b1",
    "legs": [{"product": "energy", "side": "buy", "zone": "South"}],
    "hour": "2026-07-20T00:00:00Z",
    "mw": 10,
}


async def test_a_trader_is_greeted_with_the_rules_a_snapshot_and_its_account(tmp_path):
    async with running(tmp_path) as live, raw(live) as socket:
        token = await live.tokens.issue("Bay Retail")
        welcome = await ask(socket, {"type": "hello", "protocol": 1, "token": token})
        snapshot, account = json.loads(await socket.recv()), json.loads(await socket.recv())
        assert str(live.market.setup.seed) not in json.dumps([welcome, snapshot, account])
    assert (welcome["participant"], welcome["role"]) == ("Bay Retail", "trader")
    assert [grid["zones"] for grid in snapshot["grids"]] == [["North", "South"]]
    assert snapshot["series"]["energy_price"]["North"] == [30] * 24
    assert (account["type"], account["open_bids"]) == ("account", [])
    assert token.encode() not in stored_bytes(tmp_path)


@pytest.mark.parametrize(
    ("first", "code"),
    [
        ({"type": "hello", "protocol": 1, "token": "guess"}, "unauthorized"),
        ({"type": "hello", "protocol": 2, "token": "guess"}, "unsupported_protocol"),
        ({"type": "hello", "protocol": 2, "key": "new"}, "unsupported_protocol"),
        (BID, "unauthorized"),
        ("hi", "malformed"),
    ],
)
async def test_a_bad_first_message_is_refused_and_the_connection_closed(tmp_path, first, code):
    async with running(tmp_path) as live, raw(live) as socket:
        assert (await ask(socket, first))["code"] == code
        with pytest.raises(ConnectionClosed):
            await socket.recv()


async def test_bad_messages_are_answered_and_the_connection_goes_on(tmp_path):
    async with running(tmp_path) as live, raw(live, "ann") as socket:
        assert (await ask(socket, BID | {"mw": math.nan}))["field"] == "mw"
        assert (await ask(socket, "[" * 50_000))["code"] == "too_deep"
        assert await ask(socket, BID) == {"type": "accepted", "id": "b1"}


async def test_others_hear_of_a_trade_only_as_anonymous_totals(tmp_path):
    async with running(tmp_path) as live, raw(live, "eve") as eve, client(live, "ann") as ann:
        ann.trader.sell("South", 10)
        await ann.outcome(ann.trader.buy("South", 10))
        await end_round(live)
        delta = json.loads(await eve.recv())
    assert (delta["type"], delta["seq"]) == ("round", 1)
    assert delta["changes"] == {"traded_mw": {"South": {"at": [0], "values": [10]}}}


async def test_nobody_hears_of_a_bid_before_it_is_on_disk(tmp_path, monkeypatch):
    writing, written, append = asyncio.Event(), asyncio.Event(), journal_type().append

    async def slow_append(journal, number, record):
        writing.set()
        await written.wait()
        await append(journal, number, record)

    async with running(tmp_path) as live, raw(live, "ann") as socket:
        monkeypatch.setattr(journal_type(), "append", slow_append)
        await socket.send(json.dumps(BID))
        await writing.wait()
        # The gateway answers this one itself, so it would queue behind an early acceptance.
        assert (await ask(socket, "{"))["type"] == "error"
        written.set()
        assert json.loads(await socket.recv())["type"] == "accepted"


async def test_bids_that_arrive_together_share_a_commit(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        tickets = [ann.trader.buy("South", 1) for _ in range(500)]
        await ann.confirm(tickets[-1])
        assert await live.engine._journal.count() < 100


async def test_a_failed_write_stops_the_exchange_with_no_answer_given(tmp_path, monkeypatch):
    tickets = []

    async def full_disk(journal, number, record):
        raise JournalError("disk is full")

    async def trade():
        async with running(tmp_path) as live, client(live, "ann") as ann:
            monkeypatch.setattr(journal_type(), "append", full_disk)
            tickets.append(ann.trader.buy("South", 1))
            await ann.confirm(tickets[0])

    with pytest.raises(JournalError, match="disk is full"):
        await trade()
    assert tickets[0].status == "sent"


async def test_a_gate_that_has_just_passed_closes_without_waiting_for_a_round(
    tmp_path, monkeypatch
):
    async with running(tmp_path, "round_seconds=3599") as live, client(live, "ann") as ann:
        first = ann.market.first_hour

        class JustAfterTheGate(datetime):
            @classmethod
            def now(cls, tz):
                return first - timedelta(minutes=59, seconds=59)

        monkeypatch.setattr("exchange.server.runner.datetime", JustAfterTheGate)
        clock = asyncio.create_task(live.follow_wall_clock())
        await asyncio.wait_for(ann.next_round(), 30)
        clock.cancel()
        assert ann.market.first_hour == first + timedelta(hours=1)
