"""Sends a stream to a live exchange, each participant over a connection of its own."""

import asyncio
import secrets
from collections.abc import Mapping
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from datetime import datetime

from msgspec.structs import replace

from clients.connection.relay import Relay
from clients.operator import OperatorClient
from exchange.protocol.base.hours import HOUR, hour_name, hour_number, hour_start
from exchange.protocol.messages import Closed, Error, Message, Refused
from exchange.protocol.requests import Request
from exchange.protocol.rules import Rules
from replay.io.errors import InputError, Progress, caution
from replay.io.tables import Table, TableFile
from replay.report.tally import Figures
from replay.streams.curves import Curves
from replay.streams.formats.entry import Checker, StreamEntry, needed_hours
from replay.streams.formats.sources import Source
from replay.streams.formats.spool import Spool
from replay.streams.outcome import HourPrice, Requests, closing_prices

# Each takes a socket, and many systems give a process 1,024.
MAX_PARTICIPANTS = 500


@dataclass(frozen=True, kw_only=True)
class Destination:
    """A live exchange. `tokens` are by participant; the others need `token` to be theirs or an
    operator's. At a `speed` of zero nothing waits. With `shift`, hours move to those now open."""

    url: str
    token: str
    tokens: Mapping[str, str]
    speed: float
    shift: bool


def read_tokens(file: TableFile) -> dict[str, str]:
    rows = Table(file, ["participant", "token"], [])
    return {row.text("participant"): row.text("token") for row in rows}


def send(source: Source, to: Destination, progress: Progress) -> tuple[Figures, list[HourPrice]]:
    """Nothing is sent unless all of it is well formed, and all its participants have signed in."""

    async def ask() -> Checker:
        async with OperatorClient(to.url, to.token) as operator_client:
            return Checker(operator_client.market.rules, operator_client.market.zones)

    # Ids must differ from those of an earlier replay of the same file.
    prefix = f"{secrets.token_hex(4)} "
    with closing(source.spool(asyncio.run(ask()), to.tokens, progress, prefix)) as spool:
        if len(spool.participants) > MAX_PARTICIPANTS:
            count = f"has {len(spool.participants):,} participants"
            raise InputError(f"{spool.name}: {count}, and --url takes at most {MAX_PARTICIPANTS}")
        return asyncio.run(_send(spool, to, progress))


async def _send(
    spool: Spool, to: Destination, progress: Progress
) -> tuple[Figures, list[HourPrice]]:
    async with _Watcher(to.url, to.token) as watcher, AsyncExitStack() as exits:
        sender = _Sender(spool, to, watcher)
        for name, token in (await _tokens(spool, to, watcher)).items():
            relay = Relay(to.url, token, sender.curves.observe if spool.has_curves else None)
            try:
                sender.relays[name] = await exits.enter_async_context(relay)
            except Refused as refusal:
                raise InputError(f"--tokens, {name}: {refusal.reason}") from None
            if (relay.participant, relay.role) != (name, "trader"):
                raise InputError(
                    f"--tokens, {name}: is the token of the {relay.role} {relay.participant}"
                )
        before_mwh = watcher.traded_mwh()
        await sender.run(progress)
        figures: Figures = {
            "requests": sender.requests.sent,
            "refused": sender.requests.refused.total(),
            "traded_mwh": round(watcher.traded_mwh() - before_mwh, 3),
            "shifted_hours": sender.shift,
        }
        return figures, watcher.closing_prices


async def _tokens(spool: Spool, to: Destination, operator_client: OperatorClient) -> dict[str, str]:
    given, tokens = {operator_client.trader.name: to.token, **to.tokens}, {}
    for name, line in spool.participants.items():
        place = f"{spool.place(line)}, column participant"
        if name not in given and operator_client.role != "operator":
            remedy = "give an operator's token in WEPEX_TOKEN, or --tokens"
            raise InputError(f"{place}: there is no token for {name}; {remedy}")
        try:
            tokens[name] = given.get(name) or await operator_client.admit(name)
        except Refused as refusal:
            raise InputError(f"{place}: {refusal.reason}; list it in --tokens") from None
    return tokens


