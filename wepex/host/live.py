"""A scenario as a live exchange: its database, engine, gateway and, if wanted, its bots."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    contextmanager,
)
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from clients.bot import Bot, BotError, Failure, Seat
from clients.client import Client
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.core.base.commands import Command, Enact, EndRound, Event, Miss, RateGrid, Release
from exchange.core.market import Market
from exchange.desk.desk import SCENARIO, Desk
from exchange.desk.market_copy import Standing, standing
from exchange.desk.real_time import due_work
from exchange.journal.checkpoints import CHECKPOINT_COMMANDS
from exchange.journal.copying import Store
from exchange.journal.records import Clock
from exchange.journal.recovery import Recovered
from exchange.journal.sqlite import SqliteJournal, SqliteTokens, connect, sole_server
from exchange.journal.tokens import Tokens
from exchange.protocol.base.hours import INTERVAL
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Order, Register, Resume, Ruling
from exchange.protocol.quotas import Quotas
from exchange.protocol.resources import Resource
from exchange.server.background import background
from exchange.server.engine import Engine
from exchange.server.gateway import Gateway
from exchange.server.http import Guests, no_guests
from exchange.server.listener import LOOPBACK, listening, page_url
from exchange.server.metrics import Metrics
from exchange.server.queries import Venue
from exchange.server.revocation import Revocation
from exchange.server.sessions import Reception
from replay.bots.in_process import new_resources, report_dismissal
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress, caution, hint, silent
from replay.records.monitoring import describe_alerts, monitor_of
from replay.scenario.difference import first_grid
from replay.scenario.model import Scenario
from replay.scenario.planned_orders import check_planned_orders
from replay.simulation.clock import NOTICE_ROUNDS, next_round_end
from wepex.host.resuming import begin_market, resume, start_notices

log = logging.getLogger("wepex.server")

_CATCH_UP_STEP = timedelta(days=7)
_INSTANT = timedelta(microseconds=1)

T = TypeVar("T")


class Service(NamedTuple):
    """How a market is run, wherever it is kept."""

    clock: Clock
    observe: Callable[[Event], None] = lambda event: None
    progress: Progress = silent
    quotas: Quotas = Quotas()
    checkpoint_commands: int = CHECKPOINT_COMMANDS
    metrics: Metrics | None = None


@dataclass
class LiveExchange:
    scenario: Scenario
    engine: Engine
    tokens: Tokens
    resumed: bool
    _desk: Desk
    _exits: AsyncExitStack
    _first_grid: GridTables
    _clock: Clock
    url: str = ""
    _bots_url: str = ""
    _is_open: bool = False
    failed_bots: list[Failure] = field(default_factory=list)
    # The desk must see the market as each of its postings left it.
    _posting: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Held while the wall clock's work is done, which a resumption after a hold also does.
    _ticking: asyncio.Lock = field(default_factory=asyncio.Lock)

    def __post_init__(self) -> None:
        engine = self.engine
        self.monitor = monitor_of(engine.market, self.scenario)
        self.reception = Reception(engine, self.tokens, self.take_order)
        self.revocation = Revocation(self.tokens, engine, self.reception)
        self.gateway = Gateway(self.reception, engine.metrics)

    @property
    def market(self) -> Market:
        return self.engine.market

    @property
    def is_on_hold(self) -> bool:
        return bool(self.market.halts.fault)

    @property
    def hosted_scenario(self) -> Scenario:
        """Without the resources that the market's grid has no place for yet."""
        return self._desk.scenario

    @property
    def page_url(self) -> str:
        return page_url(self.url)

    async def end_round(self, time: datetime, notice: datetime | None = None) -> None:
        await self._end_round(time, notice)
        await self.deliver(time)

    async def deliver(
        self, time: datetime, pause: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        """Do the work on closed hours that is due by `time`, with a `pause` after each step."""
        async with self._holding_on_fault():
            for step in () if self.is_on_hold else due_work(self.market, time):
                await self.engine.operate([await asyncio.to_thread(step)])
                if pause is not None:
                    await pause()

    @asynccontextmanager
    async def _holding_on_fault(self) -> AsyncIterator[None]:
        """The desk's faults would come again at every start, as the core's would."""
        try:
            yield
        except Exception as error:
            self.engine.fail(error)
            # The engine's failure ends the block that this runs in.
            await asyncio.Future()

    async def _end_round(self, time: datetime, notice: datetime | None = None) -> None:
        if self.is_on_hold:
            await self.engine.operate([EndRound(self.market.time)])
            return
        if notice is None:
            notice = time + NOTICE_ROUNDS * timedelta(seconds=self.market.rules.round_seconds)
        async with self._holding_on_fault():
            await self._post(lambda now: self._desk.end_round(now, time, notice))
        for alert in self.monitor.alerts.take_news():
            log.warning("Alert: %s", alert)

    async def take_order(self, operator: str, order: Order | Ruling) -> None:
        """Raises Refused, unless it is the core that refuses, which answers for itself."""
        about = order.resource if isinstance(order, Register) else order
        if name := getattr(about, "participant", None):
            await self._check_known(name)
        if isinstance(order, Resume) and not order.participant and self.is_on_hold:
            await asyncio.shield(self._release())
        if isinstance(order, Ruling):
            await self.engine.operate([Enact(operator, order)])
            return
        # New N-1 limits can take many seconds to find, and rounds and gates must not wait.
        await asyncio.to_thread(self._desk.rehearse, order, standing(self.market))
        # An operator who hangs up must not leave the desk ahead of the market.
        await asyncio.shield(self._post(partial(self._desk.take, operator, order)))

    async def _release(self) -> None:
        """Gates that passed during a hold must close before anyone can bid."""
        async with self._ticking:
            await self.engine.operate([Release()])
            if self._clock == "wall":
                await self.catch_up(datetime.now(UTC))

    async def _check_known(self, name: str) -> None:
        """A slip in a name must not pass for a halt, a limit or a right."""
        floor = self.market.floor
        known = await self.tokens.traders() | {r.name for r in self.scenario.resources}
        has_traded = name in floor.clearing.fills or floor.open_bids.has_any(name)
        if not (name in known or has_traded or name in self.market.halts.standing):
            reason = f"{name!r:.70} has no trader's token; {hint(name[:70], sorted(known))}"
            raise Refused("invalid_order", "participant", reason)

    async def _post(self, work: Callable[[Standing], list[Command]]) -> None:
        async with self._posting:
            commands = await asyncio.to_thread(work, standing(self.market))
            if self.market.amendments.first_grid is None:
                commands.insert(0, RateGrid(self._first_grid))
            await self.engine.operate(commands)

    async def catch_up(self, time: datetime) -> None:
        """Close the hours whose gates have passed, in records of a bounded size."""
        # A scenario's order must meet the open hours that it would have met on time.
        announced = [planned.announced for planned in self.scenario.orders if planned.announced]
        stops = [stop for moment in announced for stop in (moment - _INSTANT, moment)]
        while (now := self.market.time) < time and not self.is_on_hold:
            stop = min(time, now + _CATCH_UP_STEP, *(x for x in stops if x > now))
            await self._end_round(stop)
            if self.market.rules.real_time:
                await self.engine.operate([Miss(stop)])
                await self.deliver(stop if stop == time else stop - INTERVAL)

    async def follow_wall_clock(self) -> None:
        was_behind = False
        while True:
            rules, now = self.market.rules, datetime.now(UTC)
            end = next_round_end(rules, now)
            if not self.is_on_hold:
                # The gate may have passed while the last round was being written.
                end = min(end, rules.gate_closure(self.market.window.first))
            # A clock that steps back meanwhile must not stop the rounds until it has caught up.
            while now < end <= next_round_end(rules, now):
                await asyncio.sleep((end - now).total_seconds())
                now = datetime.now(UTC)
            is_behind, end = now < self.market.time, min(end, now)
            if is_behind and not was_behind:
                log.warning(
                    "The clock has stepped back; the market's waits at %s", self.market.time
                )
            was_behind = is_behind
            async with self._ticking:
                # After a suspended machine, gates that have passed must close before any more bids.
                if next_round_end(rules, end) <= now and not (is_behind or self.is_on_hold):
                    await self.catch_up(now)
                else:
                    await self.end_round(max(end, self.market.time))

    async def listen(
        self,
        host: str = LOOPBACK,
        port: int = 0,
        tls: ssl.SSLContext | None = None,
        origins: Collection[str] = (),
        guests: Guests = no_guests,
    ) -> None:
        self.url = await self.open(listening(self.gateway, host, port, tls, origins, guests))
        self._bots_url = "" if tls else self.url

    async def open(self, entrance: AbstractAsyncContextManager[T]) -> T:
        """Let participants in this way, until the exchange stops."""
        await self.revocation.check()
        if not self._is_open:
            self._is_open = True
            await self._exits.enter_async_context(background(self.revocation.follow()))
        return await self._exits.enter_async_context(entrance)

    async def start_bots(self, bot_seconds: float = 0.0) -> list[Client]:
        """Connect the scenario's bots, each over its own WebSocket like any other trader. One that
        fails, or takes more than any `bot_seconds` over a call, joins `failed_bots`."""
        bots, enter = Lineup(self.hosted_scenario), self._exits.enter_async_context
        # The certificate is for the name that others know the server by.
        url = self._bots_url or await enter(listening(self.gateway, LOOPBACK, 0))
        watchdog = self._exits.enter_context(Watchdog(bot_seconds))
        view = MarketView(*self.market.greet("")[:2])
        clients, running = [], []
        for name, bot in bots.items():
            seat = Seat(name, view, self.market.account(name), lambda request: None)
            seat.bot, seat.watchdog = bot, watchdog
            with self._dismissing():
                await self._register(name, seat.wanted_resources())
                clients.append(await enter(Client(url, self.tokens.lend(name))))
                running.append(bot)
        await enter(background(*map(partial(self._host, watchdog), clients, running)))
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
    quotas: Quotas | None = None,
    checkpoint_commands: int = CHECKPOINT_COMMANDS,
) -> AsyncIterator[LiveExchange]:
    """Resume the market in `database`, or begin one: now on the wall clock, or at the scenario's
    start on a fast one."""
    check_planned_orders(scenario)
    service = Service(clock, observe, progress, quotas or Quotas(), checkpoint_commands)
    async with AsyncExitStack() as exits:
        enter, name = exits.enter_async_context, str(database)
        exits.enter_context(sole_server(database))
        journal = SqliteJournal(await enter(connect(database, create=True)), name)
        store = Store(journal, SqliteTokens(await enter(connect(database, create=False)), name))
        resumed = await resume(journal, scenario, clock, service.quotas, progress)
        yield await enter(run_exchange(scenario, store, resumed, service))


