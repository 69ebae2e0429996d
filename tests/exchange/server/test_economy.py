"""What the server saves on: idle rounds, system calls and pauses."""

import asyncio
import json
from collections import defaultdict

import pytest

from exchange.journal.backup import back_up
from exchange.protocol.quotas import Quotas
from exchange.server import rate_limits
from tests.support.servers import ask, bid, end_round, raw, run_sql, running


async def idle(live, rounds):
    """The clock stands still, so that no gate can come between."""
    for _ in range(rounds):
        await end_round(live, seconds=0)


def records(folder):
    return run_sql(folder, "SELECT count(*) FROM journal")[0][0]


def open_bid(live, *terms):
    return bid(*terms, hour=live.market.account("").first_hour.isoformat())


async def test_idle_rounds_are_told_at_once_and_share_a_record(tmp_path):
    async with running(tmp_path, clock="wall") as live:
        await idle(live, 3)
        async with raw(live, "ann") as ann:
            await live.engine.record([])
            before, seq = records(tmp_path), ann.greeting[1]["seq"]
            for i in range(1, 131):
                await idle(live, 1)
                assert json.loads(await ann.recv())["seq"] == seq + i
                assert records(tmp_path) == before + i // 60
            assert (await ask(ann, open_bid(live)))["type"] == "accepted"
            assert records(tmp_path) == before + 3
            await idle(live, 1)
            assert records(tmp_path) == before + 4


async def test_a_gate_is_written_at_once_even_if_the_market_is_still(tmp_path):
    async with running(tmp_path, clock="wall") as live:
        await idle(live, 5)
        before = records(tmp_path)
        await end_round(live, seconds=3600)
        assert records(tmp_path) > before


@pytest.mark.parametrize("unwritten", [0, 1, 59])
async def test_no_round_number_is_used_again_after_a_crash(tmp_path, unwritten):
    (crashed := tmp_path / "crashed").mkdir()
    async with running(tmp_path, clock="wall") as live:
        await idle(live, 3)
        await live.engine.record([])
        await idle(live, unwritten)
        told = live.market.rounds
        await back_up(tmp_path / "market.db", crashed / "market.db")
    async with running(crashed, clock="wall") as live:
        async with raw(live, "ann") as ann, raw(live, "bob") as bob:
            assert ann.greeting[1]["seq"] >= told
            await ask(ann, open_bid(live))
            await ask(bob, open_bid(live, "s", "sell"))
        await idle(live, 2)
        async with raw(live, "ann") as ann:
            answer = await ask(ann, {"type": "get_missed", "id": "m", "seq": told})
    assert [x["type"] for x in answer["messages"]] == ["accepted", "fill"]


async def test_messages_of_every_length_arrive_whole_when_sent_together(tmp_path):
    lengths = [10, 125, 126, 127, 65_535, 10, 10, 65_536, 200_000, 65_524, 11, 30_000, 40_000, 10]
    texts = [json.dumps({"x": "y" * (length - 9)}) for length in lengths]
    assert [*map(len, texts)] == lengths
    async with running(tmp_path) as live, raw(live, "ann") as ann:
        [connection] = live.gateway.connections
        for text in texts:
            connection.deliver(text.encode())
        assert [await ann.recv() for _ in texts] == texts


async def test_the_busy_give_way_to_the_quiet_but_not_to_each_other(monkeypatch):
    now, pauses, wakes = 0.0, [], defaultdict(float)

    async def sleep(seconds):
        # A busy server wakes nobody on time.
        pauses.append(seconds + 0.005)

    async def share_of_time(names, seconds=1):
        """Each asks again as soon as it may, and a request takes 0.1 ms."""
        nonlocal now
        end, served = now + seconds, 0
        while (now := max(now, wakes[name := min(names, key=wakes.__getitem__)])) < end:
            await turns.take_turn(turns.of(name), 1, now)
            now, served = now + 0.0001, served + 1
            wakes[name] = now + (pauses.pop() if pauses else 0)
        return served * 0.0001 / seconds

    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "time", lambda: now)
        patch.setattr(rate_limits.asyncio, "sleep", sleep)
        turns, busy = rate_limits.RateLimits(Quotas()), ["ann", "bob", "cy"]
        assert await share_of_time(busy) > 0.9
        await turns.take_turn(turns.of("dee"), 1, now)
        assert await share_of_time(busy) == pytest.approx(0.3, abs=0.02)
        await share_of_time(busy, 1.5)
        assert await share_of_time(busy) > 0.99
