"""A real server on loopback, whose rounds the test ends by hand."""

import json
from contextlib import asynccontextmanager
from datetime import timedelta

from websockets.asyncio.client import connect

from clients.client import Client
from replay.live import open_exchange
from replay.scenario.load import load_scenario
from tests.scenarios import write_scenario


@asynccontextmanager
async def running(tmp_path, *overrides, clock="fast", **changes):
    scenario = load_scenario(write_scenario(tmp_path / "scenario", **changes), overrides)
    async with open_exchange(scenario, tmp_path / "market.db", clock) as live:
        await live.listen()
        yield live


async def end_round(live, *clients, seconds=1):
    time = live.market.time + timedelta(seconds=seconds)
    await live.end_round(time)
    for client in clients:
        while client.market.time < time:
            await client.next_round()


def client(live, name):
    return Client(live.url, live.tokens.lend(name))


@asynccontextmanager
async def raw(live, name=None, **options):
    """A bare socket; signed in, with the greeting read, if a name is given."""
    async with connect(live.url, proxy=None, **options) as socket:
        if name is not None:
            await ask(socket, {"type": "hello", "protocol": 1, "token": live.tokens.lend(name)})
            await socket.recv()
            await socket.recv()
        yield socket


async def ask(socket, message):
    await socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
    return json.loads(await socket.recv())
