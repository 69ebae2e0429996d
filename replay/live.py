"""A scenario as a live exchange: its database, engine, gateway and, if wanted, its bots."""

import asyncio
import logging
import os
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from clients.bot import Bot, Seat
from clients.client import Client
from clients.failure import BotError, Failure
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.core.commands import Command, Event, Miss, Setup
from exchange.core.market import Market
from exchange.monitor.monitor import Monitor, MonitoredMarket
from exchange.protocol.hours import INTERVAL
from exchange.protocol.messages import Refused
from exchange.protocol.orders import Grant, Order, Register
from exchange.protocol.resources import Resource
from exchange.server.database import SqliteJournal, connect
from exchange.server.engine import Engine
from exchange.server.gateway import open_gateway
from exchange.server.journal import BatchRecord, Clock, pack_setup, recover
from exchange.server.tokens import Tokens
from replay.clock import NOTICE_ROUNDS, next_round_end, opening_time
from replay.desk.desk import SCENARIO, Desk
from replay.desk.planned import check_planned_orders
from replay.desk.real_time import due_work
from replay.desk.standing import Standing, standing
from replay.errors import InputError, caution, hint
from replay.hosting import new_resources, report_dismissal
from replay.lineup import Lineup
from replay.monitoring import monitored_market
from replay.progress import Progress, silent
from replay.scenario.difference import setup_difference
from replay.scenario.model import Scenario

log = logging.getLogger("wepex.monitor")

LOOPBACK = "127.0.0.1"

_CATCH_UP_STEP = timedelta(days=7)
_INSTANT = timedelta(microseconds=1)