class _Watcher(OperatorClient):
    """A connection that keeps the closing prices that it sees."""

    def __init__(self, url: str, token: str) -> None:
        super().__init__(url, token)
        self.closing_prices: list[HourPrice] = []

    def traded_mwh(self) -> float:
        """Everyone's traded MWh, in the open hours and those that it has seen close."""
        open_mwh = sum(float(self.market.series("traded_mw", x).sum()) for x in self.market.zones)
        closed = (x for x in self.closing_prices if x.hour < self.market.first_hour)
        return open_mwh + sum(x.traded_mw for x in closed)

    def _receive(self, message: Message) -> None:
        if isinstance(message, Closed):
            self.closing_prices += closing_prices(message)
        super()._receive(message)


class _Sender:
    """The sender of a stream's entries, each when it is due."""

    def __init__(self, spool: Spool, to: Destination, watcher: _Watcher) -> None:
        self._rules: Rules = watcher.market.rules
        self.relays: dict[str, Relay] = {}
        self.requests = Requests()
        self.curves = Curves(self._rules)
        self._spool = spool
        self._speed = to.speed
        self._watcher = watcher
        self._start: datetime = next(spool.entries(self._rules)).time
        first = self._first_open_hour()
        self.shift = first - self._rules.first_open_hour(self._start) if to.shift else 0
        if not to.shift and spool.hours and spool.hours.start < first:
            closed = hour_name(hour_start(spool.hours.start))
            reason = f"bids for {closed}, which has closed at {to.url}"
            raise InputError(f"{spool.name}: {reason}; --shift moves its hours to the open ones")

    async def run(self, progress: Progress) -> None:
        loop = asyncio.get_running_loop()
        began = loop.time()
        with progress("Sending", self._spool.count) as advance:
            for entry in self._spool.entries(self._rules):
                offset = (entry.time - self._start).total_seconds()
                due = began + (offset / self._speed if self._speed else 0)
                try:
                    await self._wait(due, entry)
                    await self._take(entry)
                except ConnectionError as error:
                    done = f"{self.requests.sent:,} requests had been answered"
                    place = self._spool.place(entry.line)
                    raise ConnectionError(f"{place}: {error}; {done}") from None
                advance(1)
        # The last bids trade by the end of their round, and curves go on until prices converge.
        quiet, needed = 0, max(self._rules.settle_rounds * self._spool.has_curves, 2)
        while quiet < needed:
            await self._watcher.next_round()
            quiet = 0 if await self._send_reversals() else quiet + 1

    async def _wait(self, due: float, entry: StreamEntry) -> None:
        loop, hours = asyncio.get_running_loop(), needed_hours(entry.request)
        await self._send_reversals()
        while (left := due - loop.time()) > 0:
            await asyncio.sleep(min(left, self._rules.round_seconds))
            await self._send_reversals()
        opens_with = hours.stop + self.shift - self._rules.horizon_hours
        if hours and self._first_open_hour() < opens_with:
            until = hour_name(self._rules.gate_closure(opens_with - 1))
            caution("%s: waits until %s, when its hour opens", self._spool.place(entry.line), until)
        while hours and self._first_open_hour() < opens_with:
            await self._watcher.next_round()
            await self._send_reversals()

    async def _take(self, entry: StreamEntry) -> None:
        who, request = entry.participant, self._shifted(entry.request)
        for each in self.curves.requests(who, request, entry.is_curve):
            if isinstance(answer := await self.relays[who].send(each), Error):
                self.requests.refuse(self._spool.place(entry.line), answer)
        self.requests.sent += 1

    async def _send_reversals(self) -> bool:
        had_reversals = self.curves.has_reversals
        for submit in self.curves.reversals(self._first_open_hour()):
            await self.relays[submit.participant].send(submit.request)
        return had_reversals

    def _shifted(self, request: Request) -> Request:
        hour = getattr(request, "hour", None)
        return replace(request, hour=hour + self.shift * HOUR) if hour and self.shift else request

    def _first_open_hour(self) -> int:
        return hour_number(self._watcher.market.first_hour)