@asynccontextmanager
async def run_exchange(
    scenario: Scenario, store: Store, resumed: Recovered | None, service: Service
) -> AsyncIterator[LiveExchange]:
    """If the engine fails, the block ends with that failure."""
    journal, clock, quotas = store.journal, service.clock, service.quotas
    recovered = resumed or await begin_market(journal, scenario, clock, quotas)
    market = recovered.state.market
    grid = first_grid(journal.name, market, scenario)
    desk = Desk(scenario, standing(market), partial(caution, "%s"), grid)
    for notice in start_notices(market, grid, scenario):
        log.warning("%s", notice)

    def observe(event: Event) -> None:
        desk.heed(event)
        service.observe(event)

    alerts = partial(describe_alerts, monitor_of(market, scenario))
    venue = Venue(scenario.settings.name, scenario.settings.timezone, alerts, grid)
    terms = quotas, service.checkpoint_commands, venue, service.metrics
    engine = Engine(recovered, journal, clock, observe, *terms)
    # Bots stop first, then the gateway, then the engine, so that last withdrawals are kept.
    async with background(engine.run()), AsyncExitStack() as exits:
        exits.push_async_callback(engine.stop)
        yield LiveExchange(
            scenario, engine, Tokens(store.tokens), resumed is not None, desk, exits, grid, clock
        )
