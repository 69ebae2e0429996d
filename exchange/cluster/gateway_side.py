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
    CLOSED_THERE,
    TRUNK_FORMAT,
    WINDOW_REQUESTS,
    Channel,
    Down,
    Leader,
    Up,
)
from exchange.cluster.nats import RETRY_SECONDS, Bus
from exchange.journal.tokens import Identity
from exchange.protocol.messages import Error, Refused
from exchange.protocol.quotas import Quotas, weight
from exchange.server.background import background
from exchange.server.gateway import Gateway
from exchange.server.link import FAILED, STOPPING, Caller, Hear, Outlet
from exchange.server.metrics import Metrics

log = logging.getLogger("wepex.server")

# A sign-in waits this long for an engine, and then does better to try another gateway.
_WAIT_SECONDS = 2


class NatsLink:
    """It takes at most `connections`, besides operators'. `facts` are added to its health."""

    def __init__(self, bus: Bus, connections: int) -> None:
        self.quotas = Quotas(total_connections=connections)
        self.facts: dict[str, object] = {}
        self._bus = bus
        self._most = connections
        self._health: dict[str, object] = {}
        self._leader: Leader | None = None
        self._trunk: Channel | None = None
        self._has_leader, self._is_up = asyncio.Event(), asyncio.Event()
        self._calls: dict[int, _Call] = {}
        self._followers: dict[int, Outlet] = {}
        self._numbers = itertools.count(1)
        self._snapshot = b""
        self._other_format = TRUNK_FORMAT

    def health(self) -> dict[str, object]:
        return (self._health if self._is_up.is_set() else {"ok": False}) | self.facts

    async def wait_for_engine(self) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_SECONDS):
                await self._is_up.wait()
        return self._is_up.is_set()

    @asynccontextmanager
    async def signed_in(
        self, caller: Caller, outlet: Outlet
    ) -> AsyncIterator[tuple[Identity, Hear]]:
        if not await self.wait_for_engine() or (trunk := self._trunk) is None:
            raise Refused("unavailable", None, "no engine is leading; sign in again")
        caller = caller._replace(is_gateway_full=len(self._calls) >= self._most)
        number = next(self._numbers)
        call = self._calls[number] = _Call(trunk, number, outlet)
        trunk.put(Up.SIGN_IN, number, caller)
        try:
            yield await call.answer, call.pass_on
        finally:
            self._calls.pop(number, None)
            self._followers.pop(number, None)
            trunk.put(Up.GONE, number, outlet.is_cut)

    async def say_goodbye(self) -> None:
        for call in self._calls.values():
            call.end(*STOPPING)

    async def run(self) -> None:
        """Until cancelled. Raises JournalError."""
        bus, subject = self._bus, self._bus.address.subject
        async with bus.hearing(subject("gateway", "all"), self._hear_of_leader):
            await bus.tell(subject("engine", "wanted"))
            while True:
                bus.check()
                with suppress(TimeoutError):
                    async with asyncio.timeout(BEAT_SECONDS):
                        await self._has_leader.wait()
                if self._leader is not None:
                    await self._stay_with(self._leader)
                    await asyncio.sleep(RETRY_SECONDS)
                    await bus.tell(subject("engine", "wanted"))

    def _hear_of_leader(self, message: Msg) -> None:
        leader = msgspec.json.decode(message.data, type=Leader)
        if leader.format != TRUNK_FORMAT:
            if leader.format != self._other_format:
                log.warning("Engine %s needs a gateway of its own release", leader.engine)
            self._other_format = leader.format
        elif self._leader is None or leader.term > self._leader.term:
            self._leader = leader
            self._has_leader.set()
            if self._trunk is not None:
                self._trunk.end(f"{leader.engine} has taken over")

    async def _stay_with(self, leader: Leader) -> None:
        bus, subject, name = self._bus, self._bus.address.subject, unique_name()
        trunk = Channel(bus, subject("engine", leader.engine, name), self._take, lambda: None)
        self._trunk = trunk
        try:
            async with bus.hearing(subject("gateway", name), lambda x: trunk.receive(x.data)):
                await trunk.run()
        finally:
            self._trunk = None
            self._is_up.clear()
            if self._leader is leader:
                self._leader = None
                self._has_leader.clear()
            for call in self._calls.values():
                call.end(*FAILED)
            self._calls, self._followers = {}, {}
        level = logging.INFO if trunk.break_reason == CLOSED_THERE else logging.WARNING
        log.log(level, "Lost engine %s: %s", leader.engine, trunk.break_reason)

    def _take(self, kind: int, number: int, content: Any) -> None:
        if (call := self._calls.get(number)) is None:
            self._take_for_all(kind, content)
        elif kind == Down.MESSAGE:
            call.outlet.deliver(content)
        elif kind == Down.FOLLOW:
            call.outlet.deliver(self._snapshot)
            self._followers[number] = call.outlet
        else:
            call.take(kind, content)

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
                self._is_up.set()


class _Call:
    """One connection."""

    def __init__(self, trunk: Channel, number: int, outlet: Outlet) -> None:
        self.outlet = outlet
        self.answer: asyncio.Future[Identity] = asyncio.get_running_loop().create_future()
        self._trunk = trunk
        self._number = number
        self._room = WINDOW_REQUESTS
        self._has_room: asyncio.Event | None = None
        self._flushing: asyncio.Task[None] | None = None
        self._is_over = False

    async def pass_on(self, text: str | bytes) -> None:
        self._trunk.put(Up.REQUEST, self._number, text)
        self._room -= weight(text)
        while self._room <= 0 and not self._is_over:
            self._has_room = asyncio.Event()
            await self._has_room.wait()

    def take(self, kind: int, content: Any) -> None:
        if kind == Down.TAKEN:
            self._room += content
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
        if self._has_room is not None:
            self._has_room.set()

    async def _flush(self) -> None:
        await self.outlet.flush()
        self._trunk.put(Up.FLUSHED, self._number, self.outlet.is_ending)


@asynccontextmanager
async def linked_gateway(
    bus: Bus, metrics: Metrics, connections: int, is_public: bool
) -> AsyncIterator[tuple[Gateway, NatsLink]]:
    gateway = Gateway(link := NatsLink(bus, connections), metrics)
    gateway.is_public = is_public
    async with background(link.run()):
        yield gateway, link
