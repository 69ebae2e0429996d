"""A copy of the state after some record, from which a restart need only run those that follow.

It only saves time. One that cannot be read is passed over, and the journal runs from its start.
"""

import asyncio
import logging
import zlib
from collections.abc import Awaitable

import msgspec
from msgspec import Struct

from exchange.server.forking import Made, in_a_copy
from exchange.server.freezing import freeze, thaw
from exchange.server.journal import DIGEST_BYTES, BadRecord, Head, Journal, JournalError
from exchange.server.state import State

log = logging.getLogger("wepex.server")

# It follows the attributes of the market's classes, and must rise whenever those change.
SNAPSHOT_FORMAT = 1
SNAPSHOT_COMMANDS = 20_000
# However fast commands come, snapshots hold the server up for at most this share of the time.
_TIME_SHARE = 0.02
# The server's copies take at most this share of a core.
_COPY_TIME_SHARE = 0.05


class UnusableSnapshot(JournalError):
    """The market can still be had from the journal."""


class OtherFormat(UnusableSnapshot):
    """Another release made it."""


class _Header(Struct):
    format: int
    records: int
    journal_hash: str


class Snapshots:
    """Saves one after every `commands`, without holding up the journal. Unless it `forks`,
    everything else waits while the state is frozen."""

    def __init__(
        self, journal: Journal, commands: int, saved: int, unsaved_commands: int, forks: bool
    ) -> None:
        self.saved = saved
        self._journal = journal
        self._every = commands
        self._unsaved = unsaved_commands
        self._forks = forks
        self._now = asyncio.get_running_loop().time
        self._not_before = 0.0
        self._saving: asyncio.Task[None] | None = None

    def after_batch(self, state: State, head: Head, commands: int) -> None:
        """The state must be just as the journal has it."""
        self._unsaved += commands
        is_due = self._unsaved >= self._every and not self._unfinished()
        if not is_due or (began := self._now()) < self._not_before:
            return
        self._unsaved = 0
        if self._forks:
            try:
                made = in_a_copy(lambda: _compress(freeze(state)))
            except OSError as error:
                self._stop_forking(error)
                return
            self._saving = asyncio.create_task(self._save_made(made, head))
        else:
            self._saving = asyncio.create_task(self._save_frozen(freeze(state), head))
        self._not_before = began + (self._now() - began) / _TIME_SHARE

    async def finish(self, state: State, head: Head) -> None:
        if saving := self._unfinished():
            await saving
        if head.length > self.saved:
            await self._save_frozen(freeze(state), head)

    def abandon(self) -> None:
        if saving := self._unfinished():
            saving.cancel()

    def _unfinished(self) -> asyncio.Task[None] | None:
        return None if self._saving is None or self._saving.done() else self._saving

    async def _save_made(self, made: Awaitable[Made], head: Head) -> None:
        try:
            body, cpu_seconds = await made
        except OSError as error:
            self._stop_forking(error)
        else:
            self._not_before += cpu_seconds / _COPY_TIME_SHARE
            await self._save(body, head)

    def _stop_forking(self, error: OSError) -> None:
        self._forks, self._unsaved = False, self._every
        log.warning("Could not fork for a snapshot: %s. Bids will now wait for each one", error)

    async def _save_frozen(self, frozen: bytes, head: Head) -> None:
        await self._save(await asyncio.to_thread(_compress, frozen), head)

    async def _save(self, body: bytes, head: Head) -> None:
        header = msgspec.json.encode(_Header(SNAPSHOT_FORMAT, head.length, head.digest.hex()))
        try:
            await self._journal.save_snapshot(head.length, data := header + b"\n" + body)
            self.saved = head.length
            terms = head.length, len(data) // 1000, head.digest.hex()
            log.info("Saved a snapshot of %d records, in %d kB; the journal's hash is %s", *terms)
        except JournalError as error:
            log.warning("Could not save a snapshot: %s", error)


def _compress(frozen: bytes) -> bytes:
    return zlib.compress(frozen, 1)


async def load_snapshot(journal: Journal) -> tuple[State, Head] | None:
    """Its market has yet to be given its price rule. Raises BadRecord if the journal has lost or
    changed the last record that it covers, and otherwise UnusableSnapshot."""
    if (data := await journal.snapshot()) is None:
        return None
    first, _, body = data.partition(b"\n")
    place = f"{journal.name}: its snapshot"
    try:
        header = msgspec.json.decode(first, type=_Header)
        head = Head(header.records, bytes.fromhex(header.journal_hash))
    except ValueError as error:
        raise UnusableSnapshot(f"{place} is damaged: {error}") from None
    if (count := await journal.count()) < head.length:
        raise BadRecord(journal.name, count, f"is missing: the snapshot has {head.length} records")
    if (await journal.record(head.length - 1))[:DIGEST_BYTES] != head.digest:
        raise BadRecord(journal.name, head.length - 1, "is not the one that the snapshot follows")
    if header.format != SNAPSHOT_FORMAT:
        raise OtherFormat(f"{place} has format {header.format}, from another release")
    try:
        state = thaw(zlib.decompress(body))
    except Exception as error:
        raise UnusableSnapshot(f"{place} is damaged: {error!r:.200}") from None
    if not isinstance(state, State):
        raise UnusableSnapshot(f"{place} is damaged: it holds no market")
    return state, head
