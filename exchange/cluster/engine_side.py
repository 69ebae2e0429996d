"""The leading engine's side of every trunk."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager

import msgspec
from nats.aio.msg import Msg

from exchange.cluster.branch import Branch
from exchange.cluster.channel import (
    BEAT_SECONDS,
    TRUNK_FORMAT,
    Leader,
    close_trunk,
    closes_trunk,
    opens_trunk,
)
from exchange.cluster.nats import Bus
from exchange.journal.tokens import Identity
from exchange.protocol.messages import Refused
from exchange.protocol.quotas import Quotas
from exchange.server.link import Caller, Hear, Link, Outlet

log = logging.getLogger("wepex.server")

_CLOSE_SECONDS = 2


class Switchboard:
    """While it is not sure that it leads, it takes no new gateway or connection: what it would
    greet them with might be older than what they have seen."""

    def __init__(
        self, bus: Bus, link: Link, engine: str, term: int, is_sure: Callable[[], bool]
    ) -> None:
        self._bus = bus
        self._link = link
        self._leader = Leader(TRUNK_FORMAT, engine, term)
        self._is_sure = is_sure
        self._is_closing = False
        self._branches: dict[str, Branch] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def quotas(self) -> Quotas:
        return self._link.quotas

    def health(self) -> dict[str, object]:
        return self._link.health()

    def signed_in(
        self, caller: Caller, outlet: Outlet
    ) -> AbstractAsyncContextManager[tuple[Identity, Hear]]:
        if self._is_closing or not self._is_sure():
            raise Refused("unavailable", None, "the exchange is between engines; sign in again")
        return self._link.signed_in(caller, outlet)

    async def say_goodbye(self) -> None:
        self._is_closing = True
        await self._link.say_goodbye()
        for branch in self._branches.values():
            branch.trunk.end("the engine is stopping")
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_CLOSE_SECONDS)

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        bus, subject = self._bus, self._bus.address.subject
        async with (
            bus.hearing(subject("engine", self._leader.engine, "*"), self._receive),
            bus.hearing(subject("engine", "wanted"), lambda _: self._start(self._announce())),
        ):
            announcing = asyncio.create_task(self._keep_announcing())
            try:
                yield
            finally:
                announcing.cancel()
                try:
                    await self.say_goodbye()
                finally:
                    for task in self._tasks:
                        task.cancel()

    def _receive(self, message: Msg) -> None:
        name = message.subject.rpartition(".")[2]
        if branch := self._branches.get(name):
            branch.trunk.receive(message.data)
        elif opens_trunk(message.data) and not self._is_closing:
            branch = self._branches[name] = Branch(self._bus, self._subject_of(name), self)
            branch.trunk.receive(message.data)
            self._start(self._attend(name, branch))
        elif not closes_trunk(message.data):
            self._start(close_trunk(self._bus, self._subject_of(name)))

    async def _attend(self, name: str, branch: Branch) -> None:
        log.info("Gateway %s has joined", name)
        try:
            await branch.run()
        finally:
            del self._branches[name]
            log.info("Gateway %s has left: %s", name, branch.trunk.break_reason)

    async def _keep_announcing(self) -> None:
        while True:
            await self._announce()
            await asyncio.sleep(BEAT_SECONDS)

    async def _announce(self) -> None:
        if self._is_sure() and not self._is_closing:
            await self._bus.tell(self._subject_of("all"), msgspec.json.encode(self._leader))

    def _subject_of(self, gateway: str) -> str:
        return self._bus.address.subject("gateway", gateway)

    def _start(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
