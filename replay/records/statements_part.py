"""Statements as tables: their lines and their totals."""

from collections import Counter
from collections.abc import Iterable, Iterator

from exchange.protocol.base.hours import hour_name
from exchange.protocol.base.units import MILLICENTS_PER_USD
from exchange.protocol.statements import LINE_NAMES, Statement
from replay.io.tables.output import Cell

LINE_HEADER = [
    *("participant", "hour", "version", "line", "resource", "zone", "service", "region", "time"),
    *("mwh", "price", "usd", "estimated", "fills", "ids"),
]


def line_rows(statements: Iterable[Statement]) -> Iterator[list[Cell]]:
    for statement in statements:
        heading: list[Cell] = [statement.participant, hour_name(statement.hour), statement.version]
        for x in statement.lines:
            yield [
                *(*heading, x.line, x.resource, x.zone, x.service, x.region),
                *(
                    hour_name(x.time) if x.time else None,
                    x.mwh,
                    x.price,
                    money(x.exact_millicents),
                ),
                *(
                    "yes" if x.estimated else None,
                    " ".join(f"#{number}" for number in x.fills),
                    "; ".join(x.ids),
                ),
            ]


def money(millicents: int) -> str:
    """Exact, so that a column of them adds up to what the ledger holds."""
    dollars, rest = divmod(abs(millicents), MILLICENTS_PER_USD)
    return f"{'-' * (millicents < 0)}{dollars}.{rest:05}".rstrip("0").rstrip(".")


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
