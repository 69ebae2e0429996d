"""A journal's statements and fills, read without running its market, and their tables."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from exchange.journal.records import recorded_messages
from exchange.protocol.base.hours import HOUR, hour_name
from exchange.protocol.base.names import pair_name
from exchange.protocol.base.units import MILLICENTS_PER_USD
from exchange.protocol.messages import Fill
from exchange.protocol.requests import Energy, Leg, Service
from exchange.protocol.services import market_name
from exchange.protocol.statements import LINE_NAMES, Statement
from replay.io.tables.output import Cell
from replay.records.stores import StoreAddress, open_store

FILL_HEADER = [
    "participant",
    "hour",
    "fill",
    "id",
    "product",
    "side",
    "market",
    "resource",
    "mw",
    "price",
]
LINE_HEADER = [
    *("participant", "hour", "version", "line", "resource", "zone", "service", "region", "time"),
    *("mwh", "price", "usd", "estimated", "fills", "ids"),
]


@dataclass
class Archive:
    """Some statements and their fills. `participants` are all with a statement, wanted or not."""

    statements: list[Statement] = field(default_factory=list)
    fills: dict[tuple[str, int], Fill] = field(default_factory=dict)
    participants: set[str] = field(default_factory=set)

    def fill_rows(self) -> Iterator[list[Cell]]:
        """Each leg of each fill that the statements name, in the statement's hour."""
        for statement in self.statements:
            who, hour = statement.participant, statement.hour
            for number in sorted({number for line in statement.lines for number in line.fills}):
                fill = self.fills[who, number]
                yield from leg_rows(who, fill, (hour - fill.hour) // HOUR)


def leg_rows(participant: str, fill: Fill, column: int) -> Iterator[list[Cell]]:
    """A row for each leg of the fill, in the hour at index `column` of its strip."""
    heading = [participant, hour_name(fill.hour + column * HOUR), f"#{fill.number}", fill.id]
    for leg, prices in zip(fill.legs, fill.leg_prices or [fill.price], strict=True):
        yield [*heading, *leg_cells(leg), fill.mw[column], prices[column]]


def leg_cells(leg: Leg) -> list[Cell]:
    """Its product, side, market and resource."""
    if isinstance(leg, Energy):
        return ["energy", leg.side, leg.zone, None]
    if isinstance(leg, Service):
        product = "self-provision" if leg.self_provided else "service"
        return [product, leg.side, market_name(leg.service, leg.region), leg.resource]
    return ["transmission", "buy", pair_name(leg.source, leg.sink), None]


async def read_archive(
    address: StoreAddress,
    participant: str | None,
    is_wanted: Callable[[datetime], bool],
    with_fills: bool,
) -> Archive:
    archive, kinds = Archive(), ("statement", "fill") if with_fills else ("statement",)
    async with open_store(address) as (journal, _):
        async for who, message in recorded_messages(journal, kinds):
            if isinstance(message, Statement):
                archive.participants.add(who)
                if participant in (None, who) and is_wanted(message.hour):
                    archive.statements.append(message)
            elif isinstance(message, Fill) and participant in (None, who):
                archive.fills[who, message.number] = message
    archive.statements.sort(key=lambda x: (x.hour, x.participant, x.version))
    return archive


def line_rows(statements: Iterable[Statement]) -> Iterator[list[Cell]]:
    for statement in statements:
        heading: list[Cell] = [statement.participant, hour_name(statement.hour), statement.version]
        for x in statement.lines:
            time = hour_name(x.time) if x.time else None
            subject = [x.line, x.resource, x.zone, x.service, x.region, time]
            amounts = [x.mwh, x.price, money(x.exact_millicents), "yes" if x.estimated else None]
            fills = " ".join(f"#{number}" for number in x.fills)
            yield [*heading, *subject, *amounts, fills, "; ".join(x.ids)]


def money(millicents: int) -> str:
    """Dollars written exactly, so that a column of them adds up to what the ledger holds."""
    dollars, fraction = divmod(abs(millicents), MILLICENTS_PER_USD)
    return f"{'-' * (millicents < 0)}{dollars}.{fraction:05}".rstrip("0").rstrip(".")


def invoices(statements: Iterable[Statement]) -> dict[str, dict[str, int]]:
    """Millicents by participant and line, over all hours and versions, and then their `total`."""
    totals: dict[str, Counter[str]] = {}
    for statement in statements:
        own = totals.setdefault(statement.participant, Counter())
        for line in statement.lines:
            own[line.line] += line.exact_millicents
    return {
        who: {x: own[x] for x in LINE_NAMES if own[x]} | {"total": own.total()}
        for who, own in sorted(totals.items())
    }


def invoice_rows(statements: Iterable[Statement]) -> Iterator[list[Cell]]:
    for participant, lines in invoices(statements).items():
        for line, millicents in lines.items():
            yield [participant, line, money(millicents)]
