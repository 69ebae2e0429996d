"""Each stated limit has its typed refusal, and holds nobody else up."""

import asyncio
import json

import pytest
from websockets.exceptions import ConnectionClosed

from exchange.protocol.codec import encode
from exchange.protocol.quotas import Quotas, TokenBucket
from exchange.server import connection
from exchange.server.rate_limits import RateLimits
from tests.support.requests import EXAMPLES
from tests.support.servers import ask, bid, client, end_round, heard, raw, running

pytestmark = pytest.mark.protocol


def guest(live, name="ann", **options):
    return raw(live, name, is_hosted=False, **options)


async def codes(live, socket, requests):
    for request in requests:
        await socket.send(json.dumps(request))
    said = await heard(live, socket)
    return [x.get("code", "ok") for x in said if x["type"] in ("accepted", "error")]


async def test_a_message_that_is_too_large_or_too_deep(tmp_path):
    async with running(tmp_path) as live, guest(live) as ann:
        assert (await ask(ann, json.dumps(bid()).ljust(2**18)))["type"] == "accepted"
        assert (await ask(ann, json.dumps(bid()).ljust(2**18 + 1)))["code"] == "too_large"
        for depth, code in ((16, "malformed"), (17, "too_deep"), (50_000, "too_deep")):
            assert (await ask(ann, "[" * depth + "]" * depth))["code"] == code
        assert (await ask(ann, json.dumps({"type": "[" * 99})))["code"] == "malformed"
        with pytest.raises(ConnectionClosed, match=r"1009|no close frame"):
            await ask(ann, " " * (2**20 + 1))


async def test_a_flood_is_refused_and_then_cut_off(tmp_path):
    quotas, said = Quotas(requests_per_second=100), []
    async with running(tmp_path, quotas=quotas) as live, guest(live) as ann:
        with pytest.raises(ConnectionClosed, match="rate_limited"):  # noqa: PT012
            for _ in range(20_000):
                said.append(await ask(ann, {"type": "ping", "id": "p"}))
        async with guest(live) as again, guest(live, "bob") as bob:
            assert [x.greeting[0].get("code") for x in (again, bob)] == ["rate_limited", None]
    assert {x["type"] for x in said[:100]} == {"pong"}
    assert {x.get("code") for x in said[-100:]} == {"rate_limited"}


async def test_the_client_library_keeps_within_the_rate(tmp_path):
    async with running(tmp_path, quotas=Quotas(requests_per_second=1000)) as live:
        async with client(live, "ann", is_hosted=False) as ann:
            await ann.confirm([ann.trader.buy("South", 1) for _ in range(2300)][-1])
        assert b"rate_limited" not in live.engine.metrics.text()
        assert len(live.market.account("ann").open_bids) == 2300


def test_a_bucket_fills_at_its_rate_up_to_its_size():
    bucket = TokenBucket(rate=10, size=20, now=0)
    assert [bucket.take(*x) for x in ((15, 0), (15, 0), (0, 2), (1, 100))] == [5, -10, 10, 19]


async def test_a_busy_participant_waits_only_while_a_quiet_one_is_about(monkeypatch):
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)

    shares, now = RateLimits(Quotas()), asyncio.get_running_loop().time
    monkeypatch.setattr(asyncio, "sleep", sleep)
    await shares.take_turn(shares.of("flood"), 1000, now())
    await shares.take_turn(shares.of("ann"), 1, now())
    assert pauses == [0]
    await shares.take_turn(shares.of("flood"), 1000, now())
    await shares.take_turn(shares.of("ann"), 1, now())
    assert [x > 0 for x in pauses] == [False, True]


async def test_connections_are_counted_by_participant_and_in_all(tmp_path):
    async with (
        running(tmp_path, quotas=Quotas(connections=2, total_connections=3)) as live,
        guest(live),
        guest(live),
        guest(live) as third,
        guest(live, "bob") as bob,
        guest(live, "cy") as cy,
        guest(live, "op", role="operator") as operator,
    ):
        found = [x.greeting[0].get("code") for x in (third, bob, cy, operator)]
    assert found == ["too_many_connections", None, "too_many_connections", None]


RIGHT = EXAMPLES["buy_right"][1]


@pytest.mark.parametrize(
    ("quota", "request_"),
    [
        ("open_bids", lambda i: bid(str(i))),
        ("open_strips", lambda i: bid(str(i), mw=[1, 1])),
        ("limit_prices", lambda i: bid(str(i), kind="gtc", price=5.25 + i)),
        ("rights", lambda i: RIGHT | {"id": str(i)}),
    ],
)
async def test_what_rests_is_counted_by_participant(tmp_path, quota, request_):
    async with (
        running(tmp_path, quotas=Quotas(**{quota: 3})) as live,
        guest(live) as ann,
        guest(live, "bob") as bob,
    ):
        assert await codes(live, ann, map(request_, range(4))) == ["ok"] * 3 + ["too_many_bids"]
        assert await codes(live, bob, [request_(0)]) == ["ok"]
        if quota != "rights":
            await ask(ann, {"type": "withdraw", "id": "0"})
            await end_round(live)
            assert await codes(live, ann, map(request_, (3, 4))) == ["ok", "too_many_bids"]


async def test_a_limit_that_is_in_use_takes_no_more_room(tmp_path):
    async with running(tmp_path, quotas=Quotas(limit_prices=2)) as live, guest(live) as ann:
        asked = enumerate([[5.1, 7, 5.1], [7, 7, 7], [7, 8, 7]])
        strips = [bid(str(i), kind="gtc", mw=[1] * 3, price=x) for i, x in asked]
        assert await codes(live, ann, strips) == ["ok", "ok", "too_many_bids"]
        await end_round(live)
        more = [strips[2], bid(kind="gtc", price=5.1)]
        assert await codes(live, ann, more) == ["too_many_bids", "ok"]


async def test_a_client_that_stops_reading_is_dropped_and_others_go_on(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(connection, "MAX_BACKLOG_BYTES", 100_000)
    async with running(tmp_path) as live, client(live, "ann") as ann:
        async with guest(live, "stalled") as stalled:
            stalled.transport.pause_reading()
            [theirs] = (x for x in live.gateway.connections if x.participant == "stalled")
            for _ in range(500):
                if not theirs.is_cut:
                    theirs.deliver(b" " * 100_000)
                    await ann.confirm(ann.trader.buy("South", 1))
            stalled.transport.abort()
        assert "Dropped a connection of stalled: not_reading" in caplog.text
        assert (await ann.confirm(ann.trader.buy("South", 1))).status == "open"


async def test_a_snapshot_larger_than_the_backlog_limit_still_gets_through(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "MAX_BACKLOG_BYTES", 1000)
    async with running(tmp_path) as live, client(live, "ann") as ann:
        assert len(encode(live.market.greet("ann")[1])) > 1000
        assert (await ann.confirm(ann.trader.buy("South", 1))).status == "open"
