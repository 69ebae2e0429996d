"""Runs a live market: ends its rounds on a clock, takes the operator's orders, and listens."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TypeVar

from exchange.core.base.commands import Command, Enact, EndRound, Miss, RateGrid, Release
from exchange.core.market import Market
from exchange.core.status import MarketCopy
from exchange.desk.desk import Desk
from exchange.desk.real_time import due_work
from exchange.journal.records import Clock
from exchange.journal.tokens import Tokens
from exchange.monitor.monitor import Monitor
from exchange.protocol.base.hours import EPOCH, INTERVAL
from exchange.protocol.base.names import hint
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Order, Register, Resume, Ruling
from exchange.protocol.rules import Rules
from exchange.server.background import background
from exchange.server.engine import Engine
from exchange.server.gateway import Gateway
from exchange.server.http import Guests, no_guests
from exchange.server.listener import LOOPBACK, listening, page_url
from exchange.server.sessions import Revocation, Sessions

log = logging.getLogger("wepex.server")

# An hour's last reference case leaves traders this many rounds to answer it.
NOTICE_ROUNDS = 40
_CATCH_UP_STEP = timedelta(days=7)
_LONGEST_SLEEP_SECONDS = 1.0
_INSTANT = timedelta(microseconds=1)

T = TypeVar("T")


def next_round_end(rules: Rules, now: datetime) -> datetime:
    """On the wall clock, a round ends at each multiple of its length."""
    length = timedelta(seconds=rules.round_seconds)
    return EPOCH + ((now - EPOCH) // length + 1) * length


@dataclass(kw_only=True)
class MarketRunner:
    """An engine and its desk, driven round by round. What it opens lasts until `exits` closes."""

    engine: Engine
    desk: Desk
    monitor: Monitor
    tokens: Tokens
    clock: Clock
    exits: AsyncExitStack
    url: str = ""
    is_encrypted: bool = False
    _is_open: bool = False
    # The desk must see the market as each of its postings left it.
    _posting: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Held while the wall clock's work is done, which a resumption after a hold also does.
    _ticking: asyncio.Lock = field(default_factory=asyncio.Lock)

    def __post_init__(self) -> None:
        self.sessions = Sessions(self.engine, self.tokens, self.take_order)
        self.revocation = Revocation(self.tokens, self.engine, self.sessions)
        self.gateway = Gateway(self.sessions, self.engine.metrics)

    @property
    def market(self) -> Market:
        return self.engine.market

    @property
    def is_on_hold(self) -> bool:
        return bool(self.market.status.fault)

    @property
    def page_url(self) -> str:
        return page_url(self.url)

    async def register_resources(self) -> None:
        """For a market whose bots bid before its first round has ended."""
        await self._post(self.desk.register)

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
            await self._post(lambda now: self.desk.end_round(now, time, notice))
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
        await asyncio.to_thread(self.desk.precompute, order, self.market.status.copy())
        # An operator who hangs up must not leave the desk ahead of the market.
        await asyncio.shield(self._post(partial(self.desk.take, operator, order)))

    async def _release(self) -> None:
        """Gates that passed during a hold must close before anyone can bid."""
        async with self._ticking:
            await self.engine.operate([Release()])
            if self.clock == "wall":
                await self.catch_up(datetime.now(UTC))

    async def _check_known(self, name: str) -> None:
        """A slip in a name must not pass for a halt, a limit or a right."""
        known = await self.tokens.traders() | self.desk.system.by_name.keys()
        if name not in known and not self.market.status.knows(name):
            reason = f"{name!r:.70} has no trader's token; {hint(name[:70], sorted(known))}"
            raise Refused("invalid_order", "participant", reason)

    async def _post(self, work: Callable[[MarketCopy], list[Command]]) -> None:
        async with self._posting:
            commands = await asyncio.to_thread(work, self.market.status.copy())
            if self.market.status.first_grid is None:
                commands.insert(0, RateGrid(self.desk.first_grid))
            await self.engine.operate(commands)

    async def catch_up(self, time: datetime) -> None:
        """Close the hours whose gates have passed, in records of a bounded size."""
        # A planned order must meet the open hours that it would have met on time.
        announced = [x.announced for x in self.desk.system.orders if x.announced]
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
            # Nor must a long round outlast an amendment that shortens it.
            while now < end <= next_round_end(rules, now):
                await asyncio.sleep(min((end - now).total_seconds(), _LONGEST_SLEEP_SECONDS))
                rules, now = self.market.rules, datetime.now(UTC)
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
        self.is_encrypted = tls is not None

    async def open(self, entrance: AbstractAsyncContextManager[T]) -> T:
        """Let participants in this way, until the exchange stops."""
        await self.revocation.check()
        if not self._is_open:
            self._is_open = True
            await self.exits.enter_async_context(background(self.revocation.follow()))
        return await self.exits.enter_async_context(entrance)
