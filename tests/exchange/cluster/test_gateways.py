"""What holds across gateways. The protocol's own tests run through one."""

import asyncio
import json

import pytest
from websockets.exceptions import ConnectionClosed

from clients.client import Client
from clients.connection.socket import guest_token
from exchange.cluster.channel import WINDOW_REQUESTS
from exchange.cluster.nats import NatsConnection
from exchange.protocol.messages import Refused
from exchange.protocol.quotas import Quotas
from exchange.server.engine import Engine
from replay.scenario.load import load_scenario
from tests.support.scenarios import write_scenario
from tests.support.servers import ask, bid, client, end_round, gateway_on, get, on_nats, raw


@pytest.fixture
def address(nats, tmp_path):
    return nats.address(tmp_path)


@pytest.fixture
def exchange(address, tmp_path):
    scenario = load_scenario(write_scenario(tmp_path / "scenario"))
    return lambda **quotas: on_nats(address, scenario, quotas=Quotas(**quotas))


def at(front, live, name, **options):
    front.tokens = live.tokens
    return raw(front, name, **options)


def spy_on_nats(monkeypatch, is_lost=lambda subject, data: False):
    tell, told = NatsConnection.tell, []

    async def spying(bus, subject, data=b""):
        told.append(data)
        if not is_lost(subject, data):
            await tell(bus, subject, data)

    monkeypatch.setattr(NatsConnection, "tell", spying)
    return told


async def test_traders_at_two_gateways_trade_with_each_other(exchange, address):
    async with exchange() as live, gateway_on(address) as other, client(live, "ann") as ann:
        async with Client(other.url, await live.tokens.issue("bob")) as bob:
            ticket = await ann.confirm(ann.trader.sell("South", 4))
            await bob.outcome(bob.trader.buy("South", 4))
            await end_round(live, ann, bob)
        assert (ticket.filled_mwh, bob.market.seq) == (4, ann.market.seq)


async def test_quotas_and_client_ids_hold_over_all_gateways(exchange, address):
    desk = {"hello": {"client_id": "desk"}, "is_hosted": False}
    async with (
        exchange(connections=1) as live,
        gateway_on(address) as other,
        raw(live, "ann", **desk) as old,
        at(other, live, "ann", is_hosted=False) as second,
        at(other, live, "ann", **desk) as new,
    ):
        assert [x.greeting[0].get("code") for x in (second, new)] == ["too_many_connections", None]
        assert json.loads(await old.recv())["code"] == "replaced"


async def test_a_full_gateway_sends_traders_on_but_takes_an_operator(exchange, address):
    async with (
        exchange() as live,
        gateway_on(address, connections=1) as small,
        at(small, live, "ann", is_hosted=False),
        Client([small.url, live.url], await live.tokens.issue("bob")),
        at(small, live, "op", role="operator", is_hosted=False),
    ):
        found = [[x.participant for x in y.gateway.connections] for y in (small, live)]
    assert found == [["ann", "op"], ["bob"]]


async def test_only_a_public_gateway_takes_watchers_whichever_gave_the_token(exchange, address):
    async with (
        exchange() as live,
        gateway_on(address, is_public=True) as one,
        gateway_on(address, is_public=True) as two,
    ):
        token = await asyncio.to_thread(guest_token, [live.url, one.url])
        async with Client(two.url, token) as watcher:
            assert watcher.role == "observer"
        with pytest.raises(Refused, match="not valid"):
            await Client(live.url, token).__aenter__()


async def test_a_round_crosses_nats_once_for_a_gateway_and_a_token_never(exchange, monkeypatch):
    async with exchange() as live:
        told, token = spy_on_nats(monkeypatch), await live.tokens.issue("ann")
        async with Client(live.url, token) as ann, client(live, "bob") as bob:
            await end_round(live, ann, bob)
    wanted = b'{"type":"welcome"', b'{"type":"snapshot"', b'{"type":"round"', token[6:].encode()
    assert [b"".join(told).count(x) for x in wanted] == [2, 1, 1, 0]


@pytest.mark.parametrize("lost", [b'"type":"bid"', b'"type":"fill"'])
async def test_a_message_that_nats_drops_costs_only_a_new_connection(exchange, monkeypatch, lost):
    losses = [lost]
    async with exchange() as live, client(live, "ann") as ann, client(live, "bob") as bob:
        sale = await ann.confirm(ann.trader.sell("South", 10))
        spy_on_nats(monkeypatch, lambda _, data: losses and lost in data and losses.pop())
        purchase = await bob.outcome(bob.trader.buy("South", 4))
        await end_round(live, ann)
    assert (losses, purchase.filled_mwh, sale.filled_mwh) == ([], 4, 4)


async def test_a_gateway_that_falls_silent_counts_as_a_disconnect(exchange, address, monkeypatch):
    hello = {"withdraw_on_disconnect": True}
    async with exchange() as live, raw(live, "ann") as watcher:
        monkeypatch.setattr("exchange.cluster.channel._SILENT_BEATS", 3)
        told = set()
        spy_on_nats(
            monkeypatch, lambda subject, data: b'"type": "bid"' in data and told.add(subject)
        )
        async with gateway_on(address) as other, at(other, live, "ann", hello=hello) as ann:
            await ask(ann, bid())
            spy_on_nats(monkeypatch, lambda subject, _: subject in told)
            assert [b'"ended"' in await watcher.recv(False) for _ in range(2)] == [False, True]


async def test_a_gateway_stops_reading_a_client_that_the_engine_is_not_hearing(
    exchange, monkeypatch
):
    submit, may_go_on = Engine.submit, asyncio.Event()

    async def held(*terms):
        await may_go_on.wait()
        await submit(*terms)

    async with exchange() as live, raw(live, "ann") as ann, raw(live, "bob") as bob:
        monkeypatch.setattr(Engine, "submit", held)
        told = spy_on_nats(monkeypatch)
        for i in range(WINDOW_REQUESTS + 50):
            await ann.send(json.dumps(bid(str(i))))
        for _ in range(50):
            await ask(bob, {"type": "ping", "id": "p"})
        assert WINDOW_REQUESTS - 5 <= b"".join(told).count(b'"type": "bid"') <= WINDOW_REQUESTS
        may_go_on.set()
        for i in range(WINDOW_REQUESTS + 50):
            assert json.loads(await ann.recv()) == {"type": "accepted", "id": str(i)}


async def test_a_gateway_is_unwell_and_refuses_while_no_engine_leads(
    exchange, address, monkeypatch
):
    async with gateway_on(address) as front:
        async with exchange() as live:
            token = await live.tokens.issue("ann")
            ann = await (opening := at(front, live, "ann")).__aenter__()
            assert (await get(front.url, "/healthz"))[0] == 200
        assert json.loads(await ann.recv())["code"] == "shutting_down"
        with pytest.raises(ConnectionClosed):
            await ann.recv()
        await opening.__aexit__(None, None, None)
        with monkeypatch.context() as patch:
            patch.setattr("exchange.cluster.gateway_side._WAIT_SECONDS", 0.1)
            with pytest.raises(Refused) as refusal:
                await Client(front.url, token).__aenter__()
        assert (refusal.value.code, (await get(front.url, "/healthz"))[0]) == ("unavailable", 503)
        async with exchange(), Client(front.url, token) as again:
            assert again.role == "trader"
