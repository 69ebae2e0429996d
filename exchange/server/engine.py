"""Runs the core: take a batch from the queue, apply it, commit it, and only then tell anyone."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from exchange.core.commands import EVERYONE, Command, Event, Meter, Submit
from exchange.core.market import Market
from exchange.protocol.codec import encode
from exchange.protocol.messages import Error
from exchange.protocol.requests import GetStatements, Request
from exchange.protocol.resource_requests import Readings
from exchange.server.journal import Clock, Journal, pack_batch
from exchange.server.link import Session

_QUEUE_LENGTH = 4096
_BATCH_LENGTH = 512

# A trader's request, a trader joining, the ISO's commands, or someone waiting for all before.
_Item = tuple[Session, Request | GetStatements | None] | list[Command] | asyncio.Event


@dataclass(slots=True)
class _Batch:
    commands: list[Command] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    deliveries: list[tuple[Session, bytes]] = field(default_factory=list)
    waiters: list[asyncio.Event] = field(default_factory=list)


class Engine:
    """`observe` is given every event once it is on disk, the ISO's final schedules included."""

    def __init__(
        self,
        market: Market,
        journal: Journal,
        records: int,
        clock: Clock,
        observe: Callable[[Event], None],
    ) -> None:
        self.market = market
        self._journal = journal
        self._records = records
        self._clock = clock
        self._observe = observe
        self._queue: asyncio.Queue[_Item] = asyncio.Queue(_QUEUE_LENGTH)
        self._joining: set[Session] = set()
        self._sessions: defaultdict[str, set[Session]] = defaultdict(set)

    async def join(self, session: Session) -> None:
        self._joining.add(session)
        await self._queue.put((session, None))

    def leave(self, session: Session) -> None:
        self._joining.discard(session)
        self._sessions[session.participant].discard(session)
        self._sessions[EVERYONE].discard(session)

    async def submit(self, session: Session, request: Request | GetStatements) -> None:
        await self._queue.put((session, request))

    async def operate(self, commands: Iterable[Command]) -> None:
        """Queue the ISO's commands for one commit, and wait until they are published."""
        done = asyncio.Event()
        for item in (list(commands), done):
            await self._queue.put(item)
        await done.wait()

    async def run(self) -> None:
        """Run until cancelled. After any exception the market is ahead of its journal, and must
        be recovered from it."""
        while True:
            batch = _Batch()
            # What gathered during the last commit shares the next one.
            self._take(await self._queue.get(), batch)
            for _ in range(min(self._queue.qsize(), _BATCH_LENGTH - 1)):
                self._take(self._queue.get_nowait(), batch)

            if batch.commands:
                record = pack_batch(datetime.now(UTC), self._clock, batch.commands, batch.events)
                await self._journal.append(self._records, record)
                self._records += 1
            for session, text in batch.deliveries:
                session.deliver(text)
            for event in batch.events:
                self._observe(event)
            for waiter in batch.waiters:
                waiter.set()

    def _take(self, item: _Item, batch: _Batch) -> None:
        if isinstance(item, asyncio.Event):
            batch.waiters.append(item)
        elif isinstance(item, list):
            for command in item:
                self._apply(command, None, batch)
        elif item[1] is not None:
            self._request(item[0], item[1], batch)
        elif (session := item[0]) in self._joining:
            self._joining.remove(session)
            self._sessions[session.participant].add(session)
            self._sessions[EVERYONE].add(session)
            greeting = self.market.greet(session.participant, session.role)
            batch.deliveries += [(session, encode(message)) for message in greeting]

    def _request(self, session: Session, request: Request | GetStatements, batch: _Batch) -> None:
        if isinstance(request, GetStatements):
            answer = self.market.statements(session.participant, session.role, request)
            batch.deliveries.append((session, encode(answer)))
        elif isinstance(request, Readings) and session.role == "operator":
            self._apply(Meter(session.participant, request), session, batch)
        else:
            self._apply(Submit(session.participant, request), session, batch)

    def _apply(self, command: Command, sender: Session | None, batch: _Batch) -> None:
        events = self.market.apply(command)
        if sender is not None and isinstance(events[0][1], Error):
            batch.deliveries.append((sender, encode(events[0][1])))
            return
        batch.commands.append(command)
        batch.events += events
        for recipient, message in events:
            if sessions := self._sessions.get(recipient):
                text = encode(message)
                batch.deliveries += [(session, text) for session in sessions]
