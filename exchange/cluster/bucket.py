"""A market's bucket in JetStream's key-value store."""

from functools import partial

from nats.js.errors import KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from exchange.cluster.jetstream import Stored, Stream
from exchange.cluster.nats import Bus


class Bucket:
    def __init__(self, bus: Bus, name: str) -> None:
        self._bus = bus
        self._name = name
        # Reads go to the leader, since the store's own may come from a replica that is behind.
        self._stream = Stream(bus, f"KV_{name}", f"$KV.{name}")
        self._values = KeyValue(name, self._stream.name, f"$KV.{name}.", bus.jetstream, False)

    async def create(self) -> None:
        add = partial(self._bus.jetstream.create_key_value, bucket=self._name)
        await self._stream.create_with(lambda replicas: add(replicas=replicas))

    async def get(self, key: str) -> Stored:
        """Its `seq` is the revision. A key that was never set is empty, with revision 0."""
        return await self._stream.last(key, hurry=True) or Stored(0, b"", {})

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
