"""The real-time lines of an hour's statements, while they are worked out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.window import apportion, rounded
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, interval_start
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, MILLICENTS_PER_USD
from exchange.protocol.services import ServiceName
from exchange.protocol.statements import Line, RealTimeLine, beyond_floats


class Item(NamedTuple):
    """Whose line of a statement it is, and what it is for."""

    participant: str
    line: RealTimeLine
    resource: str | None = None
    zone: str | None = None
    service: ServiceName | None = None
    region: str | None = None
    interval: int | None = None


class Entry(NamedTuple):
    """The amounts of one line. `energy` is in kW for one interval each, so that a sixth of an hour
    stays whole."""

    millicents: int = 0
    energy: int | None = None
    cents: int | None = None
    estimated: bool = False


def priced(energy: int, cents: int, estimated: bool = False) -> Entry:
    return Entry(rounded(energy * cents, INTERVALS_PER_HOUR), energy, cents, estimated)


class Entries(dict[Item, Entry]):
    """The amounts of an hour's lines, by item."""

    def add(self, item: Item, entry: Entry) -> None:
        if earlier := self.get(item):
            energy = (earlier.energy or 0) + (entry.energy or 0)
            estimated = earlier.estimated or entry.estimated
            entry = Entry(earlier.millicents + entry.millicents, energy, None, estimated)
        self[item] = entry

    def total(self) -> int:
        return sum(entry.millicents for entry in self.values())

    def spread(self, millicents: int, line: RealTimeLine, weights: Mapping[str, int]) -> None:
        """Pro rata, or all to the exchange if nobody has any weight."""
        for participant, part in apportion(millicents, +Counter(weights) or {EXCHANGE: 1}).items():
            if part:
                self.add(Item(participant, line), Entry(part))

    def changes_from(self, earlier: "Entries") -> Iterator[tuple[Item, Entry]]:
        for item in {**earlier, **self}:
            before, now = earlier.get(item), self.get(item, Entry())
            if before is None:
                yield item, now
            elif before != now:
                has_energy = (now.energy, before.energy) != (None, None)
                energy = (now.energy or 0) - (before.energy or 0) if has_energy else None
                cents = now.cents if before.cents == now.cents else None
                yield item, Entry(now.millicents - before.millicents, energy, cents, now.estimated)


def as_line(item: Item, entry: Entry) -> Line:
    return Line(
        item.line,
        entry.millicents / MILLICENTS_PER_USD,
        None if entry.energy is None else round(entry.energy / INTERVALS_PER_HOUR / KW_PER_MW, 6),
        None if entry.cents is None else entry.cents / CENTS_PER_USD,
        item.resource,
        item.zone,
        item.service,
        item.region,
        None if item.interval is None else interval_start(item.interval),
        estimated=entry.estimated,
        millicents=beyond_floats(entry.millicents),
    )
