"""Tokens' hashes in JetStream, as a stream of changes that the engine keeps a copy of."""

import asyncio
from collections.abc import Mapping

import msgspec
from msgspec import Struct

from exchange.cluster.jetstream import Stream, StreamMessage
from exchange.journal.records import Interrupted, JournalError
from exchange.journal.tokens import Identity
from exchange.protocol.messages import Refused, Role

_LOOK_UP_SECONDS = 2


class _Change(Struct, omit_defaults=True):
    """The issue of a participant's token or, with no `role`, its revocation."""

    participant: str
    role: Role | None = None
    sha256: bytes = b""

    @property
    def identity(self) -> Identity | None:
        return Identity(self.participant, self.role, self.sha256) if self.role else None


class NatsTokens:
    """A `TokenStore` in JetStream."""

    def __init__(self, stream: Stream, name: str) -> None:
        self._stream = stream
        self._name = name
        self._by_name: dict[str, Identity] = {}
        self._by_digest: dict[bytes, Identity] = {}
        self._in_order: Mapping[str, Identity] | None = None
        self._seq = self._readings = 0
        self._reading = asyncio.Lock()

    async def put(self, identity: Identity) -> None:
        await self._write(_Change(*identity[:3]))

    async def delete(self, participant: str) -> None:
        await self._write(_Change(participant))

    async def holder(self, participant: str) -> Identity | None:
        stored = await self._stream.last(_key(participant))
        return stored and self._change(stored, stored.seq).identity

    async def owner(self, digest: bytes) -> Identity | None:
        """Known tokens work while NATS elects a leader. One that has just been revoked does too,
        for as long as its open connections do."""
        if digest not in self._by_digest:
            try:
                async with asyncio.timeout(_LOOK_UP_SECONDS):
                    await self._read()
            except (TimeoutError, Interrupted):
                raise Refused("unavailable", None, "tokens cannot be checked just now") from None
        return self._by_digest.get(digest)

    async def holders(self) -> Mapping[str, Identity]:
        await self._read()
        if self._in_order is None:
            self._in_order = dict(sorted(self._by_name.items()))
        return self._in_order

    async def _read(self) -> None:
        asked_at = self._readings
        async with self._reading:
            # Those who wait share a reading, if it began after they asked.
            if self._readings > asked_at + 1:
                return
            async for stored in self._stream.between(self._seq + 1, await self._stream.length()):
                change = self._change(stored, self._seq + 1)
                if earlier := self._by_name.pop(change.participant, None):
                    del self._by_digest[earlier.digest]
                if identity := change.identity:
                    self._by_name[change.participant] = self._by_digest[identity.digest] = identity
                self._seq, self._in_order = self._seq + 1, None
            self._readings += 1

    async def _write(self, change: _Change) -> None:
        # Under a number, so that a write which is sent again cannot bring an old token back.
        key, data = _key(change.participant), msgspec.json.encode(change)
        while not await self._stream.append(await self._stream.length() + 1, key, data, {}):
            pass

    def _change(self, stored: StreamMessage | None, seq: int) -> _Change:
        try:
            return msgspec.json.decode(stored.data if stored else b"", type=_Change)
        except msgspec.DecodeError:
            place = f"{self._stream.name}, message {seq}"
            raise JournalError(f"{self._name}: {place} is missing or damaged") from None


def _key(participant: str) -> str:
    """A subject cannot hold every character that a name can."""
    return participant.encode().hex()
