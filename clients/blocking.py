"""A client without `await`, for notebooks and short scripts."""

import asyncio
import copy
import os
import threading
import weakref
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing, suppress
from datetime import datetime
from functools import partial
from typing import Any, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from clients.client import RECONNECT_SECONDS, Client
from clients.connection.socket import addresses, guest_token
from clients.portfolio import Ticket
from clients.view import MarketView
from exchange.protocol.base.units import FloatArray
from exchange.protocol.messages import Halted
from exchange.protocol.requests import Energy, Leg
from exchange.protocol.resources import Resource
from exchange.protocol.statements import Statement

T = TypeVar("T")


class BlockingClient:
    """A client whose methods wait for their answers. It signs in at once, with `token`, or else
    WEPEX_TOKEN, or else as a guest. A thread of its own follows the market between calls, so it
    also works where an event loop is running."""

    def __init__(
        self,
        url: str | Sequence[str] = "ws://127.0.0.1:8168",
        token: str | None = None,
        *,
        reconnect_seconds: float = RECONNECT_SECONDS,
        withdraw_on_disconnect: bool = False,
    ) -> None:
        self._client = Client(
            url,
            token or os.environ.get("WEPEX_TOKEN", "").strip() or guest_token(addresses(url)),
            reconnect_seconds=reconnect_seconds,
            withdraw_on_disconnect=withdraw_on_disconnect,
        )
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=_follow, args=(self._loop, self._client), name="wepex", daemon=True
        )
        self._thread.start()
        # A notebook's cell that is run again must not leave its last connection behind.
        self._stop = weakref.finalize(self, self._loop.call_soon_threadsafe, self._loop.stop)
        try:
            self._wait(self._client.__aenter__)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. Open bids stay open."""
        self._stop()
        self._thread.join()

    @property
    def is_connected(self) -> bool:
        """Whether it is signed in. While it is not, the other members wait."""
        return self._stop.alive and self._client.is_connected

    @property
    def name(self) -> str:
        return self._client.trader.name

    @property
    def role(self) -> str:
        return self._client.role

    @property
    def timezone(self) -> ZoneInfo:
        return self._client.timezone

    @property
    def market(self) -> MarketView:
        """A copy, which stays as it is now."""
        return self._read(lambda: copy.deepcopy(self._client.market))

    @property
    def zones(self) -> tuple[str, ...]:
        return self._read(lambda: self._client.market.zones)

    @property
    def hours(self) -> list[datetime]:
        return self._read(lambda: self._client.market.hours)

    @property
    def cash_usd(self) -> float:
        return self._read(lambda: self._client.trader.cash_usd)

    @property
    def profit_usd(self) -> float:
        return self._read(lambda: self._client.trader.profit_usd)

    @property
    def open_bids(self) -> list[Ticket]:
        return self._read(lambda: self._client.trader.open_bids)

    @property
    def halts(self) -> list[Halted]:
        return self._read(lambda: self._client.trader.halts)

    @property
    def resources(self) -> list[Resource]:
        """Those that are registered to the participant."""
        return self._read(lambda: [x.resource for x in self._client.trader.facilities.values()])

    def prices(self, zone: str | None = None) -> FloatArray:
        """The posted prices of the open hours. With no zone, a row for each of `zones`."""
        return self._by_zone(self._client.market.prices, zone)

    def position(self, zone: str | None = None) -> FloatArray:
        """MW bought less MW sold, in the shape of `prices`."""
        return self._by_zone(self._client.trader.position, zone)

    def bid(
        self,
        legs: Sequence[Leg],
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        all_or_none: bool = False,
    ) -> Ticket:
        """As `Trader.bid`, but it returns once the bid is on disk, or raises Refused."""
        client = self._client
        ticket = self._read(
            lambda: client.trader.bid(
                legs, mw, hour, limit=limit, at_market=at_market, all_or_none=all_or_none
            )
        )
        return self._wait(lambda: client.confirm(ticket))

    def buy(self, zone: str, mw: ArrayLike, hour: datetime | None = None, **terms: Any) -> Ticket:
        return self.bid([Energy("buy", zone)], mw, hour, **terms)

    def sell(self, zone: str, mw: ArrayLike, hour: datetime | None = None, **terms: Any) -> Ticket:
        return self.bid([Energy("sell", zone)], mw, hour, **terms)

    def outcome(self, ticket: Ticket, timeout: float | None = None) -> Ticket:
        """Wait until the bid has filled or ended. After `timeout` seconds it is returned open."""
        with suppress(TimeoutError):
            self._wait(lambda: asyncio.wait_for(self._client.outcome(ticket), timeout))
        return ticket

    def withdraw(self, *tickets: Ticket) -> None:
        """Return once they can fill no more."""
        for ticket in tickets:
            self._read(partial(self._client.trader.withdraw, ticket))
        for ticket in tickets:
            self.outcome(ticket)

    def next_round(self) -> None:
        self._wait(self._client.next_round)

    def statements(self, hour: datetime, hours: int = 1) -> list[Statement]:
        return self._wait(lambda: self._client.statements(hour, hours))

    def _by_zone(self, row: Callable[[str], FloatArray], zone: str | None) -> FloatArray:
        market = self._client.market
        return self._read(lambda: np.array(row(zone) if zone else [*map(row, market.zones)]))

    def _read(self, look: Callable[[], T]) -> T:
        """Call `look` between messages, and never while what the client shows is stale."""

        async def when_connected() -> T:
            await self._client.connected()
            return look()

        return self._wait(when_connected)

    def _wait(self, work: Callable[[], Awaitable[T]]) -> T:
        async def run() -> T:
            return await work()

        if not self._stop.alive:
            raise ConnectionError("the client is closed")
        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        finally:
            # After an interrupt, so that the next call finds nothing still waiting.
            future.cancel()


def _follow(loop: asyncio.AbstractEventLoop, client: Client) -> None:
    with closing(loop):
        loop.run_forever()
        loop.run_until_complete(client.__aexit__())
        if waiting := asyncio.all_tasks(loop):
            for task in waiting:
                task.cancel()
            loop.run_until_complete(asyncio.wait(waiting))
        loop.run_until_complete(loop.shutdown_asyncgens())
