"""The leading engine's side of the channel to each gateway."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

import msgspec
from nats.aio.msg import Msg
from websockets.frames import CloseCode

from exchange.cluster.channel import (
    BEAT_SECONDS,
    CHANNEL_FORMAT,
    WINDOW_REQUESTS,
    Channel,
    Down,
    Leader,
    Up,
    close_channel,
    closes_channel,
    opens_channel,
)
from exchange.cluster.nats import NatsConnection
from exchange.protocol.messages import Error, Refused
from exchange.protocol.quotas import weight
from exchange.server.link import FAILED, Handler, Link, SignIn

log = logging.getLogger("wepex.server")

_SNAPSHOT = b'{"type":"snapshot"'
_CLOSE_SECONDS = 2


class GatewayPeer:
    """A remote gateway. It is its connections' `feed`, so a public message crosses NATS once."""

    def __init__(
        self, bus: NatsConnection, subject: str, link: Link, is_open: Callable[[], bool]
    ) -> None:
        self.channel = Channel(bus, subject, self._take, self._tell_status)
        self._link = link
        self._is_open = is_open
        self._outlets: dict[int, _Outlet] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._snapshot = b""

    def deliver(self, text: bytes) -> None:
        self.channel.put(Down.PUBLIC, 0, text)

    def start_feed(self, number: int, snapshot: bytes) -> None:
        if snapshot is not self._snapshot:
            self._snapshot = snapshot
            self.channel.put(Down.SNAPSHOT, 0, snapshot)
        self.channel.put(Down.FOLLOW, number)

    async def run(self) -> None:
        """Until the channel has ended, and its connections have left the engine."""
        try:
            await self.channel.run()
        finally:
            for outlet in self._outlets.values():
                outlet.disconnect(is_cut=True)
            for task in self._tasks:
                task.cancel()
            if self._tasks:
                await asyncio.wait(self._tasks)

    def _tell_status(self) -> None:
        self.channel.put(Down.STATUS, 0, (self._link.health(), self._link.quotas))

    def _take(self, kind: int, number: int, content: Any) -> None:
        if kind == Up.SIGN_IN:
            self._outlets[number] = _Outlet(self, number)
            self._tasks.add(task := asyncio.create_task(self._attend(number, SignIn(*content))))
            task.add_done_callback(self._tasks.discard)
        elif (outlet := self._outlets.get(number)) is None:
            return
        elif kind == Up.REQUEST:
            outlet.requests.append(content)
            outlet.wake()
        elif kind == Up.FLUSHED:
            outlet.is_flushing, outlet.is_ending = False, outlet.is_ending or content
            outlet.wake()
        elif kind == Up.GONE:
            outlet.disconnect(is_cut=content)

    async def _attend(self, number: int, sign_in: SignIn) -> None:
        outlet = self._outlets[number]
        try:
            if not self._is_open():
                raise Refused("unavailable", None, "the exchange is between engines; sign in again")
            async with self._link.signed_in(sign_in, outlet) as (identity, handle):
                self.channel.put(Down.SIGNED_IN, number, identity._replace(digest=b""))
                await outlet.pass_requests(handle)
        except Refused as refusal:
            self.channel.put(Down.REFUSED, number, (refusal.code, refusal.field, refusal.reason))
        except Exception:
            log.exception("A connection has failed; the others go on")
            outlet.end(*FAILED)
        finally:
            del self._outlets[number]


class _Outlet:
    """A connection at a remote gateway, with the requests that it has yet to have handled."""

    __slots__ = (
        *("_is_following", "_is_gone", "_number", "_waiter"),
        *("feed", "is_cut", "is_ending", "is_flushing", "requests"),
    )

    def __init__(self, peer: GatewayPeer, number: int) -> None:
        self.feed = peer
        self.is_ending = self.is_cut = self.is_flushing = False
        self.requests: deque[str | bytes] = deque()
        self._number = number
        self._is_following = self._is_gone = False
        self._waiter: asyncio.Future[None] | None = None

    def deliver(self, text: bytes) -> None:
        if self.is_ending:
            return
        # The public feed goes on from the greeting's snapshot.
        if not self._is_following and text.startswith(_SNAPSHOT):
            self._is_following = True
            self.feed.start_feed(self._number, text)
        else:
            self.feed.channel.put(Down.MESSAGE, self._number, text)

    async def flush(self) -> None:
        self.is_flushing = True
        self.feed.channel.put(Down.FLUSH, self._number)
        while self.is_flushing and not self.is_ending:
            await self._next_wake()

    def end(self, error: Error, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        if not self.is_cut:
            self.feed.channel.put(Down.END, self._number, (error.code, error.message, code))
            self.disconnect(is_cut=True)

    def disconnect(self, *, is_cut: bool) -> None:
        """Unless it is cut, the requests that it has already sent are still handled."""
        self.is_ending, self._is_gone, self.is_cut = True, True, self.is_cut or is_cut
        self.wake()

    async def pass_requests(self, handle: Handler) -> None:
        taken = 0
        while not self.is_cut and (self.requests or not self._is_gone):
            if not self.requests:
                await self._next_wake()
                continue
            await handle(text := self.requests.popleft())
            if (taken := taken + weight(text)) >= WINDOW_REQUESTS // 2:
                self.feed.channel.put(Down.TAKEN, self._number, taken)
                taken = 0

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _next_wake(self) -> asyncio.Future[None]:
        self._waiter = asyncio.get_running_loop().create_future()
        return self._waiter


class EngineSide:
    """The engine's end of all channels. Unless it is sure that it leads, it takes no new gateway or
    connection: what it would greet them with might be older than what they have seen."""

    def __init__(
        self, bus: NatsConnection, link: Link, engine: str, term: int, is_sure: Callable[[], bool]
    ) -> None:
        self._bus = bus
        self._link = link
        self._leader = Leader(CHANNEL_FORMAT, engine, term)
        self._is_sure = is_sure
        self._is_closing = False
        self._peers: dict[str, GatewayPeer] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def say_goodbye(self) -> None:
        self._is_closing = True
        await self._link.say_goodbye()
        for peer in self._peers.values():
            peer.channel.end("the engine is stopping")
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_CLOSE_SECONDS)

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        bus, subject = self._bus, self._bus.address.subject
        async with (
            bus.subscribed(subject("engine", self._leader.engine, "*"), self._receive),
            bus.subscribed(subject("engine", "wanted"), lambda _: self._start(self._announce())),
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
        if peer := self._peers.get(name):
            peer.channel.receive(message.data)
        elif opens_channel(message.data) and not self._is_closing:
            subject = self._subject_of(name)
            peer = self._peers[name] = GatewayPeer(self._bus, subject, self._link, self._is_open)
            peer.channel.receive(message.data)
            self._start(self._attend(name, peer))
        elif not closes_channel(message.data):
            self._start(close_channel(self._bus, self._subject_of(name)))

    async def _attend(self, name: str, peer: GatewayPeer) -> None:
        log.info("Gateway %s has joined", name)
        try:
            await peer.run()
        finally:
            del self._peers[name]
            log.info("Gateway %s has left: %s", name, peer.channel.break_reason)

    async def _keep_announcing(self) -> None:
        while True:
            await self._announce()
            await asyncio.sleep(BEAT_SECONDS)

    async def _announce(self) -> None:
        if self._is_open():
            await self._bus.tell(self._subject_of("all"), msgspec.json.encode(self._leader))

    def _is_open(self) -> bool:
        return self._is_sure() and not self._is_closing

    def _subject_of(self, gateway: str) -> str:
        return self._bus.address.subject("gateway", gateway)

    def _start(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
