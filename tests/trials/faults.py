"""The real clients, gateway and engine, through disconnects, repeats, restarts and failed writes.

Usage: python -m tests.trials.faults [COUNT [FIRST SEED]]
"""

import asyncio
import logging
import random
import sys
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, nullcontext, suppress
from datetime import timedelta
from unittest.mock import patch

from clients.bot import Bot
from clients.client import Client
from exchange.core.base.commands import Enact, EndRound, Setup, Submit
from exchange.core.market import Market
from exchange.journal.records import JournalError, messages_of, read_records
from exchange.journal.recovery import begin, opening, run_on, skip_to_checkpoint
from exchange.protocol.codec import decode_request
from exchange.protocol.editions import edition_settings
from exchange.protocol.messages import Ended, Fill
from exchange.protocol.operator_orders import Halt, Resume
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Withdraw
from exchange.protocol.rules import Rules
from exchange.server.engine import Engine
from exchange.server.gateway import Gateway
from exchange.server.sessions import Sessions
from tests.support.pit import NOW, TRIANGLE, wheel
from tests.trials.world import Disk, NamesAsTokens, Network, VirtualLoop

TRADERS = ("ann", "bob", "cy", "di")
RULES = Rules(horizon_hours=6, credit_usd=400_000, position_mw=150, **edition_settings())
STEPS = 300


def unwatched(total):
    return nullcontext(lambda done: None)


class Listener(Bot):
    def __init__(self):
        self.fills = []

    def on_fill(self, trader, fill):
        self.fills.append(fill)

    def on_error(self, trader, error):
        pass


