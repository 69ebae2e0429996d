"""One gateway and its connections, as the engine knows them."""

import asyncio
import logging
from collections import deque
from typing import Any

from websockets.frames import CloseCode

from exchange.cluster.channel import WINDOW_REQUESTS, Down, Trunk, Up
from exchange.cluster.nats import Bus
from exchange.protocol.messages import Error, Refused
from exchange.protocol.quotas import weight
from exchange.server.link import FAILED, Caller, Hear, Link

log = logging.getLogger("wepex.server")

_SNAPSHOT = b'{"type":"snapshot"'


class Branch:
    """It is the `feed` of all its connections, so a public message crosses NATS once."""

    def __init__(self, bus: Bus, subject: str, link: Link) -> None:
        self.trunk = Trunk(bus, subject, self._take, self._tell_status)
        self._link = link
        self._outlets: dict[int, _Outlet] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._snapshot = b""

    def deliver(self, text: bytes) -> None:
        self.trunk.put(Down.PUBLIC, 0, text)

    def start_feed(self, number: int, snapshot: bytes) -> None:
        if snapshot is not self._snapshot:
            self._snapshot = snapshot
            self.trunk.put(Down.SNAPSHOT, 0, snapshot)
        self.trunk.put(Down.FOLLOW, number)

    async def run(self) -> None:
        """Until the trunk has ended, and its connections have left the engine."""
        try:
            await self.trunk.run()
        finally:
            for outlet in self._outlets.values():
                outlet.hang_up(is_cut=True)
            for task in self._tasks:
                task.cancel()
            if self._tasks:
                await asyncio.wait(self._tasks)

    def _tell_status(self) -> None:
        self.trunk.put(Down.STATUS, 0, (self._link.health(), self._link.quotas))

    def _take(self, kind: int, number: int, content: Any) -> None:
        if kind == Up.SIGN_IN:
            self._outlets[number] = _Outlet(self, number)
            self._tasks.add(task := asyncio.create_task(self._attend(number, Caller(*content))))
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
            outlet.hang_up(is_cut=content)

    async def _attend(self, number: int, caller: Caller) -> None:
        outlet = self._outlets[number]
        try:
            async with self._link.signed_in(caller, outlet) as (identity, hear):
                self.trunk.put(Down.SIGNED_IN, number, identity._replace(digest=b""))
                await outlet.pass_requests(hear)
        except Refused as refusal:
            self.trunk.put(Down.REFUSED, number, (refusal.code, refusal.field, refusal.reason))
        except Exception:
            log.exception("A connection has failed; the others go on")
            outlet.end(*FAILED)
        finally:
            del self._outlets[number]


class _Outlet:
    __slots__ = (
        *("_is_following", "_is_gone", "_number", "_waiter"),
        *("feed", "is_cut", "is_ending", "is_flushing", "requests"),
    )

    def __init__(self, branch: Branch, number: int) -> None:
        self.feed = branch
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
            self.feed.trunk.put(Down.MESSAGE, self._number, text)

    async def flush(self) -> None:
        self.is_flushing = True
        self.feed.trunk.put(Down.FLUSH, self._number)
        while self.is_flushing and not self.is_ending:
            await self._news()

    def end(self, error: Error, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        if not self.is_cut:
            self.feed.trunk.put(Down.END, self._number, (error.code, error.message, code))
            self.hang_up(is_cut=True)

    def hang_up(self, *, is_cut: bool) -> None:
        """Unless it is cut, the requests that it has already sent are still heard."""
        self.is_ending, self._is_gone, self.is_cut = True, True, self.is_cut or is_cut
        self.wake()

    async def pass_requests(self, hear: Hear) -> None:
        taken = 0
        while not self.is_cut and (self.requests or not self._is_gone):
            if not self.requests:
                await self._news()
                continue
            await hear(text := self.requests.popleft())
            if (taken := taken + weight(text)) >= WINDOW_REQUESTS // 2:
                self.feed.trunk.put(Down.TAKEN, self._number, taken)
                taken = 0

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _news(self) -> asyncio.Future[None]:
        self._waiter = asyncio.get_running_loop().create_future()
        return self._waiter
