"""A real server under load, killed at seeded moments, and then held to what it had said.

Usage: python -m tests.trials.kills [COUNT [SEED]]
"""

import asyncio
import logging
import random
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from pathlib import Path

from clients.client import Client
from exchange.core.commands import Setup, Submit
from exchange.server.database import SqliteJournal, connect
from exchange.server.journal import messages_of, read_records
from replay.progress import silent
from replay.verification import verify
from tests.scenarios import write_scenario
from tests.servers import ServerProcess

TRADERS = ("ann", "bob", "cy", "di")


async def bid_for_ever(client, dice, tickets):
    while True:
        trader = client.trader
        for _ in range(20):
            side, hour = (
                dice.choice([trader.buy, trader.sell]),
                dice.choice(trader.market.hours[2:6]),
            )
            tickets.append(side("South", dice.choice([1, 2.5, [1, 2]]), hour, at_market=True))
        await client.confirm(tickets[-20])
        await asyncio.sleep(dice.uniform(0, 0.02))


async def run(folder, kills, seed):
    dice, tickets = random.Random(seed), {name: [] for name in TRADERS}
    flags = "--set", "round_seconds=0.1", "--snapshot-every", "1500"
    async with (
        ServerProcess(write_scenario(folder / "scenario"), folder / "market.db", *flags) as server,
        AsyncExitStack() as exits,
    ):
        clients = {}
        for name in TRADERS:
            client = Client(server.url, await server.token(name))
            clients[name] = await exits.enter_async_context(client)
        load = [
            asyncio.create_task(bid_for_ever(x, random.Random(f"{seed}{name}"), tickets[name]))
            for name, x in clients.items()
        ]
        for _ in range(kills):
            # Most come under full load, and some while the clients are still catching up.
            if dice.random() < 0.8:
                await asyncio.gather(*(x.next_round() for x in clients.values()))
            await asyncio.sleep(dice.uniform(0, 1))
            await server.kill()
            await server.start()
        for task in load:
            assert not task.done(), task.result()
            task.cancel()
        for name, client in clients.items():
            for ticket in tickets[name]:
                await client.confirm(ticket)
        for client in [*clients.values()] * 2:
            await client.next_round()
    return await check(folder / "market.db", tickets)


async def check(database, tickets):
    taken, fills = Counter(), defaultdict(list)
    async with connect(database, create=False) as connection:
        async for _, record in read_records(SqliteJournal(connection, "")):
            if not isinstance(record, Setup):
                taken.update(x.request.id for x in record.commands if isinstance(x, Submit))
                for _, fill in messages_of(record.events, ["fill"]):
                    fills[fill.id].append(fill)
    everyones = [ticket for own in tickets.values() for ticket in own]
    assert taken == Counter(x.bid.id for x in everyones), "a bid was lost, or taken twice"
    for ticket in everyones:
        assert ticket.fills == fills[ticket.bid.id], "a fill was lost, or repeated"
        mw = ticket.bid.mw
        assert ticket.filled_mwh <= (sum(mw) if isinstance(mw, list) else mw)
    verdict = await verify(database, None, None, silent)
    assert verdict.ok, verdict.error
    return {"bids": len(taken), "fills": sum(map(len, fills.values())), "records": verdict.records}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, seed = [*map(int, sys.argv[1:]), *(100, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        found = asyncio.run(run(Path(scratch), count, seed))
    print(f"{count} kills lost no bid and repeated no fill:", found)
