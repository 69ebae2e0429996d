"""Records the markets that a release is held to: `python -m tests.formats.record FOLDER`.

Run it once for each release, on that release's own code. Each folder in FOLDER that has a
`scenario` and no `expected.json` is given a market. Nothing is ever recorded twice.
"""

import asyncio
import base64
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
from contextlib import AsyncExitStack, suppress
from datetime import timedelta
from pathlib import Path

from clients.client import Client
from exchange.cluster.nats import connected
from exchange.protocol.base.hours import HOUR, INTERVAL
from exchange.protocol.operator_orders import SetLimits
from replay.scenario.load import load_scenario
from tests.formats.crowd import Crowd
from tests.support.nats import Nats
from tests.support.servers import ServerProcess, on_nats, wepex
from wepex.host.demo import _until_heard
from wepex.host.live import open_exchange

TRADERS = "ann", "bob", "cy"
# Hours, and rounds in each.
PACE = {
    "forward": (7, 14),
    "loop-flow": (3, 14),
    "new-hours": (3, 16),
    "own-rule": (2, 12),
    "tolerance": (3, 20),
}
REAL_TIME_PACE = 8, 12
DOWNTIME = {"reserves-energy": 4 * INTERVAL, "rezoned": 4 * HOUR}


async def trade(live, name, tokens, end=None):
    """The scenario's bots, beside three traders and an operator who try everything."""
    hours, rounds = PACE.get(name, REAL_TIME_PACE)
    async with AsyncExitStack() as exits:
        tokens |= {who: await live.tokens.issue(who) for who in TRADERS}
        tokens["kim"] = await live.tokens.issue("kim", "operator")
        await live.revocation.check()
        clients = {
            who: await exits.enter_async_context(
                Client(live.url, token, withdraw_on_disconnect=who == "cy")
            )
            for who, token in tokens.items()
        }
        await live.end_round(live.market.time)
        everyone = [*await live.start_bots(), *clients.values()]
        crowd = Crowd(clients, random.Random(name))
        for hour in range(hours):
            # One hour has many rounds and few bids, so that prices come to rest.
            is_quiet = name == "forward" and hour == 2
            count = rounds * (12 if is_quiet else 1)
            start = live.market.time
            for i in range(count):
                await _until_heard(everyone, live)
                await crowd.act(hour, i, is_quiet and i < count - 8)
                await _until_heard(everyone, live)
                await live.end_round(start + HOUR * (i + 1) / count)
        if name in DOWNTIME:
            await live.catch_up(live.market.time + DOWNTIME[name])
        await _until_heard(everyone, live)
        await crowd.act(hours, 0, False)
        await _until_heard(everyone, live)
        if end is not None:
            end()


async def on_database(folder, work, tokens):
    def kill():
        (work / "tokens.json").write_text(json.dumps(tokens))
        os.kill(os.getpid(), signal.SIGKILL)

    scenario = load_scenario(folder / "scenario")
    async with open_exchange(scenario, work / "market.db", "fast", checkpoint_commands=900) as live:
        await live.listen()
        await trade(live, folder.name, tokens, kill if folder.name == "reserves-energy" else None)


async def on_a_cluster(folder, work, tokens):
    """Every message of the market's streams, as JSON Lines. Returns what `verify` found."""
    with Nats(work / "nats", 1, "max_payload: 16384") as nats:
        address, lines = nats.address("kept"), []
        async with on_nats(address, load_scenario(folder / "scenario")) as live:
            await trade(live, folder.name, tokens)
        async with connected(address) as bus:
            for info in await bus.jetstream.streams_info():
                lines.append({"stream": info.config.name, "subjects": info.config.subjects})
                for seq in range(info.state.first_seq, info.state.last_seq + 1):
                    with suppress(Exception):
                        x = await bus.jetstream.get_msg(info.config.name, seq)
                        data = base64.b64encode(x.data or b"").decode()
                        lines.append({"subject": x.subject, "headers": x.headers, "data": data})
        (work / "nats.jsonl").write_text("".join(json.dumps(x) + "\n" for x in lines))
        await wepex("backup", address, work / "copy.db")


