"""A clock, a network and a disk that exist only in memory, and fail as a seed tells them."""

import asyncio
import selectors
from collections import deque
from contextlib import asynccontextmanager
from types import SimpleNamespace

from websockets.exceptions import ConnectionClosedError
from websockets.protocol import Protocol, Side, State

from exchange.journal.records import JournalError
from exchange.journal.tokens import Identity, token_hash


class _Clock(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout):
        assert timeout is not None, "everything waits for something else"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time jumps to the next timer, and there are no threads."""

    def __init__(self):
        self._clock = _Clock()
        super().__init__(self._clock)

    def time(self):
        return self._clock.now

    def run_in_executor(self, executor, function, *arguments):
        done = self.create_future()
        done.set_result(function(*arguments))
        return done


class Disk:
    """A journal. A write that fails may still have reached the disk."""

    name = "memory"

    def __init__(self, rng):
        self.stored, self.saved, self.failure_chance, self.failures = [], None, 0, 0
        self._rng = rng

    async def count(self):
        return len(self.stored)

    async def record(self, number):
        return self.stored[number]

    async def records(self, start):
        while start < len(self.stored):
            yield self.stored[start]
            start += 1

    async def append(self, number, record):
        assert number == len(self.stored)
        await self._wait()
        self.stored.append(record)
        await self._wait()

    async def checkpoint(self):
        return self.saved

    async def save_checkpoint(self, count, checkpoint):
        await self._wait()
        self.saved = checkpoint

    async def _wait(self):
        await asyncio.sleep(self._rng.uniform(0, 0.02))
        if self._rng.random() < self.failure_chance:
            self.failures += 1
            raise JournalError("the disk has failed")


class NamesAsTokens:
    def __init__(self, names):
        self._names = {token_hash(name): name for name in names}

    async def owner(self, digest):
        return Identity(self._names[digest], "trader", b"")


class End:
    """One end of a WebSocket. What it has sent can still arrive after it has closed."""

    remote_address, state = None, State.OPEN

    def __init__(self, network):
        self.transport = SimpleNamespace(
            abort=self.abort, write=self._write, is_closing=lambda: self.is_closed
        )
        self.is_closed, self.other = False, None
        self._network = network
        self._inbox, self._on_the_way = asyncio.Queue(), deque()
        self._last_arrival = 0.0

    async def send(self, data, text):
        if self.is_closed:
            raise ConnectionClosedError(None, None)
        network = self._network
        is_repeatable = data.startswith((b'{"type":"bid"', b'{"type":"withdraw_all"'))
        if is_repeatable and network.rng.random() < network.repeat_chance:
            network.repeated.append(data)
            self._carry(data)
        self._carry(data)

    def _write(self, frames):
        (reader := Protocol(Side.CLIENT)).receive_data(frames)
        for frame in reader.events_received():
            self._carry(bytes(frame.data))

    async def recv(self, decode=None):
        if self.is_closed or (data := await self._inbox.get()) is None:
            self.is_closed = True
            raise ConnectionClosedError(None, None)
        return data

    async def __aiter__(self):
        while True:
            yield await self.recv()

    async def ping(self):
        pong = asyncio.get_running_loop().create_future()
        if not self.other.is_closed:
            pong.set_result(None)
        return pong

    async def close(self, *reason):
        self.abort()

    def abort(self):
        if not self.is_closed:
            self.cut()
            if self._network.rng.random() < 0.5:
                self._carry(None)

    def cut(self):
        """Without a word to the other end."""
        self.is_closed = True
        self._inbox.put_nowait(None)

    def _carry(self, data):
        loop, rng = asyncio.get_running_loop(), self._network.rng
        delay = rng.uniform(0, 2 if rng.random() < self._network.delay_chance else 0.01)
        self._last_arrival = max(self._last_arrival, loop.time() + delay)
        self._on_the_way.append(data)
        loop.call_at(self._last_arrival, self._arrive)

    def _arrive(self):
        self.other._inbox.put_nowait(self._on_the_way.popleft())


class Network:
    """`accept` is given the server's end of each connection, and is None while it is down."""

    def __init__(self, rng):
        self.rng, self.accept, self.repeated, self.clients = rng, None, [], []
        self.repeat_chance = self.delay_chance = 0

    @asynccontextmanager
    async def connect(self, url, **options):
        await asyncio.sleep(self.rng.uniform(0, 0.01))
        if self.accept is None:
            raise ConnectionRefusedError
        near, far = End(self), End(self)
        near.other, far.other = far, near
        # The library's pings tell a client that its server has gone.
        far.abort = far.transport.abort = lambda: (far.cut(), far._carry(None))
        self.clients = [*(x for x in self.clients if not x.is_closed), near]
        self.accept(far)
        try:
            yield near
        finally:
            near.abort()
