"""Which engine leads. The lease only saves them from fighting; the journal is what is safe.

No clocks are compared. The holder writes the key again and again, and a standby takes it once it
has watched it stand still for the lease's length. Time in which NATS did not answer does not count,
since the holder could not write then either.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import msgspec
from msgspec import Struct

from exchange.cluster.address import unique_name
from exchange.cluster.jetstream import KeyValueBucket, StreamMessage
from exchange.journal.records import Interrupted, JournalError

LEASE_SECONDS = 4.0

_KEY = "lease"
_RENEWALS, _LOOKS = 5, 20
_MOST_LOOK_SECONDS, _RELEASE_SECONDS = 0.2, 2


class _Holder(Struct):
    """The lease's stored value: the engine that has it, and its length."""

    engine: str = ""
    seconds: float = 0.0


class Lease:
    """One engine's claim to lead, for one term. `on_loss` is told why that has to end."""

    def __init__(self, bucket: KeyValueBucket, seconds: float = LEASE_SECONDS) -> None:
        self.engine = unique_name()
        self.on_loss: Callable[[Exception], None] = lambda error: None
        self._bucket = bucket
        self._seconds = seconds
        self._value = msgspec.json.encode(_Holder(self.engine, seconds))
        self._now = asyncio.get_running_loop().time
        self._revision, self._sure_until = 0, 0.0
        self._loss: JournalError | None = None

    def is_sure(self) -> bool:
        """Whether no other engine can have taken it yet."""
        return self._now() < self._sure_until

    async def confirm(self) -> None:
        """Return once it `is_sure`. Raises JournalError if it has been lost."""
        while not self.is_sure():
            if self._loss is not None:
                raise self._loss
            await asyncio.sleep(_MOST_LOOK_SECONDS)

    async def take(self, on_waiting: Callable[[str], None]) -> None:
        """Wait until the lease is free, and take it. `on_waiting` is told of each other holder."""
        seen, name, still_seconds, looked_at = None, "", 0.0, self._now()
        while True:
            holder = _holder(found := await self._bucket.get(_KEY))
            pause = min(holder.seconds / _LOOKS, _MOST_LOOK_SECONDS)
            passed, looked_at = min(self._now() - looked_at, 2 * pause), self._now()
            still_seconds, seen = (still_seconds + passed if found == seen else 0.0), found
            if holder.engine == self.engine or still_seconds >= holder.seconds:
                self._revision = found.seq
                if await self._write():
                    return
            elif holder.engine != name:
                on_waiting(name := holder.engine)
            await asyncio.sleep(pause)

    @asynccontextmanager
    async def kept(self) -> AsyncIterator[None]:
        """Renew a lease that was taken, and give it up afterwards so that no standby need wait."""
        keeping = asyncio.create_task(self._keep())
        try:
            yield
        finally:
            keeping.cancel()
            await asyncio.wait([keeping])
            self._sure_until = 0.0
            with suppress(JournalError, TimeoutError):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    while (found := await self._bucket.get(_KEY)).data == self._value:
                        await self._bucket.update(_KEY, b"", found.seq)

    async def _keep(self) -> None:
        try:
            while True:
                await asyncio.sleep(self._seconds / _RENEWALS)
                while not await self._write():
                    if (found := await self._bucket.get(_KEY)).data != self._value:
                        taker = _holder(found).engine or "another engine"
                        raise Interrupted(f"{taker} has taken the lease")
                    self._revision = found.seq
        except JournalError as error:
            self._sure_until, self._loss = 0.0, error
            self.on_loss(error)

    async def _write(self) -> bool:
        began = self._now()
        if (revision := await self._bucket.update(_KEY, self._value, self._revision)) is None:
            return False
        self._revision, self._sure_until = revision, began + self._seconds
        return True


def _holder(stored: StreamMessage) -> _Holder:
    try:
        return msgspec.json.decode(stored.data, type=_Holder)
    except msgspec.DecodeError:
        return _Holder()