async def on_the_wall_clock(folder, work, tokens):
    """`wepex serve`, killed while it was at rest, started again and killed again."""
    server = ServerProcess(str(folder / "scenario"), work / "market.db")
    for mw in (4, 3):
        await server.start()
        tokens |= {who: await server.token(who) for who in TRADERS[:2]}
        async with Client(server.url, tokens["ann"]) as ann, Client(server.url, tokens["bob"]) as b:
            await ann.confirm(ann.trader.sell("South", [10, 10, 10], limit=29))
            await b.outcome(b.trader.buy("South", [mw, mw], at_market=True))
            await asyncio.sleep(5)
            await server.kill()


async def until_stuck(folder, work, tokens):
    """$150 billion in one hour, whose close the first release could not settle."""
    with suppress(RuntimeError):
        scenario = load_scenario(folder / "scenario")
        async with open_exchange(scenario, work / "market.db", "fast") as live:
            await live.listen()
            await live.end_round(live.market.time)
            for who, side in (("ann", "buy"), ("bob", "sell")):
                tokens[who] = await live.tokens.issue(who)
                async with Client(live.url, tokens[who]) as client:
                    bid = getattr(client.trader, side)
                    tickets = [bid("North", 99999.999, at_market=True) for _ in range(1501)]
                    await client.confirm(tickets[-1])
            await live.end_round(live.market.time + timedelta(hours=1))


async def at_the_boundaries(folder, work, tokens):
    """Requests that only just pass, which a crowd's random numbers seldom do."""
    async with open_exchange(
        load_scenario(folder / "scenario"), work / "market.db", "fast"
    ) as live:
        await live.listen()
        await live.end_round(live.market.time)
        tokens |= {who: await live.tokens.issue(who) for who in TRADERS[:2]}
        await live.take_order("kim", SetLimits("limits", "bob", credit_usd=240.0, position_mw=4.0))
        async with Client(live.url, tokens["ann"]) as ann, Client(live.url, tokens["bob"]) as bob:
            plant, later = ann.trader.facilities["ann"], ann.market.hours[1]
            await ann.confirm(ann.trader.sell("South", 5, limit=30))
            await bob.confirm(bob.trader.buy("South", 4, limit=30))
            await ann.confirm(plant.sell("spinning", [5, 5], curve=30))
            await ann.confirm(ann.trader.buy_right("North", "South", 50, 1, later, limit=0))
            await ann.confirm(ann.trader.schedule({"North": [50]}, {"South": [50]}, later, limit=0))
            for _ in range(3):
                await live.end_round(live.market.time + HOUR)


WAYS = {
    "boundaries": at_the_boundaries,
    "live": on_the_wall_clock,
    "reserves-capacity": on_a_cluster,
    "stuck": until_stuck,
}


async def keep(folder, work):
    """The files as they were left, and what this release itself says of them."""
    with tarfile.open(folder / "market.tar.xz", "x:xz") as archive:
        for name in ("market.db", "market.db-wal", "nats.jsonl"):
            if (work / name).exists():
                archive.add(work / name, name)
    database = next(x for x in (work / "copy.db", work / "market.db") if x.exists())
    own = "--scenario", folder / "scenario"
    verdict = json.loads(await wepex("verify", database, *own, "--json"))
    assert verdict["ok"], verdict
    await wepex("export", database, "--stream", folder / "stream.jsonl.gz")
    replayed = json.loads(await wepex("replay", folder / "stream.jsonl.gz", *own, "--json"))
    assert replayed["state_hash"] == verdict["state_hash"], replayed
    await wepex("replay", database, *own, "--out", work / "out")
    expected = {key: verdict[key] for key in ("records", "journal_hash", "state_hash")}
    expected["tokens"] = json.loads((work / "tokens.json").read_text())
    rows = (line.split(",") for line in (work / "out/cash.csv").read_text().splitlines()[1:])
    expected["cash_usd"] = {who: float(usd) for who, usd in rows}
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


def main(root, work=None):
    if work is not None:
        tokens = {}
        asyncio.run(WAYS.get(root.name, on_database)(root, work, tokens))
        (work / "tokens.json").write_text(json.dumps(tokens))
        return
    for folder in sorted(x.parent for x in root.glob("*/scenario")):
        if not (folder / "expected.json").exists():
            work = Path(tempfile.mkdtemp())
            # A process of its own, since one of them is killed.
            subprocess.run([sys.executable, "-m", __spec__.name, folder, work], check=False)
            asyncio.run(keep(folder, work))
            shutil.rmtree(work)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
