"""Runs the core: take a batch from the queue, apply it, commit it, and only then tell anyone.

The one exception is an idle round on the wall clock: one that changes nothing but the time and the
round's number. It is told at once, and written with the next batch.
"""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import NoReturn

import msgspec
from msgspec import Raw

from exchange.core.accounts.invariants import InvariantError
from exchange.core.base.commands import (
    EVERYONE,
    Command,
    Disconnect,
    EndRound,
    Event,
    Hold,
    Meter,
    Submit,
)
from exchange.core.risk.halts import hold_notice
from exchange.journal.checkpoints import Checkpoints
from exchange.journal.forking import can_fork
from exchange.journal.receipts import receipt_for
from exchange.journal.records import (
    Access,
    BatchRecord,
    Clock,
    Interrupted,
    Journal,
    JournalError,
    MarketFault,
    pack,
)
from exchange.journal.recovery import Recovered
from exchange.protocol.codec import encode
from exchange.protocol.messages import Accepted, Error, Fill
from exchange.protocol.queries import Query
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Bid, Request, Withdraw
from exchange.protocol.resource_requests import Readings
from exchange.server.link import FAILED, Receiver
from exchange.server.metrics import Metrics
from exchange.server.missed_messages import MissedMessages
from exchange.server.open_bid_quotas import OpenBidQuotas
from exchange.server.queries import MarketInfo, Queries
from exchange.server.session_table import Session, SessionTable

log = logging.getLogger("wepex.server")

_QUEUE_LENGTH = 1024
_BATCH_LENGTH = 512
# With no round for this long after one was due, the exchange is unwell.
_LATE_SECONDS = 30
MOST_UNWRITTEN_ROUNDS = 60


@dataclass(slots=True)
class _Batch:
    """The next record, with what is unpublished. Until it `is_due`, it has only idle rounds."""

    rounds: int
    is_due: bool = False
    commands: list[Command] = field(default_factory=list)
    texts: list[tuple[str, Raw]] = field(default_factory=list)
    access: list[Access] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    deliveries: list[tuple[Receiver, bytes]] = field(default_factory=list)
    waiters: list[asyncio.Event] = field(default_factory=list)


