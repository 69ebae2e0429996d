"""An engine on NATS: it follows the journal until the lease is free, and then leads."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from functools import partial

from msgspec import Raw

from exchange.cluster.engine_side import EngineSide
from exchange.cluster.journal import Superseded
from exchange.cluster.lease import Lease
from exchange.cluster.store import NatsStore
from exchange.journal.copying import MarketStore
from exchange.journal.records import Access, BatchRecord, Interrupted, pack
from exchange.journal.recovery import Recovered, run_on
from exchange.server.background import background
from replay.io.errors import Progress, silent
from replay.records.monitoring import monitor_of
from replay.scenario.model import Scenario
from replay.scenario.planned_orders import check_planned_orders
from wepex.host.live import LiveExchange, RunOptions, run_exchange
from wepex.host.resuming import resume

_FOLLOW_SECONDS = 0.1


async def until_interrupted(term: Coroutine[None, None, None]) -> Interrupted | None:
    """Return why the term ended. If it was being stopped, no other should follow, so it raises."""
    try:
        await asyncio.create_task(term)
    except Interrupted as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        return error
    return None


class Standby:
    """An engine that waits to lead. It runs each record as it is written, and holds it to its
    outcomes, so that a takeover has little left to run."""

    def __init__(
        self, store: NatsStore, scenario: Scenario, options: RunOptions, lease: Lease
    ) -> None:
        check_planned_orders(scenario)
        self._store = store
        self._scenario = scenario
        self._options = options
        self._lease = lease
        self._market: Recovered | None = None

    @asynccontextmanager
    async def leading(
        self, on_waiting: Callable[[str], None]
    ) -> AsyncIterator[tuple[LiveExchange, Callable[[], Awaitable[None]]]]:
        """It yields the exchange, and what opens it to the gateways. Raises Interrupted when it can
        lead no longer. Its market may then be ahead of the journal, so it cannot be used again."""
        store, lease = self._store, self._lease
        await self._catch_up(self._options.progress)
        async with background(self._follow()):
            await lease.take(on_waiting)
        store.journal.writer = lease.engine
        if self._market is not None:
            # The last leader has logged them.
            monitor_of(self._market.state.market, self._scenario).alerts.take_news()
        async with lease.kept():
            await self._fence()
            term = self._market.head.length if self._market else 0
            stored = MarketStore(store.journal, store.tokens)
            async with run_exchange(self._scenario, stored, self._market, self._options) as live:
                lease.on_loss = live.engine.fail
                await lease.confirm()
                side = EngineSide(store.bus, live.sessions, lease.engine, term, lease.is_sure)
                yield live, lambda: live.open(side.open())

    async def _follow(self) -> None:
        while True:
            await asyncio.sleep(_FOLLOW_SECONDS)
            await self._catch_up(silent)

    async def _catch_up(self, progress: Progress) -> None:
        journal, clock, quotas = self._store.journal, self._options.clock, self._options.quotas
        if self._market is None:
            self._market = await resume(journal, self._scenario, clock, quotas, progress)
        else:
            await run_on(journal, self._market, await journal.count(), partial(progress, ""))
        await self._store.tokens.holders()

    async def _fence(self) -> None:
        """Write a record before saying anything. The last leader can then write no more, even if
        nobody bids, and whatever it did write has been run."""
        while True:
            await self._catch_up(silent)
            if (market := self._market) is None:
                return
            await self._lease.confirm()
            now, rounds = datetime.now(UTC), market.state.market.rounds
            access = [Access("leads", self._lease.engine)]
            record = BatchRecord(now, self._options.clock, rounds, [], Raw(b"[]"), access)
            data = pack(market.head, record)
            with suppress(Superseded):
                await self._store.journal.append(market.head.length, data)
                market.state.repeat(record)
                market.head = market.head.after(data)
                return
