"""Traders who bid without pause, and the journal held to all that they were told."""

import asyncio
import random
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, asynccontextmanager

from clients.client import Client
from exchange.core.base.commands import Setup, Submit
from exchange.journal.records import messages_of, read_records
from replay.io.errors import silent
from replay.records.stores import open_store
from replay.records.verification import verify

TRADERS = ("ann", "bob", "cy", "di")


async def bid_for_ever(client, rng, tickets):
    while True:
        trader = client.trader
        for _ in range(20):
            side, hour = (
                rng.choice([trader.buy, trader.sell]),
                rng.choice(trader.market.hours[2:6]),
            )
            tickets.append(side("South", rng.choice([1, 2.5, [1, 2]]), hour, at_market=True))
        await client.confirm(tickets[-20])
        await asyncio.sleep(rng.uniform(0, 0.02))


@asynccontextmanager
async def under_load(server, urls, seed):
    """Yields the clients and their tickets, by name. Each starts at the next of the addresses.
    Afterwards every bid has been answered."""
    clients, tickets = {}, {name: [] for name in TRADERS}
    async with AsyncExitStack() as exits:
        for i, name in enumerate(TRADERS):
            own = urls[i % len(urls) :] + urls[: i % len(urls)]
            clients[name] = await exits.enter_async_context(Client(own, await server.token(name)))
        load = [
            asyncio.create_task(bid_for_ever(x, random.Random(f"{seed}{name}"), tickets[name]))
            for name, x in clients.items()
        ]
        try:
            yield clients, tickets
            for task in load:
                assert not task.done(), task.result()
        finally:
            for task in load:
                task.cancel()
        for name, client in clients.items():
            for ticket in tickets[name]:
                await client.confirm(ticket)
        for client in [*clients.values()] * 2:
            await client.next_round()


async def check(location, tickets):
    taken, fills = Counter(), defaultdict(list)
    async with open_store(location) as (journal, _):
        async for _, record in read_records(journal):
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
    verdict = await verify(location, None, None, silent)
    assert verdict.ok, verdict.error
    return {"bids": len(taken), "fills": sum(map(len, fills.values())), "records": verdict.records}
