"""Real servers on loopback: one whose rounds the test ends by hand, and the command itself."""

import asyncio
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from datetime import timedelta
from types import SimpleNamespace

from websockets.asyncio.client import connect

from clients.client import Client
from exchange.cluster.address import NatsAddress
from exchange.cluster.gateway_side import linked_gateway
from exchange.cluster.journal import NatsJournal
from exchange.cluster.lease import Lease
from exchange.cluster.nats import connected
from exchange.cluster.store import NatsStore
from exchange.journal.sqlite import SqliteJournal
from exchange.journal.tokens import Tokens
from exchange.protocol.quotas import Quotas
from exchange.server.listener import listening
from exchange.server.metrics import Metrics
from replay.records.stores import open_store
from replay.scenario.load import load_scenario
from tests.support.scenarios import write_scenario
from wepex.host.live import RunOptions, open_exchange
from wepex.host.standby import Standby

# The `deployment` fixture puts a NATS cluster here.
NATS = None


@asynccontextmanager
async def running(tmp_path, *overrides, clock="fast", quotas=None, **changes):
    scenario = load_scenario(write_scenario(tmp_path / "scenario", **changes), overrides)
    if NATS is None:
        async with open_exchange(scenario, tmp_path / "market.db", clock, quotas=quotas) as live:
            await live.listen()
            yield live
    else:
        async with on_nats(NATS.address(tmp_path), scenario, clock, quotas) as live:
            yield live


@asynccontextmanager
async def on_nats(address, scenario, clock="fast", quotas=None):
    """An engine, and a gateway that reaches it through NATS alone. `url` and `gateway` are that
    gateway's."""
    service = RunOptions(clock, quotas=quotas or Quotas(), metrics=Metrics())
    async with connected(address) as bus, gateway_on(address, service.metrics) as front:
        await (store := NatsStore(bus)).open(create=True)
        standby = Standby(store, scenario, service, Lease(store.bucket, 60))
        async with standby.leading(print) as (live, open_to_gateways):
            await open_to_gateways()
            while not await front.gateway.link.wait_for_engine():
                pass
            live.url, live.gateway = front.url, front.gateway
            yield live


@asynccontextmanager
async def gateway_on(address, metrics=None, connections=10_000, is_public=False):
    async with (
        connected(address) as bus,
        linked_gateway(bus, metrics or Metrics(), connections, is_public) as (gateway, _),
        listening(gateway, "127.0.0.1", 0) as url,
    ):
        yield SimpleNamespace(url=url, gateway=gateway)


async def end_round(live, *clients, seconds=1):
    time = live.market.time + timedelta(seconds=seconds)
    await live.end_round(time)
    for client in clients:
        while client.market.time < time:
            await client.next_round()


def run_sql(folder, statement, *values):
    with closing(sqlite3.connect(folder / "market.db")) as connection, connection:
        return connection.execute(statement, values).fetchall()


def journal_type():
    return NatsJournal if NATS else SqliteJournal


def stored_bytes(folder):
    of_nats = NATS and NATS.nodes[0].folder.rglob(f"*{NATS.address(folder).market}*/**/*.blk")
    files = list(of_nats or folder.glob("market.db*"))
    assert files
    return b"".join(file.read_bytes() for file in files)


async def drop_checkpoint(folder):
    if NATS is None:
        run_sql(folder, "DELETE FROM snapshot")
        return
    async with connected(address := NATS.address(folder)) as bus:
        await bus.jetstream.purge_stream(f"wepex_{address.market}_snapshots")


def client(live, name, is_hosted=True, **options):
    return Client(live.url, live.tokens.lend(name, is_hosted=is_hosted), **options)


@asynccontextmanager
async def raw(live, name=None, role="trader", hello=None, is_hosted=True, **options):
    """A bare socket. If a name is given it is signed in, and has the `greeting`."""
    async with connect(live.url, proxy=None, max_queue=None, **options) as socket:
        if name is not None:
            token = live.tokens.lend(name, role, is_hosted=is_hosted)
            first = {"type": "hello", "protocol": 1, "token": token} | (hello or {})
            socket.greeting = [await ask(socket, first)]
            if socket.greeting[0]["type"] == "welcome":
                socket.greeting += [json.loads(await socket.recv()) for _ in range(2)]
        yield socket


async def ask(socket, message):
    await socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
    return json.loads(await socket.recv())


async def heard(live, socket):
    """All that is due to it, but for the answer to a ping that marks the end."""
    found = []
    for _ in range(2):
        await socket.send(json.dumps({"type": "ping", "id": "mark"}))
        while (message := json.loads(await socket.recv())) != {"type": "pong", "id": "mark"}:
            found.append(message)
        await live.engine.record([])
    return found


def bid(bid_id="b1", side="buy", **changes):
    legs = [{"product": "energy", "side": side, "zone": "South"}]
    terms = {"hour": "2026-07-20T03:00:00Z", "mw": 10, "kind": "market"}
    return {"type": "bid", "id": bid_id, "legs": legs} | terms | changes


class Process:
    """A command that listens, on the same port each time that it starts."""

    def __init__(self, log, *words, **options):
        self.log, self.url, self.process = log, ":0", None
        self._command = [sys.executable, "-m", "wepex", *words]
        self._options = options

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *exception):
        if self.process is None:
            return
        if self.process.returncode is None:
            self.process.terminate()
        await self.process.communicate()

    async def start(self):
        command = *self._command, "--port", self.url.rpartition(":")[2]
        with self.log.open("a") as log:
            self.process = await asyncio.create_subprocess_exec(
                *command, stdout=subprocess.PIPE, stderr=log, **self._options
            )
        while not (line := await self.process.stdout.readline()).startswith(b"Listening"):
            assert line, self.log.read_text()
        self.url = line.decode().split()[-1]

    async def kill(self):
        self.process.kill()
        await self.process.communicate()


class ServerProcess(Process):
    """`wepex serve`. Its log is beside any database."""

    def __init__(self, scenario, location, *flags, log=None, **options):
        self.location = location
        where = "--nats" if isinstance(location, NatsAddress) else "--db", str(location)
        log = log or location.with_suffix(".log")
        super().__init__(log, "serve", scenario, *where, *flags, **options)

    async def token(self, name, role="trader"):
        async with open_store(self.location) as store:
            return await Tokens(store.tokens).issue(name, role)


async def wepex(*words, **env):
    """What it prints, or if it fails its complaint."""
    command = sys.executable, "-m", "wepex", *map(str, words)
    run = await asyncio.create_subprocess_exec(
        *command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | env
    )
    said, complaint = await run.communicate()
    return (complaint if run.returncode else said).decode().strip()


async def get(url, path, headers=""):
    reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
    writer.write(f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n{headers}\r\n".encode())
    head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
    writer.close()
    return int(head.split()[1]), body