class Engine:
    """The one writer of a live market and its journal. `observe` is given every event once it is on
    disk, the ISO's final schedules included."""

    def __init__(
        self,
        recovered: Recovered,
        journal: Journal,
        clock: Clock,
        observe: Callable[[Event], None],
        quotas: Quotas,
        checkpoint_commands: int,
        info: MarketInfo | None = None,
        metrics: Metrics | None = None,
    ) -> None:
        self.state, self.head = recovered.state, recovered.head
        self.market = self.state.market
        self.quotas = quotas
        self.metrics = metrics or Metrics()
        self.is_running, self._is_stopping = True, False
        self._journal = journal
        self._clock = clock
        self._observe = observe
        self._now = asyncio.get_running_loop().time
        self._open_bid_quotas = OpenBidQuotas(self.market, quotas)
        self._queries = Queries(self.market, info or MarketInfo())
        self._missed = MissedMessages(journal)
        every, forks = checkpoint_commands, clock == "wall" and can_fork()
        unsaved = every if recovered.lacks_checkpoint else recovered.unsaved_commands
        self._checkpoints = Checkpoints(journal, every, recovered.saved, unsaved, forks)
        self._queue: deque[Callable[[_Batch], None]] = deque()
        self._has_work, self._has_space = asyncio.Event(), asyncio.Event()
        self._sessions = SessionTable()
        self._last_round_at = self._now()
        self._set_gauges()
        if self._may_idle():
            self._put(self._pass_unwritten_rounds)
        # Their connections ended with the last server.
        for participant in sorted(self.state.withdraw_on_disconnect):
            self._put(partial(self._withdraw_bids, participant))

    def health(self) -> dict[str, object]:
        late = self._now() - self._last_round_at - self.market.rules.round_seconds
        is_well, is_halted = self.is_running and late < _LATE_SECONDS, self.market.status.is_halted
        # A market on hold is still `ok`, or a proxy would keep its operator out.
        fault = {"fault": self.market.status.fault} if self.market.status.fault else {}
        return {"ok": is_well, "halted": is_halted, "time": self.market.time} | fault

    def join(self, session: Session) -> None:
        """Deliver the greeting, and then everything that follows from that moment."""
        self._put(partial(self._join, session))

    def leave(self, session: Session) -> None:
        self._put(partial(self._leave, session))

    async def submit(self, session: Session, request: Request | Query) -> None:
        """Queue a request, waiting while the queue is full."""
        while len(self._queue) >= _QUEUE_LENGTH:
            self._has_space.clear()
            await self._has_space.wait()
        self._put(partial(self._request, session, request))

    async def operate(self, commands: Iterable[Command]) -> None:
        """Queue the ISO's commands for one commit, and wait until they are published."""
        await self._queue_together([partial(self._apply, x, None) for x in commands]).wait()

    async def record(self, changes: Iterable[Access]) -> None:
        """Return once these, and all that was queued before, are on disk and answered."""
        await self._queue_together([_make_due, *(partial(self._note, x) for x in changes)]).wait()

    async def missed(self, session: Session, seq: int) -> AsyncGenerator[list[Raw]]:
        """The participant's own messages, from the end of that round until the session joined."""
        await self.record([])
        if joined := self._sessions.joined[session.participant].get(session):
            async for messages in self._missed.search(session.participant, seq, joined):
                yield messages

    async def stop(self) -> None:
        """Answer all that is queued, and leave a checkpoint. Whatever comes later is dropped, since
        it would put the market ahead of the checkpoint's last record."""
        if self.is_running:
            done, self._is_stopping = self._queue_together([_make_due]), True
            await done.wait()
            await self._checkpoints.finish(self.state, self.head)

    def fail(self, error: Exception) -> None:
        """Have `run` end with this before it does anything more. Any but a JournalError is a fault,
        which puts the market on hold."""

        def work(batch: _Batch) -> None:
            raise error

        self._queue.appendleft(work)
        self._has_work.set()

    async def run(self) -> None:
        """Run until cancelled. After any exception the market is ahead of its journal, and must
        be recovered from it. A fault in the core is first journalled as a hold, and is raised as a
        MarketFault."""
        batch = _Batch(self.market.rounds)
        try:
            while True:
                await self._has_work.wait()
                # What gathered during the last commit shares the next one.
                rounds = self.market.rounds
                try:
                    for _ in range(min(len(self._queue), _BATCH_LENGTH)):
                        self._queue.popleft()(batch)
                except JournalError:
                    raise
                except Exception as error:
                    await self._hold(batch.rounds, error)
                if not self._queue:
                    self._has_work.clear()
                self._has_space.set()
                if batch.is_due and (batch.commands or batch.access):
                    await self._commit(batch)
                if self.market.rounds > rounds:
                    self._last_round_at = self._now()
                self._publish(batch)
                if batch.is_due:
                    batch = _Batch(self.market.rounds)
        finally:
            self.is_running = False
            self._checkpoints.abandon()

    async def _hold(self, rounds: int, error: Exception) -> NoReturn:
        """The core may have been left half-way through a command. So the whole batch is dropped,
        and the hold is written without it: whoever next runs the journal comes up halted."""
        log.error("The market has a fault, and goes on hold", exc_info=error)
        reason = _public_reason(error)
        texts = [(EVERYONE, Raw(encode(hold_notice(reason))))]
        await self._commit(_Batch(rounds, commands=[Hold(reason)], texts=texts))
        raise MarketFault(f"the market is on hold after a fault: {reason}") from error

    async def _commit(self, batch: _Batch) -> None:
        events = Raw(encode(batch.texts))
        now = datetime.now(UTC)
        record = BatchRecord(now, self._clock, batch.rounds, batch.commands, events, batch.access)
        data, began = pack(self.head, record), self._now()
        try:
            await self._journal.append(self.head.length, data)
        except Interrupted:
            raise
        except JournalError as error:
            stopped = "trading has stopped, and all that was acknowledged is on disk"
            raise JournalError(f"{error}; {stopped}") from error
        self.head = self.head.after(data)
        self.state.end_batch(record)
        self.metrics.commit_seconds.observe(self._now() - began)
        self.metrics.journal_bytes.inc(len(data))

    def _publish(self, batch: _Batch) -> None:
        for receiver, text in batch.deliveries:
            receiver.deliver(text)
        for event in batch.events:
            self._observe(event)
        for waiter in batch.waiters:
            waiter.set()
        if batch.is_due and batch.commands:
            self.metrics.accepted.inc([*map(type, batch.commands)].count(Submit))
            self.metrics.fills.inc([type(x) for _, x in batch.events].count(Fill))
            self._checkpoints.after_batch(self.state, self.head, len(batch.commands))
        batch.events, batch.deliveries, batch.waiters = [], [], []

    def _may_idle(self) -> bool:
        return self.market.is_still and self.state.is_live and self._clock == "wall"

    def _pass_unwritten_rounds(self, batch: _Batch) -> None:
        """The last server may have told of these, and no round's number may be used twice."""
        for _ in range(MOST_UNWRITTEN_ROUNDS):
            self._apply(EndRound(self.market.time), None, batch)

    def _put(self, work: Callable[[_Batch], None]) -> None:
        if not self._queue:
            self._has_work.set()
        if not self._is_stopping:
            self._queue.append(work)

    def _queue_together(self, steps: list[Callable[[_Batch], object]]) -> asyncio.Event:
        """The event is set once they have been published."""

        def work(batch: _Batch) -> None:
            for step in steps:
                step(batch)
            batch.waiters.append(done)

        done = asyncio.Event()
        self._put(work)
        return done

    def _join(self, session: Session, batch: _Batch) -> None:
        began, who = self._now(), session.participant
        self._sessions.add(session, self.head.length, len(batch.texts))
        if session.withdraw_on_disconnect and who not in self.state.withdraw_on_disconnect:
            self._note(Access("tethered", who), batch)
        with _only_reading(session):
            quotas = None if session.is_hosted else self.quotas
            texts = self._queries.greeting(who, session.role, quotas)
            batch.deliveries += [(session.outlet, text) for text in texts]
        session.charge(self._now() - began)

    def _leave(self, session: Session, batch: _Batch) -> None:
        self._sessions.remove(session)
        others = self._sessions.joined[session.participant]
        if session.withdraw_on_disconnect and not any(x.withdraw_on_disconnect for x in others):
            self._withdraw_bids(session.participant, batch)

    def _withdraw_bids(self, participant: str, batch: _Batch) -> None:
        self._apply(Disconnect(participant), None, batch)
        self._note(Access("untethered", participant), batch)

    def _note(self, access: Access, batch: _Batch) -> None:
        self.state.note(access)
        batch.access.append(access)
        batch.is_due = True

    def _request(self, session: Session, request: Request | Query, batch: _Batch) -> None:
        if session.outlet.is_cut:
            return
        began, who = self._now(), session.participant
        if isinstance(request, Bid):
            self._submit_once(session, request, batch)
        elif isinstance(request, Query):
            with _only_reading(session):
                self._answer(session, self._queries.answer(who, session.role, request), batch)
        elif isinstance(request, Readings) and session.role == "operator":
            self._apply(Meter(who, request), session, batch)
        elif isinstance(request, Withdraw):
            self._apply(Submit(who, request), session, batch)
        else:
            self._submit_once(session, request, batch)
        session.charge(self._now() - began)

    def _submit_once(self, session: Session, request: Request, batch: _Batch) -> None:
        who, receipts, receipt = session.participant, self.state.receipts, receipt_for(request)
        key, content = receipt
        earlier = receipts.content(who, key)
        if earlier == content:
            self.metrics.repeated.inc()
            self._answer(session, Accepted(request.id), batch)
        elif earlier is not None:
            reason = "you have already sent another request with this id"
            self._answer(session, Error("duplicate_id", reason, "id", request.id), batch)
        elif not session.is_hosted and (error := self._open_bid_quotas.error(who, request)):
            self._answer(session, error, batch)
        elif self._apply(Submit(who, request), session, batch):
            receipts.add(who, receipt)

    def _answer(self, session: Session, message: msgspec.Struct, batch: _Batch) -> None:
        if isinstance(message, Error):
            self.metrics.refused.labels(message.code).inc()
        batch.deliveries.append((session.outlet, encode(message)))

    def _apply(self, command: Command, sender: Session | None, batch: _Batch) -> bool:
        """Return whether it was carried out."""
        is_idle = False
        if isinstance(command, EndRound):
            is_idle = (
                self._may_idle() and max(command.time, self.market.time) < self.market.next_due
            )
            with self.metrics.round_seconds.time():
                events = self.market.apply(command)
            command = EndRound(command.time, self.market.steps_taken)
        else:
            events = self.market.apply(command)
        if sender is not None and isinstance(events[0][1], Error):
            self._answer(sender, events[0][1], batch)
            return False
        if type(command) is not Submit:
            self._queries.observe(events)
        batch.commands.append(command)
        if not is_idle or len(batch.commands) >= MOST_UNWRITTEN_ROUNDS:
            batch.is_due = True
        batch.events += events
        for recipient, message in events:
            batch.texts.append((recipient, Raw(text := encode(message))))
            for receiver in self._sessions.receivers.get(recipient, ()):
                batch.deliveries.append((receiver, text))
        return True

    def _set_gauges(self) -> None:
        metrics, market = self.metrics, self.market
        metrics.leading.set_function(lambda: self.is_running)
        metrics.open_bids.set_function(market.status.open_bids)
        metrics.halted.set_function(lambda: market.status.is_halted)
        metrics.on_hold.set_function(lambda: bool(market.status.fault))
        metrics.market_time.set_function(lambda: market.time.timestamp())
        metrics.records.set_function(lambda: self.head.length)
        metrics.unsaved.set_function(lambda: self.head.length - self._checkpoints.saved)


@contextmanager
def _only_reading(session: Session) -> Iterator[None]:
    """A fault here has changed nothing, so it ends one connection and does not hold the market."""
    try:
        yield
    except Exception:
        log.exception("%s could not be answered", session.participant)
        session.outlet.end(*FAILED)


def _public_reason(error: Exception) -> str:
    """Everyone is told it. Only an invariant's own words are sure to name no participant."""
    if isinstance(error, InvariantError):
        return str(error)
    return f"{type(error).__name__}; the server's log has more"


def _make_due(batch: _Batch) -> None:
    batch.is_due = True
