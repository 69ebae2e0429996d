"""The lines of an hour's statements that come from trading before its close."""

from collections import Counter, defaultdict

from exchange.core.accounts.fill_trace import Heading
from exchange.core.accounts.ledger import CLEARING, RESERVES
from exchange.core.forward.state import ForwardState
from exchange.core.reserves.awards import Awards
from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD
from exchange.protocol.statements import Line, beyond_floats


def forward_lines(forward: ForwardState, awards: Awards) -> dict[str, list[Line]]:
    """By participant, for the first open hour. Call it once, as that hour closes."""
    booking = forward.booking
    millicents: Counter[tuple[str, Heading]] = Counter()
    for (who, name), amount in booking.ledger.open.first_hour().items():
        if name != "capacity" and who not in (CLEARING, RESERVES):
            millicents[who, (name,)] = amount
    for (who, product), amount in awards.cash.first_hour().items():
        millicents[who, ("capacity", product.resource, product.service)] += amount

    kw: Counter[tuple[str, Heading]] = Counter()
    for (who, _), bought_kw in booking.positions.first_hour().items():
        kw[who, ("energy",)] -= bought_kw
    for product, award in awards:
        owner = forward.registry.resources[product.resource].participant
        kw[owner, ("capacity", product.resource, product.service)] += int(award.kw[0])
    recalled_cash = awards.recalled_cash.first_hour()
    for (who, product), recalled_kw in awards.recalled_kw.first_hour().items():
        what, repaid = (product.resource, product.service), recalled_cash.get((who, product), 0)
        for table, amount in ((kw, recalled_kw), (millicents, repaid)):
            table[who, ("capacity", *what)] += amount
            table[who, ("recall", *what)] -= amount

    sources = booking.trace.take_first_hour()
    lines: defaultdict[str, list[Line]] = defaultdict(list)
    for key in sorted({*millicents, *sources}):
        (who, heading), (fills, ids) = key, sources[key]
        resource, service = heading[1:] if len(heading) > 1 else (None, None)
        if millicents[key] or heading[0] != "fees":
            line = Line(
                heading[0],
                millicents[key] / MILLICENTS_PER_USD,
                kw[key] / KW_PER_MW if heading[0] in ("energy", "capacity", "recall") else None,
                resource=resource,
                service=service,
                fills=tuple(sorted(fills)),
                ids=tuple(ids),
                millicents=beyond_floats(millicents[key]),
            )
            lines[who].append(line)
    return lines
