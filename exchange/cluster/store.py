"""All that JetStream holds of one market."""

from collections.abc import Callable

from exchange.cluster.jetstream import KeyValueBucket, NoStream, Stream
from exchange.cluster.journal import NatsJournal
from exchange.cluster.nats import NatsConnection
from exchange.cluster.tokens import NatsTokens
from exchange.journal.copying import MarketStore, check_chain, copy_market
from exchange.journal.records import DIGEST_BYTES, Head, JournalError

NATS_FORMAT = b"1"


class NatsStore:
    """A market's journal, tokens and bucket on NATS."""

    def __init__(self, bus: NatsConnection) -> None:
        self.bus = bus
        address = bus.address
        self._streams = streams = {
            kind: Stream(bus, f"wepex_{address.market}_{kind}", address.subject(kind))
            for kind in ("journal", "parts", "snapshots", "tokens")
        }
        self.journal = NatsJournal(bus, streams["journal"], streams["parts"], streams["snapshots"])
        self.tokens = NatsTokens(streams["tokens"], str(address))
        self.bucket = KeyValueBucket(bus, f"wepex_{address.market}")

    async def open(self, *, create: bool) -> None:
        await (self._create() if create else self._check_format())
        if (await self.bucket.get("moving")).data:
            reason = "a database is being moved into it; if that was cut short, run it again"
            raise JournalError(f"{self.bus.address}: {reason}")

    async def replicas(self) -> int:
        return await self._streams["journal"].replicas()

    async def move_in(self, source: MarketStore, advance: Callable[[int], None]) -> Head:
        """Nothing can open the market until all of it is here, and has been read back. A move that
        was cut short goes on from where it stopped."""
        head = await check_chain(source.journal)
        if not head.length:
            raise JournalError(f"{source.journal.name}: holds no market yet")
        await self._create()
        mark = (await source.journal.record(0))[:DIGEST_BYTES].hex().encode()
        moving, count = (await self.bucket.get("moving")).data, await self.journal.count()
        if count and not (
            moving == mark
            and count <= head.length
            and await self.journal.record(count - 1) == await source.journal.record(count - 1)
        ):
            reason = "already holds a market; a new one needs another name, as in URL/NAME"
            raise JournalError(f"{self.bus.address}: {reason}")
        await self.bucket.set("moving", mark)
        await copy_market(source, MarketStore(self.journal, self.tokens), advance)
        if await check_chain(self.journal) != head:
            raise JournalError(f"{self.bus.address}: differs from {source.journal.name}")
        await self.bucket.set("moving", b"")
        return head

    async def _create(self) -> None:
        await self.bucket.create()
        # The format is set last, so that it stands for the rest.
        if not (await self.bucket.get("format")).data:
            for kind, stream in self._streams.items():
                await stream.create(is_permanent=kind != "snapshots")
            await self.bucket.set("format", NATS_FORMAT)
        await self._check_format()

    async def _check_format(self) -> None:
        try:
            version = (await self.bucket.get("format")).data
        except NoStream:
            version = b""
        if not version:
            reason = "there is no such market; `wepex serve --nats` creates one"
            raise JournalError(f"{self.bus.address}: {reason}")
        if version != NATS_FORMAT:
            shown = version.decode(errors="replace")
            raise JournalError(f"{self.bus.address}: has format {shown}, which needs a later wepex")