@dataclass
class LiveExchange:
    scenario: Scenario
    engine: Engine
    monitor: Monitor
    tokens: Tokens
    resumed: bool
    _desk: Desk
    _exits: AsyncExitStack
    url: str = ""
    failed_bots: list[Failure] = field(default_factory=list)
    # The desk must see the market as each of its postings left it.
    _posting: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def market(self) -> Market:
        return self.engine.market

    async def end_round(self, time: datetime, notice: datetime | None = None) -> None:
        await self._end_round(time, notice)
        await self.deliver(time)

    async def deliver(
        self, time: datetime, pause: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        """Do the work on closed hours that is due by `time`, with a `pause` after each step."""
        for step in due_work(self.market, time):
            await self.engine.operate([await asyncio.to_thread(step)])
            if pause is not None:
                await pause()

    async def _end_round(self, time: datetime, notice: datetime | None = None) -> None:
        if notice is None:
            notice = time + NOTICE_ROUNDS * timedelta(seconds=self.market.setup.rules.round_seconds)
        await self._post(lambda now: self._desk.end_round(now, time, notice))
        for alert in self.monitor.alerts.take_news():
            log.warning("Alert: %s", alert)

    async def take_order(self, operator: str, order: Order) -> None:
        """Raises Refused, unless it is the core that refuses, which answers for itself."""
        if isinstance(order, Grant | Register):
            # Neither can be taken back, so a slip in the name must not pass.
            known = await self.tokens.traders() | {r.name for r in self.scenario.resources}
            name = order.participant if isinstance(order, Grant) else order.resource.participant
            if name not in known:
                reason = f"{name!r:.70} has no trader's token; {hint(name[:70], sorted(known))}"
                raise Refused("invalid_order", "participant", reason)
        # New N-1 limits can take many seconds to find, and rounds and gates must not wait.
        await asyncio.to_thread(self._desk.rehearse, order, standing(self.market))
        # An operator who hangs up must not leave the desk ahead of the market.
        await asyncio.shield(self._post(partial(self._desk.take, operator, order)))

    async def _post(self, work: Callable[[Standing], list[Command]]) -> None:
        async with self._posting:
            await self.engine.operate(await asyncio.to_thread(work, standing(self.market)))

    async def catch_up(self, time: datetime) -> None:
        """Close the hours whose gates have passed, in records of a bounded size."""
        # A scenario's order must meet the open hours that it would have met on time.
        announced = [planned.announced for planned in self.scenario.orders if planned.announced]
        stops = [stop for moment in announced for stop in (moment - _INSTANT, moment)]
        while (now := self.market.time) < time:
            stop = min(time, now + _CATCH_UP_STEP, *(x for x in stops if x > now))
            await self._end_round(stop)
            if self.market.setup.rules.real_time:
                await self.engine.operate([Miss(stop)])
                await self.deliver(stop if stop == time else stop - INTERVAL)

    async def follow_wall_clock(self) -> None:
        rules = self.market.setup.rules
        while True:
            now = datetime.now(UTC)
            # The gate may have passed while the last round was being written.
            end = min(next_round_end(rules, now), rules.gate_closure(self.market.window.first))
            while now < end:
                await asyncio.sleep((end - now).total_seconds())
                now = datetime.now(UTC)
            # After a suspended machine, gates that have passed must close before any more bids.
            if next_round_end(rules, end) <= now:
                await self.catch_up(now)
            else:
                await self.end_round(end)

    async def listen(self, host: str = LOOPBACK, port: int = 0) -> None:
        gateway = open_gateway(self.engine, self.tokens, self.take_order, host, port)
        try:
            port = await self._exits.enter_async_context(gateway)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(f"cannot listen on {host}, port {port}: {reason}") from None
        reachable = {"": LOOPBACK, "0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        self.url = f"ws://[{reachable}]:{port}" if ":" in reachable else f"ws://{reachable}:{port}"

    async def start_bots(self, bot_seconds: float = 0.0) -> list[Client]:
        """Connect the scenario's bots, each over its own WebSocket like any other trader. One that
        fails, or takes more than any `bot_seconds` over a call, joins `failed_bots`."""
        bots, enter = Lineup(self.scenario), self._exits.enter_async_context
        watchdog = self._exits.enter_context(Watchdog(bot_seconds))
        view = MarketView(*self.market.greet("")[:2])
        clients, running = [], []
        for name, bot in bots.items():
            seat = Seat(name, view, self.market.account(name), lambda request: None)
            seat.bot, seat.watchdog = bot, watchdog
            with self._dismissing():
                await self._register(name, seat.wanted_resources())
                clients.append(await enter(Client(self.url, self.tokens.lend(name))))
                running.append(bot)
        await enter(_background(*map(partial(self._host, watchdog), clients, running)))
        return clients

    async def _register(self, bot: str, wanted: list[Resource]) -> None:
        try:
            for resource in new_resources(
                wanted, self.scenario, self.market.floor.registry.resources
            ):
                await self._post(partial(self._desk.take, SCENARIO, Register(bot, resource)))
        except Refused as refusal:
            raise InputError(f"bot {bot}: {refusal}") from None

    async def _host(self, watchdog: Watchdog, client: Client, bot: Bot) -> None:
        with self._dismissing():
            await client.run(bot, watchdog)

    @contextmanager
    def _dismissing(self) -> Iterator[None]:
        try:
            yield
        except BotError as error:
            self.failed_bots.append(error.failure)
            report_dismissal(error.failure)


@asynccontextmanager
async def open_exchange(
    scenario: Scenario,
    database: Path,
    clock: Clock,
    observe: Callable[[Event], None] = lambda event: None,
    progress: Progress = silent,
) -> AsyncIterator[LiveExchange]:
    """Resume the market in `database`, or begin one: now on the wall clock, or at the scenario's
    start on a fast one. If the engine fails, the block ends with that failure."""
    check_planned_orders(scenario)
    async with connect(database, create=True) as writer, connect(database, create=False) as reader:
        journal = SqliteJournal(writer, str(database))
        market, records = await _resume(journal, scenario, clock, progress)
        resumed = market is not None
        if market is None:
            settings = scenario.settings
            start = opening_time(settings.market, settings.hours.start)
            setup = scenario.setup(
                datetime.now(UTC) if clock == "wall" else start, secrets.randbits(63)
            )
            market = monitored_market(setup, scenario)
            await journal.append(0, pack_setup(setup))
        desk = Desk(scenario, standing(market), partial(caution, "%s"))

        def observe_all(event: Event) -> None:
            desk.heed(event)
            observe(event)

        engine = Engine(market, journal, max(records, 1), clock, observe_all)

        # Bots stop first, then the gateway, then the engine, so that last withdrawals are kept.
        async with _background(engine.run()) as [running], AsyncExitStack() as exits:
            exits.push_async_callback(_drain, engine, running)
            tokens = Tokens(reader, journal.name)
            yield LiveExchange(scenario, engine, market.monitor, tokens, resumed, desk, exits)


@asynccontextmanager
async def _background(
    *work: Coroutine[None, None, None],
) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Endless tasks that are cancelled when the block ends. The first failure is raised alone."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in work]
            yield tasks
            for task in tasks:
                task.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from failures.exceptions[0].__cause__


async def _drain(engine: Engine, running: asyncio.Task[None]) -> None:
    if not running.done():
        await engine.operate([])


async def _resume(
    journal: SqliteJournal, scenario: Scenario, clock: Clock, progress: Progress
) -> tuple[MonitoredMarket | None, int]:
    def build(setup: Setup) -> MonitoredMarket:
        if difference := setup_difference(setup, scenario):
            raise InputError(
                f"{journal.name} holds a market with {difference}; "
                "use the scenario that it began with, or a new database"
            )
        return monitored_market(setup, scenario)

    def after_batch(batch: BatchRecord) -> None:
        if (batch.clock, clock) == ("wall", "fast"):
            raise InputError(f"{journal.name} holds a live market, whose hours a demo would close")
        advance(1)

    with progress("Resuming", await journal.count() - 1) as advance:
        return await recover(journal, build, after_batch)
