"""A live market made of `exchange` and `iso` alone, with no scenario and no host."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime

import pytest
from websockets.asyncio.client import connect as open_socket

from exchange.core.base.commands import Setup
from exchange.core.pricing.price_rules import no_rules
from exchange.desk.desk import Desk
from exchange.desk.system import SystemModel
from exchange.journal.checkpoints import CHECKPOINT_COMMANDS
from exchange.journal.records import recorded_messages
from exchange.journal.recovery import begin
from exchange.journal.sqlite import SqliteJournal, SqliteTokens, connect
from exchange.journal.tokens import Tokens
from exchange.monitor.monitor import MonitoredMarket
from exchange.protocol.base.hours import HOUR
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Accepted, Fill
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import PROTOCOL_VERSION, Bid, Energy, Hello
from exchange.protocol.rules import Rules
from exchange.server.background import background
from exchange.server.engine import Engine
from exchange.server.runner import MarketRunner
from iso.grid import Grid

START = datetime(2026, 7, 20, tzinfo=UTC)


@asynccontextmanager
async def live_market(system, database):
    market = MonitoredMarket(Setup(system.rules, system.grid, START, seed=1), no_rules, {})
    desk = Desk(system, market.status.copy(), pytest.fail)
    async with connect(database, create=True) as one, connect(database, create=False) as other:
        journal, tokens = SqliteJournal(one, "test"), Tokens(SqliteTokens(other, "test"))
        recovered = await begin(journal, market)
        engine = Engine(
            recovered, journal, "fast", desk.report_refusal, Quotas(), CHECKPOINT_COMMANDS
        )
        async with background(engine.run()), AsyncExitStack() as exits:
            exits.push_async_callback(engine.stop)
            yield MarketRunner(
                engine=engine,
                desk=desk,
                monitor=market.monitor,
                tokens=tokens,
                clock="fast",
                exits=exits,
            )


async def first(socket, kind):
    async with asyncio.timeout(30):
        while not isinstance(message := decode_message(await socket.recv()), kind):
            pass
    return message


async def test_a_bid_fills_over_a_socket_and_is_journalled(tmp_path):
    system = SystemModel(Rules(horizon_hours=4), Grid(("North",)), lambda name: None)
    async with live_market(system, tmp_path / "market.db") as runner:
        await runner.end_round(START)
        await runner.listen()
        async with open_socket(runner.url) as ann, open_socket(runner.url) as bob:
            for name, socket, side in (("ann", ann, "sell"), ("bob", bob, "buy")):
                await socket.send(encode(Hello(PROTOCOL_VERSION, await runner.tokens.issue(name))))
                await socket.send(encode(Bid("b", (Energy(side, "North"),), START + 3 * HOUR, 10)))
                await first(socket, Accepted)
            fill = await first(bob, Fill)
    assert (fill.mw, fill.price, fill.done) == ([10], [30], True)
    async with connect(tmp_path / "market.db", create=False) as connection:
        recorded = [x async for x in recorded_messages(SqliteJournal(connection, "test"), ["fill"])]
    assert ("bob", fill) in recorded
