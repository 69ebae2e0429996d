"""A market's streams and its bucket in JetStream.

Messages are fetched by number from the stream's leader. A consumer would be quicker, but it has a
leader of its own to lose, and running the records again takes far longer than fetching them.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

from nats.js import api
from nats.js.errors import APIError, KeyWrongLastSequenceError, NotFoundError
from nats.js.kv import KeyValue

from exchange.cluster.nats import RETRY_SECONDS, NatsConnection, NotYet
from exchange.journal.records import JournalError

REPLICAS = 3

_AT_ONCE = 16
_LAG_TRIES = 5
# A write that is sent twice is refused the second time, but costs the cluster as much.
_ACK_SECONDS = 0.5
# JetStream's codes.
_NO_STREAM, _NO_MESSAGE, _NOT_CLUSTERED, _NAME_IN_USE = 10059, 10037, 10074, 10058
_WRONG_SEQUENCE = 10071, 10164

T = TypeVar("T")


class StreamMessage(NamedTuple):
    """A stored message, with its number in the stream."""

    seq: int
    data: bytes
    headers: Mapping[str, str]


class NoStream(JournalError):
    """The error for a stream that does not exist."""


class Stream:
    """A JetStream stream. Each message's subject is `subject` and then a key."""

    def __init__(self, bus: NatsConnection, name: str, subject: str) -> None:
        self.name = name
        self._bus = bus
        self._subject = subject

    async def create(self, *, is_permanent: bool) -> None:
        """One that exists stays as it is."""
        config = api.StreamConfig(
            name=self.name,
            subjects=[f"{self._subject}.>"],
            storage=api.StorageType.FILE,
            discard=api.DiscardPolicy.NEW,
            deny_delete=is_permanent,
            deny_purge=is_permanent,
        )
        await self.create_with(lambda n: self._bus.jetstream.add_stream(config, num_replicas=n))

    async def create_with(self, add: Callable[[int], Awaitable[object]]) -> None:
        """`add` is given the number of replicas."""

        async def attempt() -> None:
            for replicas in (REPLICAS, 1):
                try:
                    await add(replicas)
                    return
                except APIError as error:
                    if error.err_code == _NAME_IN_USE:
                        return
                    if error.err_code != _NOT_CLUSTERED:
                        raise

        try:
            await self.last()
        except NoStream:
            await self._bus.ask(attempt)

    async def replicas(self) -> int:
        info = await self._bus.ask(partial(self._bus.jetstream.stream_info, self.name))
        return info.config.num_replicas or 1

    async def last(self, key: str = ">", *, hurry: bool = False) -> StreamMessage | None:
        return await self._bus.ask(partial(self._get, None, key), hurry=hurry)

    async def length(self) -> int:
        return last.seq if (last := await self.last()) else 0

    async def at(self, seq: int) -> StreamMessage | None:
        """Fetch a message that is known to be stored. A new leader may have yet to apply it."""
        for _ in range(_LAG_TRIES):
            if found := await self._bus.ask(partial(self._get, seq)):
                return found
            await asyncio.sleep(RETRY_SECONDS)
        return None

    async def between(self, first: int, last: int) -> AsyncIterator[StreamMessage | None]:
        for start in range(first, last + 1, _AT_ONCE):
            wanted = range(start, min(start + _AT_ONCE, last + 1))
            for stored in await asyncio.gather(*map(self.at, wanted)):
                yield stored

    async def put(self, key: str, data: bytes) -> int:
        """It may be stored more than once. Return the number of one copy."""
        publish = partial(self._bus.jetstream.publish, f"{self._subject}.{key}", data)
        return (await self._bus.ask(publish)).seq

    async def append(self, seq: int, key: str, data: bytes, headers: Mapping[str, str]) -> bool:
        """Store it once, under this number. Return False if another writer has taken that."""
        headers = {**headers, api.Header.EXPECTED_LAST_SEQUENCE.value: str(seq - 1)}
        now, sent_at = asyncio.get_running_loop().time, None

        async def attempt() -> bool:
            nonlocal sent_at
            if sent_at is not None:
                # The last attempt may have been stored, and only its acknowledgement lost.
                if found := await self._get(seq):
                    return found.data == data
                if now() < sent_at + _ACK_SECONDS:
                    raise NotYet
            sent_at = now()
            try:
                await self._bus.jetstream.publish(f"{self._subject}.{key}", data, headers=headers)
            except APIError as error:
                if error.err_code in _WRONG_SEQUENCE:
                    raise NotYet(error.description) from None
                raise
            return True

        return await self._bus.ask(attempt, hurry=True)

    async def put_parts(self, key: str, data: bytes) -> tuple[int, int]:
        """Return the first's number, and how many there are."""
        seqs = [await self.put(f"{key}.{i}", x) for i, x in enumerate(self._bus.split(data))]
        return seqs[0], len(seqs)

    async def join_parts(self, key: str, count: int) -> bytes | None:
        parts = []
        for i in range(count):
            if (part := await self.last(f"{key}.{i}")) is None:
                return None
            parts.append(part.data)
        return b"".join(parts)

    async def purge_before(self, seq: int) -> None:
        await self._bus.ask(partial(self._bus.jetstream.purge_stream, self.name, seq=seq))

    async def _get(self, seq: int | None, key: str | None = None) -> StreamMessage | None:
        try:
            subject = key and f"{self._subject}.{key}"
            found = await self._bus.jetstream.get_msg(self.name, seq, subject)
        except NotFoundError as error:
            if error.err_code == _NO_STREAM:
                raise NoStream(f"{self._bus.address}: has no stream {self.name}") from None
            if error.err_code == _NO_MESSAGE:
                return None
            raise
        return StreamMessage(found.seq or 0, found.data or b"", found.headers or {})


class KeyValueBucket:
    """A JetStream bucket, whose keys are updated only from a known revision."""

    def __init__(self, bus: NatsConnection, name: str) -> None:
        self._bus = bus
        self._name = name
        # Reads go to the leader, since the store's own may come from a replica that is behind.
        self._stream = Stream(bus, f"KV_{name}", f"$KV.{name}")
        self._values = KeyValue(name, self._stream.name, f"$KV.{name}.", bus.jetstream, False)

    async def create(self) -> None:
        add = partial(self._bus.jetstream.create_key_value, bucket=self._name)
        await self._stream.create_with(lambda replicas: add(replicas=replicas))

    async def get(self, key: str) -> StreamMessage:
        """Its `seq` is the revision. A key that was never set is empty, with revision 0."""
        return await self._stream.last(key, hurry=True) or StreamMessage(0, b"", {})

    async def update(self, key: str, value: bytes, revision: int) -> int | None:
        """The new revision, or None if the key has moved on from that one. An attempt whose answer
        was lost may be what moved it."""

        async def attempt() -> int | None:
            try:
                return await self._values.update(key, value, revision)
            except KeyWrongLastSequenceError:
                return None

        return await self._bus.ask(attempt, hurry=True)

    async def set(self, key: str, value: bytes) -> None:
        while (found := await self.get(key)).data != value:
            await self.update(key, value, found.seq)