class Trial:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.disk, self.network, self.counts = Disk(rng), Network(rng), Counter()
        self.setup = Setup(RULES, TRIANGLE, NOW, seed)
        self.engine = self.crash = None
        self.tickets = {name: [] for name in TRADERS}

    async def run(self):
        await begin(self.disk, Market(self.setup))
        server = asyncio.create_task(self.serve_for_ever())
        await asyncio.sleep(1)
        async with AsyncExitStack() as exits:
            clients, bots = {}, {name: Listener() for name in TRADERS}
            for name in TRADERS:
                client = Client("ws://memory", name, withdraw_on_disconnect=name == "di")
                clients[name] = await exits.enter_async_context(client)
                exits.callback(asyncio.create_task(client.run(bots[name])).cancel)
            self.set_chances(1)
            for _ in range(STEPS):
                self.step(clients[self.rng.choice(TRADERS)].trader)
                await asyncio.sleep(self.rng.expovariate(20))
            self.set_chances(0)
            await asyncio.sleep(45.5)
            if server.done():
                server.result()
            # Nothing may be on its way while the two sides are compared.
            self.rounds.cancel()
            await asyncio.sleep(1)
            state_hash = await self.check(clients, bots)
        server.cancel()
        return state_hash

    def set_chances(self, scale):
        self.disk.failure_chance = 0.004 * scale
        self.network.repeat_chance, self.network.delay_chance = 0.1 * scale, 0.02 * scale

    async def serve_for_ever(self):
        while True:
            with suppress(JournalError):
                await self.serve()
            self.counts["restarts"] += 1
            await asyncio.sleep(self.rng.uniform(0, 1))

    async def serve(self):
        recovered = await opening(self.disk, Market)
        await skip_to_checkpoint(self.disk, recovered, Market)
        self.counts["from a checkpoint"] += bool(recovered.saved)
        await run_on(self.disk, recovered, len(self.disk.stored), unwatched)
        self.engine = engine = Engine(recovered, self.disk, "fast", lambda x: None, Quotas(), 40)
        gateway, ends = Gateway(Sessions(engine, NamesAsTokens(TRADERS), None), engine.metrics), []
        self.crash, self.rounds = asyncio.Event(), asyncio.create_task(self.end_rounds())
        running, crashed = (asyncio.create_task(x) for x in (engine.run(), self.crash.wait()))
        tasks = [running, crashed, self.rounds]

        def accept(end):
            ends.append(end)
            tasks.append(asyncio.create_task(gateway.attend(end)))

        self.network.accept = accept
        try:
            await asyncio.wait([running, crashed], return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.network.accept = None
            for end in ends:
                end.abort()
            for task in tasks:
                task.cancel()
        for task in tasks:
            with suppress(asyncio.CancelledError):
                await task

    async def end_rounds(self):
        market = self.engine.market
        while True:
            await asyncio.sleep(0.5 if self.disk.failure_chance else 5)
            seconds = 3600 if self.rng.random() < 25 * self.disk.failure_chance else 1
            commands = [EndRound(market.time + timedelta(seconds=seconds))]
            if market.status.is_halted or self.rng.random() < 0.05:
                commands.append(Enact("op", Resume("r") if market.status.is_halted else Halt("h")))
            await self.engine.operate(commands)

    def step(self, trader):
        rng, roll, own = self.rng, self.rng.random(), self.tickets[trader.name]
        source, sink = rng.sample(TRIANGLE.zones, 2)
        hour = rng.choice(trader.market.hours[:3])
        mw = rng.choice([rng.randint(1, 40), [rng.randint(1, 40), 5, 10]])
        terms = rng.choice([{}, {"at_market": True}, {"limit": rng.randint(25, 35)}])
        if roll < 0.01:
            self.crash.set()
        elif roll < 0.05 and self.network.clients:
            self.counts["disconnects"] += 1
            rng.choice(self.network.clients).abort()
        elif roll < 0.06:
            trader.withdraw_all()
        elif roll < 0.2 and trader.open_bids:
            trader.withdraw(rng.choice(trader.open_bids))
        elif roll < 0.25:
            own.append(trader.schedule({source: [7]}, {sink: [7]}, hour))
        elif roll < 0.3:
            own.append(trader.bid(wheel(source, sink), mw, hour, at_market=True))
        else:
            own.append(rng.choice([trader.buy, trader.sell])(source, mw, hour, **terms))

    async def check(self, clients, bots):
        market, taken, told = self.engine.market, Counter(), defaultdict(list)
        async for _, record in read_records(self.disk):
            if not isinstance(record, Setup):
                requests = (x.request for x in record.commands if isinstance(x, Submit))
                taken.update(x.id for x in requests if not isinstance(x, Withdraw))
                for who, message in messages_of(record.events, ["fill", "ended"]):
                    told[who].append(message)
        assert max(taken.values()) == 1, "a request was carried out twice"
        # A refusal is not kept, so a copy that the network made may pass where the first did not.
        copied = {decode_request(text).id for text in self.network.repeated}
        for name, client in clients.items():
            assert client.is_connected
            fills = [x for x in told[name] if isinstance(x, Fill)]
            assert bots[name].fills == fills, "a fill was lost, or told twice"
            endings = {x.id: x.reason for x in told[name] if isinstance(x, Ended)}
            for ticket in self.tickets[name]:
                bid = ticket.bid
                assert ticket.status != "sent", "a request was never answered"
                if ticket.status == "refused":
                    assert bid.id not in taken or bid.id in copied
                    continue
                assert bid.id in taken, "an acknowledged request was lost"
                assert ticket.fills == [x for x in fills if x.id == bid.id]
                is_open = market._parts.forward.open_bids.get(name, bid.id) is not None
                assert ticket.status == endings.get(bid.id, "open" if is_open else "filled")
            self.check_view(client, market)
            self.counts["fills"] += len(fills)
        assert market._parts.forward.booking.ledger.imbalance() == 0

        again = await opening(self.disk, Market)
        await run_on(self.disk, again, len(self.disk.stored), unwatched)
        assert again.state.market.state_hash() == market.state_hash()
        self.counts.update(requests=len(taken), repeats=len(copied))
        self.counts["failed writes"] = self.disk.failures
        return market.state_hash()

    def check_view(self, client, market):
        _, checkpoint, account = market.greet(client.trader.name)
        assert client.trader.cash_usd == account.cash_usd
        assert client.trader.is_halted == market.status.is_halted
        for zone in TRIANGLE.zones:
            held_mw = account.positions_mw.get(zone, [0] * 6)
            assert client.trader.position(zone).tolist() == held_mw
            assert max(map(abs, held_mw)) <= RULES.position_mw
            assert client.market.prices(zone).tolist() == checkpoint.series["energy_price"][zone]


def run(seed):
    """The final state's hash, and how many of each fault there were."""
    trial = Trial(seed)
    with (
        patch("clients.connection.socket.connect", trial.network.connect),
        patch("secrets.token_hex", lambda length: trial.rng.randbytes(length).hex()),
        patch("clients.session.random", trial.rng),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        try:
            return runner.run(trial.run()), trial.counts
        except Exception as error:
            error.add_note(f"To run it again: python -m tests.trials.faults 1 {seed}")
            raise


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, first = [*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :]]
    totals = sum((run(seed)[1] for seed in range(first, first + count)), Counter())
    print(f"{count} seeds kept every invariant:", dict(totals))
