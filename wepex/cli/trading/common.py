"""What the trader's commands share."""

import json
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from msgspec import Struct, to_builtins

from clients.blocking import BlockingClient
from clients.portfolio import Ticket
from exchange.protocol.base.names import hint
from exchange.protocol.requests import Bid
from replay.io.errors import InputError, caution
from replay.io.tables import fold
from replay.io.tables.output import aligned
from replay.records.statements import leg_cells
from wepex.cli.common.options import token_from_environment
from wepex.cli.trading.bid_sheet import local


def signed_in(url: str) -> BlockingClient:
    client = BlockingClient(url, token_from_environment())
    if client.role != "trader":
        client.close()
        raise InputError(f"WEPEX_TOKEN is an {client.role}'s, and this needs a trader's")
    print_halts(client)
    return client


def known_zone(name: str, zones: Sequence[str]) -> str:
    if not (alike := [zone for zone in zones if fold(zone) == fold(name)]):
        raise InputError(f"there is no zone {name!r}; {hint(name, zones)}")
    return alike[0]


def print_halts(client: BlockingClient) -> None:
    for halt in client.halts:
        reason = f": {halt.reason}" if halt.reason else ""
        caution("%s is halted%s", halt.participant or "The market", reason)


def amount(value: float) -> str:
    return f"{round(value, 3) + 0.0:,.12g}"


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], names: int) -> None:
    """The first `names` columns are text, and the rest numbers."""
    print(*aligned([headings, *rows], [i >= names for i in range(len(headings))]), sep="\n")


class BidFacts(Struct):
    """A bid and its outcome, as the commands print them."""

    id: str
    bid: str
    hour: datetime
    mw: list[float]
    limit: list[float] | None
    status: str
    filled_mwh: float
    mean_price: float | None


def bid_facts(ticket: Ticket) -> BidFacts:
    bid = ticket.bid
    assert isinstance(bid, Bid)
    mw = bid.mw if isinstance(bid.mw, list) else [bid.mw]
    limits = bid.price if isinstance(bid.price, list) else [bid.price] * len(mw)
    usd = sum(x * y for fill in ticket.fills for x, y in zip(fill.mw, fill.price, strict=True))
    return BidFacts(
        bid.id,
        ", ".join(" ".join(map(str, leg_cells(leg)[1:3])) for leg in bid.legs),
        bid.hour,
        mw,
        [x for x in limits if isinstance(x, float)] or None,
        ticket.status,
        ticket.filled_mwh,
        round(usd / ticket.filled_mwh, 4) if ticket.fills else None,
    )


def print_json(**found: object) -> None:
    print(json.dumps(to_builtins(found)))


def print_bids(bids: Sequence[BidFacts], timezone: ZoneInfo, with_fills: bool = True) -> None:
    rows = []
    for facts in bids:
        limits = [x for x, mw in zip(facts.limit or (), facts.mw, strict=False) if mw]
        ends = dict.fromkeys(f"{x:,.2f}" for x in (min(limits), max(limits))) if limits else ["-"]
        mean = "-" if facts.mean_price is None else f"{facts.mean_price:,.2f}"
        when, mwh = local(facts.hour, timezone), amount(sum(facts.mw))
        terms = facts.id, facts.bid, when, facts.status, str(len(facts.mw)), mwh, " to ".join(ends)
        rows.append((*terms, *(amount(facts.filled_mwh), mean) * with_fills))
    headings = "Id", "Bid", "From", "Status", "Hours", "MWh", "Limit"
    print_table((*headings, *("Filled", "$/MWh") * with_fills), rows, 4)
