"""What a gateway and the engine cost on a three-node NATS cluster. It needs Linux.

Usage: python benchmarks/speed/gateways.py [CONNECTIONS [ENGINE_CONNECTIONS]]

A count of 0 leaves its part out. WEPEX_NATS_STORAGE is added to each node's JetStream settings.
Every part shares this machine's cores, so it counts each process's own time on a core.
"""

import asyncio
import os
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import crowd
import flow
import servers
import wire
from sockets import Line, frame

from exchange.cluster.gateway_side import linked_gateway
from exchange.cluster.nats import connected
from exchange.journal.tokens import Tokens
from exchange.server.metrics import Metrics
from replay.records.stores import open_store
from tests.support.nats import Nats
from tests.support.servers import Process, ServerProcess
from wepex.cli import collect_seldom
from wepex.cli.operating.server_setting import allow_sockets

PARTICIPANTS, ROUNDS, BIDS = 2000, 20, 60_000
QUOTAS = "requests_per_second=1000000", "total_connections=1000000"


@asynccontextmanager
async def deployment(nats, folder, market):
    address, quiet = nats.address(market), ("--log-level", "warning")
    quotas = [word for x in QUOTAS for word in ("--quota", x)]
    flags = "gateway", "--nats", str(address), "--connections", "9000", *quiet
    async with (
        ServerProcess("california", address, *quotas, *quiet, log=folder / "log") as engine,
        Process(folder / "log", *flags) as gateway,
    ):
        async with open_store(address) as store:
            tokens = [await Tokens(store.tokens).issue(f"t{i}") for i in range(PARTICIPANTS)]
        await asyncio.sleep(2)
        first_hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        port = int(gateway.url.rpartition(":")[2])
        yield SimpleNamespace(
            address=address,
            door=servers.Address(port, first_hour + timedelta(hours=3), tuple(tokens)),
            pids={"engine": engine.process.pid, "gateway": gateway.process.pid},
        )


def _usage(pid):
    """Seconds on a core, and resident kB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1000


@contextmanager
def costs(title, pids, count, unit):
    before, began = {name: _usage(pid) for name, pid in pids.items()}, time.monotonic()
    yield
    print(f"{title}: {count / (time.monotonic() - began):,.0f} {unit}s a second")
    for name, pid in pids.items():
        (seconds, kb), (old_seconds, old_kb) = _usage(pid), before[name]
        each = f"{(seconds - old_seconds) * 1000 / count:.3f} ms and {(kb - old_kb) / count:.1f} kB"
        print(f"  {name}: {each} a {unit}; {kb / 1000:,.0f} MB in all", flush=True)


async def rounds(title, it, listeners, trader=None):
    await asyncio.sleep(2.5 - time.time() % 1)
    for listener in listeners:
        listener.rounds.clear()
    began = int(time.time())
    with costs(title, it.pids, ROUNDS, "round"):
        for i in range(ROUNDS):
            if trader is not None:
                bids = wire.round_of_bids(it.door, i, hours=160)
                trader.transport.write(b"".join(map(frame, bids)))
            await asyncio.sleep(began + i + 1.5 - time.time())
    await asyncio.sleep(3)
    assert min(len(x.rounds) for x in listeners) >= ROUNDS, "the gateway has not kept up"
    # Rounds end on the second.
    last = [max(x.rounds[i][0] for x in listeners) - (began + i + 1) for i in range(ROUNDS)]
    assert trader is None or not trader.transport.is_closing(), "the bids were refused"
    kb = statistics.median(size for _, size in listeners[0].rounds[:ROUNDS]) / 1000
    waits = f"median {1000 * statistics.median(last):.0f} ms, longest {1000 * max(last):.0f} ms"
    print(f"  {kb:.1f} kB a round; the last listener has it after: {waits}")


async def one_gateway(it, count):
    with costs(f"Signing {count:,} in", it.pids, count, "connection"):
        listeners = await crowd.listeners(it.door.port, it.door.tokens[1:], count)
    await rounds("Rounds with no bids", it, listeners)
    [busy] = await crowd.listeners(it.door.port, it.door.tokens[:1], 1)
    await rounds("Busy rounds", it, listeners, busy)
    for listener in (busy, *listeners):
        listener.transport.abort()


async def bids(it):
    tokens = it.door.tokens[: wire.TRADERS]
    sent = flow.hour_bids(BIDS, it.door.first_hour, hours=160)
    with costs("One-hour bids", it.pids, BIDS, "bid"):
        rate = await asyncio.to_thread(wire.pipelined, it.door, tokens, sent)
    with closing(Line(it.door.port, tokens[0])) as line:
        waits = []
        for bid in flow.hour_bids(500, it.door.first_hour, hours=160, seed=2):
            began = time.monotonic()
            line.socket.sendall(frame(bid))
            while not line.accepted():
                pass
            waits.append(time.monotonic() - began)
    alone = f"a bid on its own waits {1000 * statistics.median(waits):.1f} ms"
    print(f"  {rate:,.0f} a second once they are being sent; {alone}")
    others = it.door.tokens[wire.TRADERS :]
    with costs("Traders who ask what they missed meanwhile", it.pids, len(others), "trader"):
        for listener in await crowd.listeners(it.door.port, others, len(others), seq=0):
            listener.transport.abort()


async def whole_engine(it, count, gateways=20):
    pids = {"engine": it.pids["engine"]}
    async with connected(it.address) as bus, AsyncExitStack() as exits:
        outlets, each = [], count // gateways
        with costs(f"Signing {count:,} in, without sockets", pids, count, "connection"):
            for i in range(gateways):
                _, link = await exits.enter_async_context(
                    linked_gateway(bus, Metrics(), each, False)
                )
                outlets += await crowd.phantoms(link, exits, it.door.tokens[i::gateways], each)
        with costs("Rounds with no bids", pids, ROUNDS, "round"):
            await asyncio.sleep(ROUNDS)
        assert not any(x.is_cut for x in outlets), "connections were lost"


async def main(folder, connections=5000, engine_connections=100_000):
    allow_sockets(connections)
    with Nats(folder, 3, storage=os.environ.get("WEPEX_NATS_STORAGE", "")) as nats:
        parts = (bids,), (one_gateway, connections), (whole_engine, engine_connections)
        for i, (part, *terms) in enumerate(parts):
            if all(terms):
                async with deployment(nats, folder, f"m{i}") as it:
                    await part(it, *terms)
    print(*(x for x in (folder / "log").read_text().splitlines() if "Alert" not in x), sep="\n")


if __name__ == "__main__":
    collect_seldom()
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch), *map(int, sys.argv[1:])))
