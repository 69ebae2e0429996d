"""A client that is given several addresses of one exchange."""

import asyncio

import pytest

from exchange.server.gateway import Gateway
from exchange.server.listener import listening
from tests.support.nats import free_port
from tests.support.servers import running
from wepex import BlockingClient, Client, Refused


def nobody():
    return f"ws://127.0.0.1:{free_port()}"


async def test_it_signs_in_at_the_first_that_answers(tmp_path):
    async with running(tmp_path) as live:
        live.gateway.is_public = True
        async with Client([nobody(), live.url], live.tokens.lend("ann")) as ann:
            assert ann.is_connected
        guest = await asyncio.to_thread(BlockingClient, f"{nobody()}, {live.url}")
        await asyncio.to_thread(guest.close)


async def test_it_goes_on_at_the_next_when_its_own_is_lost(tmp_path):
    async with running(tmp_path) as live:
        other = Gateway(live.sessions, live.engine.metrics)
        async with (
            listening(other, "127.0.0.1", 0) as url,
            Client([live.url, nobody(), url], live.tokens.lend("ann")) as ann,
        ):
            [first] = live.gateway.connections
            first.drop("silent")
            await ann.confirm(ann.trader.buy("South", 1))
            assert [len(x.connections) for x in (live.gateway, other)] == [0, 1]


async def test_each_failure_is_named_but_a_bad_token_is_tried_once(tmp_path):
    one, two = nobody(), nobody()
    with pytest.raises(ConnectionError, match=f"at {one}: .*; cannot sign in at {two}: "):
        await Client([one, two], "token").__aenter__()
    with pytest.raises(ConnectionError, match="is empty"):
        Client([], "token")
    async with running(tmp_path) as live:
        with pytest.raises(Refused, match="not valid"):
            await Client([live.url, one], "guess").__aenter__()
