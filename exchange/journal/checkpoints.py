"""A copy of the state after some record, from which a restart need only run those that follow.

It is a line of JSON, and then the state's parts, compressed. Every later release reads it, so that
an upgrade runs no history. One that cannot be read is passed over, and the whole journal runs.
"""

import asyncio
import logging
import zlib
from collections.abc import Awaitable

import msgspec
from msgspec import Struct

from exchange.journal.forking import ForkResult, run_in_fork
from exchange.journal.records import DIGEST_BYTES, BadRecord, Head, Journal, JournalError
from exchange.journal.saved_parts import encode_parts, restore_parts
from exchange.journal.state import ServerState

log = logging.getLogger("wepex.server")

# The first was a pickle, which only its own release could read. A field with a default can be added
# within a format. Any other change needs a new one, and a way to read this.
CHECKPOINT_FORMAT = 2
CHECKPOINT_COMMANDS = 20_000
# However fast commands come, checkpoints hold the server up for at most this share of the time.
_TIME_SHARE = 0.02
# The server's forks take at most this share of a core.
_FORK_TIME_SHARE = 0.05


class UnusableCheckpoint(JournalError):
    """A checkpoint that cannot be loaded. The market can still be had from the journal."""


class OtherFormat(UnusableCheckpoint):
    """A checkpoint that is whole, but in a format that this release does not read."""


class _Header(Struct):
    """A checkpoint's first line: its format, and the journal's head when it was made."""

    format: int
    records: int
    journal_hash: str


class Checkpoints:
    """The saver of a checkpoint after every `commands`, which does not hold up the journal. Unless
    it `forks`, everything else waits while the state is encoded."""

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

    def after_batch(self, state: ServerState, head: Head, commands: int) -> None:
        """The state must be just as the journal has it."""
        self._unsaved += commands
        is_due = self._unsaved >= self._every and not self._unfinished()
        if not is_due or (began := self._now()) < self._not_before:
            return
        self._unsaved = 0
        if self._forks:
            try:
                result = run_in_fork(lambda: _compress(encode_state(state)))
            except OSError as error:
                self._stop_forking(error)
                return
            self._saving = asyncio.create_task(self._save_forked(result, head))
        elif encoded := _try_encoding(state):
            self._saving = asyncio.create_task(self._save_encoded(encoded, head))
        self._not_before = began + (self._now() - began) / _TIME_SHARE

    async def finish(self, state: ServerState, head: Head) -> None:
        if saving := self._unfinished():
            await saving
        if head.length > self.saved and (encoded := _try_encoding(state)):
            await self._save_encoded(encoded, head)

    def abandon(self) -> None:
        if saving := self._unfinished():
            saving.cancel()

    def _unfinished(self) -> asyncio.Task[None] | None:
        return None if self._saving is None or self._saving.done() else self._saving

    async def _save_forked(self, result: Awaitable[ForkResult], head: Head) -> None:
        try:
            body, cpu_seconds = await result
        except OSError as error:
            self._stop_forking(error)
        else:
            self._not_before += cpu_seconds / _FORK_TIME_SHARE
            await self._save(body, head)

    def _stop_forking(self, error: OSError) -> None:
        self._forks, self._unsaved = False, self._every
        log.warning("Could not fork for a checkpoint: %s. Bids will now wait for each one", error)

    async def _save_encoded(self, encoded: bytes, head: Head) -> None:
        await self._save(await asyncio.to_thread(_compress, encoded), head)

    async def _save(self, body: bytes, head: Head) -> None:
        header = msgspec.json.encode(_Header(CHECKPOINT_FORMAT, head.length, head.digest.hex()))
        try:
            await self._journal.save_checkpoint(head.length, data := header + b"\n" + body)
            self.saved = head.length
            text = "Saved a checkpoint of %d records, in %d kB; the journal's hash is %s"
            log.info(text, head.length, len(data) // 1000, head.digest.hex())
        except JournalError as error:
            log.warning("Could not save a checkpoint: %s", error)


def encode_state(state: ServerState) -> bytes:
    return encode_parts(state.parts())


def _try_encoding(state: ServerState) -> bytes | None:
    """A market can trade without a checkpoint, so no fault in making one may stop it."""
    try:
        return encode_state(state)
    except Exception:
        log.exception("Could not make a checkpoint")
        return None


def _compress(encoded: bytes) -> bytes:
    return zlib.compress(encoded, 1)


async def load_checkpoint(
    journal: Journal, state: ServerState, source: Journal | None = None
) -> Head | None:
    """Bring a new state to the journal's checkpoint, or to that of an earlier copy, its `source`.

    Raises BadRecord if the journal has lost or changed the last record that the checkpoint covers.
    Otherwise it raises UnusableCheckpoint, and the state is then of no use.
    """
    source = source or journal
    if (data := await source.checkpoint()) is None:
        return None
    first, _, body = data.partition(b"\n")
    place = f"{source.name}: its checkpoint"
    try:
        header = msgspec.json.decode(first, type=_Header)
        head = Head(header.records, bytes.fromhex(header.journal_hash))
    except ValueError as error:
        raise UnusableCheckpoint(f"{place} is damaged: {error}") from None
    if (count := await journal.count()) < head.length:
        reason = f"is missing: the checkpoint has {head.length} records"
        raise BadRecord(journal.name, count, reason)
    if (await journal.record(head.length - 1))[:DIGEST_BYTES] != head.digest:
        raise BadRecord(journal.name, head.length - 1, "is not the one that the checkpoint follows")
    if header.format != CHECKPOINT_FORMAT:
        which = "an earlier" if header.format < CHECKPOINT_FORMAT else "a later"
        raise OtherFormat(f"{place} is in the format of {which} release")
    try:
        restore_parts(state.parts(), zlib.decompress(body))
    except Exception as error:
        raise UnusableCheckpoint(f"{place} is damaged: {error!r:.200}") from None
    return head
