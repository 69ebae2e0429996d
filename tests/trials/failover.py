"""Three NATS nodes, two engines and two gateways under load. In turn it kills a gateway, the
leading engine and the node that leads the journal, and pauses the leading engine.

Usage: python -m tests.trials.failover [TURNS [SEED]]
"""

import asyncio
import json
import logging
import random
import re
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from itertools import groupby
from pathlib import Path

from exchange.cluster.jetstream import Stream
from exchange.cluster.nats import connected
from replay.records.audit import actions
from tests.support.nats import Nats
from tests.support.scenarios import write_scenario
from tests.support.servers import Process, ServerProcess, get
from tests.trials.load import check, under_load

MOST_SECONDS = 10

_FLAGS = "--set", "round_seconds=0.1", "--snapshot-every", "1500"
_HUNG_SECONDS = 120


class Deployment:
    def __init__(self, folder, nats, rng):
        self.nats, self.address, self.rng = nats, nats.address("trial"), rng
        scenario, self._exits = write_scenario(folder / "scenario"), AsyncExitStack()
        self.engines = [
            ServerProcess(scenario, self.address, *_FLAGS, log=folder / f"engine-{i}.log")
            for i in range(2)
        ]
        self.gateways = [
            Process(folder / f"gateway-{i}.log", "gateway", "--nats", str(self.address))
            for i in range(2)
        ]

    async def __aenter__(self):
        async with self._exits:
            for part in (*self.engines, *self.gateways):
                self._exits.push_async_exit(part)
            await asyncio.gather(*(x.start() for x in self.engines))
            await asyncio.gather(*(x.start() for x in self.gateways))
            self._exits = self._exits.pop_all()
        return self

    async def __aexit__(self, *exception):
        await self._exits.aclose()

    async def leader(self):
        while True:
            for engine in self.engines:
                if await _is_leading(engine):
                    return engine
            await asyncio.sleep(0.05)

    # Each of these does its harm, and returns what undoes it.

    async def kill_a_gateway(self):
        gateway = self.rng.choice([x for x in self.gateways if await _has_traders(x)])
        await gateway.kill()
        return gateway.start

    async def kill_the_leader(self):
        await (engine := await self.leader()).kill()
        return engine.start

    async def pause_the_leader(self):
        (engine := await self.leader()).process.send_signal(signal.SIGSTOP)
        self._exits.callback(_wake, engine)

        async def wake():
            _wake(engine)
            while await _is_leading(engine):  # noqa: ASYNC110
                await asyncio.sleep(0.05)

        return wake

    async def kill_a_node(self):
        node = await asyncio.to_thread(self.nats.leader_of, "wepex_trial_journal")
        node.kill()

        async def restart():
            node.start()
            await asyncio.to_thread(self.nats.wait_until_well)

        return restart


def _wake(engine):
    if engine.process.returncode is None:
        engine.process.send_signal(signal.SIGCONT)


async def _has_traders(gateway):
    return re.search(r'role="trader"\} [1-9]', (await get(gateway.url, "/metrics"))[1])


async def _is_leading(engine):
    return json.loads((await get(engine.url, "/healthz"))[1])["leading"]


async def trade_again(clients, tickets):
    """Until each trader has had a new bid accepted."""

    async def bid(name, client):
        ticket = client.trader.buy("South", 1, client.market.hours[3], at_market=True)
        tickets[name].append(ticket)
        await client.confirm(ticket)

    await asyncio.gather(*(bid(*x) for x in clients.items()))


async def run(folder, turns, seed):
    """Return the counts, and for each harm the seconds until trading had resumed."""
    rng, seconds = random.Random(seed), defaultdict(list)
    with Nats(folder / "nats", 3) as nats:
        async with (
            Deployment(folder, nats, rng) as it,
            under_load(it.engines[0], [x.url for x in it.gateways], seed) as load,
        ):
            harms = [it.kill_a_gateway, it.kill_the_leader, it.pause_the_leader, it.kill_a_node]
            for i, harm in enumerate(harms * turns, 1):
                await asyncio.sleep(rng.uniform(0.2, 1))
                async with asyncio.timeout(_HUNG_SECONDS):
                    undo = await harm()
                    began = time.monotonic()
                    await trade_again(*load)
                    seconds[harm.__name__].append(time.monotonic() - began)
                    if i < len(harms) * turns:
                        await undo()
        counts = await check(it.address, load[1])
        return counts | {"takeovers": await check_writers(it.address)}, seconds


async def check_writers(address):
    """No engine wrote after the next had taken over. Return how many did take over."""
    async with connected(address) as bus:
        stream = Stream(bus, f"wepex_{address.market}_journal", address.subject("journal"))
        writers = [
            x.headers["Wepex-Writer"] async for x in stream.between(1, await stream.length())
        ]
    _, *later = (name for name, _ in groupby(writers))
    assert later == [x.terms["engine"] for x in await actions(address) if x.action == "take_over"]
    return len(later)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, seed = [*map(int, sys.argv[1:]), *(10, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        found, waits = asyncio.run(run(Path(scratch), count, seed))
    print(f"{count} turns lost no bid and repeated no fill:", found)
    for name, each in waits.items():
        print(f"{name}: median {statistics.median(each):.1f} s, longest {max(each):.1f} s")
    if late := [round(x, 1) for each in waits.values() for x in each if x > MOST_SECONDS]:
        sys.exit(f"Trading took more than {MOST_SECONDS} s to resume: {late}")
