"""The server and a scenario's bots, over real WebSockets, on a fast clock."""

import asyncio
import itertools
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from clients.bot import Failure
from clients.client import Client
from clients.view import MarketView
from exchange.core.base.commands import Event
from exchange.desk.real_time import THE_END
from exchange.journal.tokens import Tokens
from exchange.protocol.messages import Closed, Refused
from exchange.protocol.real_time import Dispatched
from exchange.server.http import Guests
from replay.io.errors import InputError, Progress
from replay.report.tally import Figures, Tally
from replay.scenario.model import Scenario
from replay.simulation.clock import on_fast_clock, round_times, with_notice
from wepex.host.live import LiveExchange, open_exchange

_OPENING_ROUNDS = 50
_ROUNDS_PER_HOUR = 10
_HOURS = 24
_ROUND_SECONDS, _VISITED_ROUND_SECONDS = 0.05, 1.0
_POLL_SECONDS = 0.002


def visitors(tokens: Tokens, taken: set[str]) -> Guests:
    """Each is a new trader, under a name that is not `taken`."""
    names = (name for i in itertools.count(1) if (name := f"Visitor {i}") not in taken)

    async def give() -> str | None:
        with suppress(Refused):
            return await tokens.admit(next(names))
        return None

    return give


class Display(Protocol):
    """The viewer of a demo, which is told what happens."""

    def opened(self, url: str, page_url: str, bots: int) -> None: ...

    def round_ended(self, market: MarketView) -> None: ...

    def hour_closed(self, closed: Closed) -> None: ...

    def dispatched(self, dispatched: Dispatched) -> None: ...


class Demo:
    """A scenario's market and bots, run on a fast clock for a display."""

    def __init__(self, scenario: Scenario, display: Display, bot_seconds: float) -> None:
        self.failed_bots: list[Failure] = []
        self._bot_seconds = bot_seconds
        self._hourly = scenario.settings.simulation.rounds_per_hour or _ROUNDS_PER_HOUR
        self._scenario = on_fast_clock(scenario, _OPENING_ROUNDS, self._hourly)
        self._display = display
        self._tally = Tally()

    async def run(
        self, hours: int | None, database: Path | None, port: int, progress: Progress
    ) -> Figures:
        """With no `hours`, it runs for a day and then until its visitors have left."""
        with tempfile.TemporaryDirectory() as scratch:
            path = database or Path(scratch) / "demo.db"
            async with open_exchange(self._scenario, path, "fast", self._observe, progress) as live:
                if live.is_on_hold:
                    raise InputError(f"{path} holds a market that is on hold after a fault")
                taken = {*live.market.status.cash_usd(), *await live.tokens.holders()}
                await live.listen(port=port, guests=visitors(live.tokens, taken))
                await self._trade(live, hours)
            self.failed_bots = live.failed_bots
            return self._tally.figures(live.market) | {"state_hash": live.market.state_hash()}

    async def _trade(self, live: LiveExchange, hours: int | None) -> None:
        await live.register_resources()
        bots = await live.start_bots(self._bot_seconds)
        async with Client(live.url, live.tokens.lend("spectator", "observer")) as spectator:
            self._display.opened(live.url, live.page_url, len(bots))
            market = live.market
            opening_rounds = 0 if live.resumed else _OPENING_ROUNDS
            ends = round_times(
                market.setup.rules, market.window.first, opening_rounds, self._hourly
            )
            await _until_heard(bots, live)
            for end, notice in with_notice(ends):
                is_visited = any(not x.is_hosted for x in live.gateway.connections)
                if self._tally.hours >= (hours or _HOURS) and (hours or not is_visited):
                    break
                if end > market.time:
                    await live.end_round(end, notice)
                    await asyncio.sleep(_VISITED_ROUND_SECONDS if is_visited else _ROUND_SECONDS)
                    await _until_heard([spectator, *bots], live)
                    self._display.round_ended(spectator.market)
            # Bots answer an hour's last dispatch with their readings, which settlement waits for.
            await live.deliver(THE_END, partial(_until_heard, bots, live))

    def _observe(self, event: Event) -> None:
        self._tally.count(event)
        if isinstance(event[1], Closed):
            self._display.hour_closed(event[1])
        elif isinstance(event[1], Dispatched):
            self._display.dispatched(event[1])


async def _until_heard(clients: Sequence[Client], live: LiveExchange) -> None:
    """The fast clock waits for the bots, so that a slow machine gives the same kind of market.

    A round that ended between a withdrawal and the bid that replaces it would show a hole in the
    depth, which those who plan take for a shortage.
    """

    def is_busy(client: Client) -> bool:
        seen = client.market.seq, client.market.dispatched
        return (
            seen != (live.market.rounds, live.market.status.last_dispatch)
            or client.has_news
            or any(x.status == "sent" or x.is_leaving for x in client.trader.open_bids)
        )

    # All must be idle at once, since one bot's bid can wake another.
    while True:
        if not any(map(is_busy, clients)):
            # A bot plays one turn of the loop after its client has heard of the round.
            await asyncio.sleep(0)
            if not any(map(is_busy, clients)):
                return
        await asyncio.sleep(_POLL_SECONDS)
