"""A scenario as a live exchange: its database, engine, gateway and, if wanted, its bots."""

import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from clients.bot import Bot, BotError, BotSession, Failure
from clients.client import Client
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.core.base.commands import Event
from exchange.desk.desk import SCENARIO, Desk
from exchange.journal.checkpoints import CHECKPOINT_COMMANDS
from exchange.journal.copying import MarketStore
from exchange.journal.records import Clock
from exchange.journal.recovery import Recovered
from exchange.journal.sqlite import SqliteJournal, SqliteTokens, connect, sole_server
from exchange.journal.tokens import Tokens
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Register
from exchange.protocol.quotas import Quotas
from exchange.protocol.resources import Resource
from exchange.server.background import background
from exchange.server.engine import Engine
from exchange.server.listener import LOOPBACK, listening
from exchange.server.metrics import Metrics
from exchange.server.queries import MarketInfo
from exchange.server.runner import MarketRunner
from replay.bots.in_process import new_resources, report_dismissal
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress, caution, silent
from replay.records.monitoring import describe_alerts, monitor_of
from replay.scenario.difference import first_grid
from replay.scenario.model import Scenario
from replay.scenario.planned_orders import check_planned_orders
from wepex.host.resuming import begin_market, resume, start_notices

log = logging.getLogger("wepex.server")


class RunOptions(NamedTuple):
    """The options with which a market is run, wherever it is kept."""

    clock: Clock
    observe: Callable[[Event], None] = lambda event: None
    progress: Progress = silent
    quotas: Quotas = Quotas()
    checkpoint_commands: int = CHECKPOINT_COMMANDS
    metrics: Metrics | None = None


@dataclass(kw_only=True)
class LiveExchange(MarketRunner):
    """A scenario's market as it runs, with any bots that are hosted in its process."""

    scenario: Scenario
    resumed: bool
    failed_bots: list[Failure] = field(default_factory=list)

    @property
    def hosted_scenario(self) -> Scenario:
        """The scenario without the resources that the market's grid has no place for yet."""
        own, placed = self.scenario.by_name, self.desk.system.resources
        resources = (replace(own[x.name], registration=x.registration) for x in placed)
        return replace(self.scenario, resources=tuple(resources))

    async def start_bots(self, bot_seconds: float = 0.0) -> list[Client]:
        """Connect the scenario's bots, each over its own WebSocket like any other trader. One that
        fails, or takes more than any `bot_seconds` over a call, joins `failed_bots`."""
        bots, enter = Lineup(self.hosted_scenario), self.exits.enter_async_context
        # The certificate is for the name that others know the server by.
        is_usable = self.url and not self.is_encrypted
        url = self.url if is_usable else await enter(listening(self.gateway, LOOPBACK, 0))
        watchdog = self.exits.enter_context(Watchdog(bot_seconds))
        view = MarketView(*self.market.greet("")[:2])
        clients, running = [], []
        for name, bot in bots.items():
            session = BotSession(name, view, self.market.account(name), lambda request: None)
            session.bot, session.watchdog = bot, watchdog
            with self._dismissing():
                await self._register(name, session.wanted_resources())
                clients.append(await enter(Client(url, self.tokens.lend(name))))
                running.append(bot)
        await enter(background(*map(partial(self._host, watchdog), clients, running)))
        return clients

    async def _register(self, bot: str, wanted: list[Resource]) -> None:
        try:
            for resource in new_resources(wanted, self.scenario, self.market.status.resources):
                await self._post(partial(self.desk.take, SCENARIO, Register(bot, resource)))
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
    options = RunOptions(clock, observe, progress, quotas or Quotas(), checkpoint_commands)
    async with AsyncExitStack() as exits:
        enter, name = exits.enter_async_context, str(database)
        exits.enter_context(sole_server(database))
        journal = SqliteJournal(await enter(connect(database, create=True)), name)
        tokens = SqliteTokens(await enter(connect(database, create=False)), name)
        resumed = await resume(journal, scenario, clock, options.quotas, progress)
        yield await enter(run_exchange(scenario, MarketStore(journal, tokens), resumed, options))


@asynccontextmanager
async def run_exchange(
    scenario: Scenario, store: MarketStore, resumed: Recovered | None, options: RunOptions
) -> AsyncIterator[LiveExchange]:
    """If the engine fails, the block ends with that failure."""
    journal, clock, quotas = store.journal, options.clock, options.quotas
    recovered = resumed or await begin_market(journal, scenario, clock, quotas)
    market = recovered.state.market
    grid = first_grid(journal.name, market, scenario)
    desk = Desk(scenario.system, market.status.copy(), partial(caution, "%s"), grid)
    for notice in start_notices(market, grid, scenario):
        log.warning("%s", notice)

    def observe(event: Event) -> None:
        desk.report_refusal(event)
        options.observe(event)

    monitor = monitor_of(market, scenario)
    alerts = partial(describe_alerts, monitor)
    info = MarketInfo(scenario.settings.name, scenario.settings.timezone, alerts, grid)
    engine = Engine(
        recovered,
        journal,
        clock,
        observe,
        quotas,
        options.checkpoint_commands,
        info,
        options.metrics,
    )
    # Bots stop first, then the gateway, then the engine, so that last withdrawals are kept.
    async with background(engine.run()), AsyncExitStack() as exits:
        exits.push_async_callback(engine.stop)
        yield LiveExchange(
            engine=engine,
            desk=desk,
            monitor=monitor,
            tokens=Tokens(store.tokens),
            clock=clock,
            exits=exits,
            scenario=scenario,
            resumed=resumed is not None,
        )
