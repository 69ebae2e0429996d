"""A gateway's link to whichever engine leads. It keeps nothing that outlasts a connection."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgspec
from msgspec.structs import replace
from nats.aio.msg import Msg
from websockets.frames import CloseCode

from exchange.cluster.address import unique_name
from exchange.cluster.channel import (
    BEAT_SECONDS,
    CHANNEL_FORMAT,
    CLOSED_THERE,
    WINDOW_REQUESTS,
    Channel,
    Down,
    Leader,
    Up,
)
from exchange.cluster.nats import RETRY_SECONDS, NatsConnection
from exchange.journal.tokens import Identity
from exchange.protocol.messages import Error, Refused
from exchange.protocol.quotas import Quotas, weight
from exchange.server.background import background
from exchange.server.gateway import Gateway
from exchange.server.link import FAILED, STOPPING, Handler, Outlet, SignIn
from exchange.server.metrics import Metrics

log = logging.getLogger("wepex.server")

# A sign-in waits this long for an engine, and then does better to try another gateway.
_WAIT_SECONDS = 2


class NatsLink:
    """A `Link` over NATS, for at most `connections` besides operators'. Its health has `facts`."""

    def __init__(self, bus: NatsConnection, connections: int) -> None:
        self.quotas = Quotas(total_connections=connections)
        self.facts: dict[str, object] = {}
        self._bus = bus
        self._most = connections
        self._health: dict[str, object] = {}
        self._leader: Leader | None = None
        self._channel: Channel | None = None
        self._has_leader, self._is_up = asyncio.Event(), asyncio.Event()
        self._joined, self._has_joined = "", asyncio.Event()
        self._relays: dict[int, _Relay] = {}
        self._followers: dict[int, Outlet] = {}
        self._numbers = itertools.count(1)
        self._snapshot = b""
        self._other_format = CHANNEL_FORMAT

    def health(self) -> dict[str, object]:
        return (self._health if self._is_up.is_set() else {"ok": False}) | self.facts

    async def wait_for_engine(self, name: str | None = None) -> bool:
        """With a `name`, a channel to the engine that it has replaced does not count."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_SECONDS):
                while name is not None and self._joined != name:
                    self._has_joined.clear()
                    await self._has_joined.wait()
                await self._is_up.wait()
        return self._is_up.is_set()

    @asynccontextmanager
    async def signed_in(
        self, sign_in: SignIn, outlet: Outlet
    ) -> AsyncIterator[tuple[Identity, Handler]]:
        if not await self.wait_for_engine() or (channel := self._channel) is None:
            raise Refused("unavailable", None, "no engine is leading; sign in again")
        sign_in = sign_in._replace(is_gateway_full=len(self._relays) >= self._most)
        number = next(self._numbers)
        relay = self._relays[number] = _Relay(channel, number, outlet)
        channel.put(Up.SIGN_IN, number, sign_in)
        try:
            yield await relay.answer, relay.forward
        finally:
            self._relays.pop(number, None)
            self._followers.pop(number, None)
            channel.put(Up.GONE, number, outlet.is_cut)

    async def say_goodbye(self) -> None:
        for relay in self._relays.values():
            relay.end(*STOPPING)

    async def run(self) -> None:
        """Until cancelled. Raises JournalError."""
        bus, subject = self._bus, self._bus.address.subject
        async with bus.subscribed(subject("gateway", "all"), self._note_leader):
            await bus.tell(subject("engine", "wanted"))
            while True:
                bus.check()
                with suppress(TimeoutError):
                    async with asyncio.timeout(BEAT_SECONDS):
                        await self._has_leader.wait()
                if self._leader is not None:
                    await self._stay_connected(self._leader)
                    await asyncio.sleep(RETRY_SECONDS)
                    await bus.tell(subject("engine", "wanted"))

    def _note_leader(self, message: Msg) -> None:
        leader = msgspec.json.decode(message.data, type=Leader)
        if leader.format != CHANNEL_FORMAT:
            if leader.format != self._other_format:
                log.warning("Engine %s needs a gateway of its own release", leader.engine)
            self._other_format = leader.format
        elif self._leader is None or leader.term > self._leader.term:
            self._leader = leader
            self._has_leader.set()
            if self._channel is not None:
                self._channel.end(f"{leader.engine} has taken over")

    async def _stay_connected(self, leader: Leader) -> None:
        bus, subject, name = self._bus, self._bus.address.subject, unique_name()
        channel = Channel(bus, subject("engine", leader.engine, name), self._take, lambda: None)
        self._channel = channel
        try:
            async with bus.subscribed(subject("gateway", name), lambda x: channel.receive(x.data)):
                await channel.run()
        finally:
            self._channel = None
            self._is_up.clear()
            if self._leader is leader:
                self._leader = None
                self._has_leader.clear()
            for relay in self._relays.values():
                relay.end(*FAILED)
            self._relays, self._followers = {}, {}
        level = logging.INFO if channel.break_reason == CLOSED_THERE else logging.WARNING
        log.log(level, "Lost engine %s: %s", leader.engine, channel.break_reason)

    def _take(self, kind: int, number: int, content: Any) -> None:
        if (relay := self._relays.get(number)) is None:
            self._take_for_all(kind, content)
        elif kind == Down.MESSAGE:
            relay.outlet.deliver(content)
        elif kind == Down.FOLLOW:
            relay.outlet.deliver(self._snapshot)
            self._followers[number] = relay.outlet
        else:
            relay.take(kind, content)

    def _take_for_all(self, kind: int, content: Any) -> None:
        if kind == Down.PUBLIC:
            for outlet in self._followers.values():
                outlet.deliver(content)
        elif kind == Down.SNAPSHOT:
            self._snapshot = content
        elif kind == Down.STATUS:
            self._health, quotas = content[0], msgspec.convert(content[1], Quotas)
            self.quotas = replace(quotas, total_connections=self._most)
            if not self._is_up.is_set() and self._leader is not None:
                log.info("Joined engine %s", self._leader.engine)
                self._joined = self._leader.engine
                self._is_up.set()
                self._has_joined.set()


class _Relay:
    """The relay of one connection's requests to the engine, and of the engine's notes on it."""

    def __init__(self, channel: Channel, number: int, outlet: Outlet) -> None:
        self.outlet = outlet
        self.answer: asyncio.Future[Identity] = asyncio.get_running_loop().create_future()
        self._channel = channel
        self._number = number
        self._window_left = WINDOW_REQUESTS
        self._has_window: asyncio.Event | None = None
        self._flushing: asyncio.Task[None] | None = None
        self._is_over = False

    async def forward(self, text: str | bytes) -> None:
        self._channel.put(Up.REQUEST, self._number, text)
        self._window_left -= weight(text)
        while self._window_left <= 0 and not self._is_over:
            self._has_window = asyncio.Event()
            await self._has_window.wait()

    def take(self, kind: int, content: Any) -> None:
        if kind == Down.TAKEN:
            self._window_left += content
            self._wake()
        elif kind == Down.FLUSH:
            self._flushing = asyncio.create_task(self._flush())
        elif kind == Down.END:
            self.end(Error(*content[:2]), CloseCode(content[2]))
        elif kind == Down.SIGNED_IN and not self.answer.done():
            self.answer.set_result(Identity(*content))
        elif kind == Down.REFUSED and not self.answer.done():
            self.answer.set_exception(Refused(*content))

    def end(self, error: Error, code: CloseCode) -> None:
        if self.answer.done():
            self.outlet.end(error, code)
        else:
            self.answer.set_exception(Refused(error.code, None, error.message))
        self._is_over = True
        self._wake()

    def _wake(self) -> None:
        if self._has_window is not None:
            self._has_window.set()

    async def _flush(self) -> None:
        await self.outlet.flush()
        self._channel.put(Up.FLUSHED, self._number, self.outlet.is_ending)


@asynccontextmanager
async def linked_gateway(
    bus: NatsConnection, metrics: Metrics, connections: int, is_public: bool
) -> AsyncIterator[tuple[Gateway, NatsLink]]:
    gateway = Gateway(link := NatsLink(bus, connections), metrics)
    gateway.is_public = is_public
    async with background(link.run()):
        yield gateway, link
