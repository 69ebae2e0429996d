import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from replay.io.errors import InputError, caution
from wepex.cli.common.options import DEFAULT_URL, Json, Url, naming_flags, read_time
from wepex.cli.common.table_options import reads_dated_tables

if TYPE_CHECKING:
    from clients.blocking import BlockingClient
    from clients.portfolio import Ticket
    from clients.view import MarketView
    from replay.io.tables import Conventions
    from wepex.cli.trading.bid_risk import BidRisk
    from wepex.cli.trading.bid_sheet import SheetStrip
    from wepex.cli.trading.common import BidFacts


# The parser takes -2.5 for a run of short options, so those are what must catch it.
Negative = Annotated[bool, typer.Option(*(f"-{x}" for x in "0123456789."), hidden=True)]


@reads_dated_tables
def bid(
    side: Annotated[
        Literal["buy", "sell"] | None,
        typer.Argument(case_sensitive=False, help="Whether to buy or to sell."),
    ] = None,
    zone: Annotated[str | None, typer.Argument(help="The zone to trade in.")] = None,
    mw: Annotated[list[float] | None, typer.Argument(help="The MW, or one for each hour.")] = None,
    hour: Annotated[
        str | None, typer.Option(help="The first hour, in market time; by default the first open.")
    ] = None,
    hours: Annotated[int, typer.Option(min=1, max=744, help="How many hours have this MW.")] = 1,
    limit: Annotated[
        float | None, typer.Option(help="The worst $/MWh that you take; by default any.")
    ] = None,
    posted: Annotated[
        bool, typer.Option("--posted", help="Bid at the posted prices, for this round only.")
    ] = False,
    all_or_none: Annotated[
        bool, typer.Option("--all-or-none", help="Fill each strip in full or not at all.")
    ] = False,
    file: Annotated[
        Path | None,
        typer.Option(help="A table of hour, and either a column a zone, or mw, zone, side, price."),
    ] = None,
    wait: Annotated[float, typer.Option(min=0, max=86_400, help="Seconds to wait for fills.")] = 2,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the bids; send none.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before a bid far beyond your resources.")
    ] = False,
    url: Url = DEFAULT_URL,
    as_json: Json = False,
    is_negative: Negative = False,
    *,
    conventions: "Conventions",
) -> None:
    """Bid for an hour or a strip, or for a week's quantities from a spreadsheet."""
    from msgspec.structs import replace

    from exchange.protocol.requests import Energy
    from wepex.cli.trading.bid_risk import BidRisk
    from wepex.cli.trading.bid_sheet import SheetStrip, check_strip, read_bid_sheet
    from wepex.cli.trading.common import bid_facts, known_zone, print_bids, print_json, signed_in

    if is_negative:
        raise InputError("MW: cannot be negative; buy or sell says which way a bid goes")
    if file is None and not (side and zone and mw):
        raise InputError("give a side, a zone and MW, as in `wepex bid buy SP15 10`, or --file")
    if file is not None and (mw or hour or hours > 1):
        raise InputError("--file has the hours and the MW, so the command takes neither")
    if mw and len(mw) > 1 and hours not in (1, len(mw)):
        raise InputError(f"--hours {hours} does not go with {len(mw)} quantities")

    with signed_in(url) as client:
        market, timezone = client.market, client.timezone
        zone = zone and known_zone(zone, market.zones)
        if conventions.timezone is None:
            conventions = replace(conventions, timezone=timezone.key)
        if file is not None:
            strips = read_bid_sheet(conventions.of(file), market, timezone, side, zone, limit)
        elif side and zone and mw:
            start = market.first_hour if hour is None else read_time("--hour", hour, conventions)
            mw = mw * hours if len(mw) == 1 else mw
            limits = None if limit is None else [limit] * len(mw)
            strips = [SheetStrip(Energy(side, zone), start, mw, limits)]
            with naming_flags(mw="MW", price="--limit", hour="--hour"):
                check_strip(strips[0], market, timezone)
        if posted and any(strip.limit for strip in strips):
            raise InputError("--posted does not go with a limit")
        risk = BidRisk(client, strips, posted)
        worst_case_usd = risk.worst_case_usd
        _confirm(risk, may_ask=not (yes or dry_run))
        tickets = [] if dry_run else _send(client, strips, posted, all_or_none)
        deadline = time.monotonic() + wait
        # The bids stay open after Ctrl-C, so their ids must still be shown.
        with suppress(KeyboardInterrupt):
            for ticket in tickets:
                client.outcome(ticket, max(deadline - time.monotonic(), 0))
        if tickets and _waits_for_pre_open(client.market, strips, tickets):
            caution("A bid's hour is in its pre-open, so the bid may not fill until that ends")
    bids = _drafts(strips) if dry_run else [*map(bid_facts, tickets)]
    if as_json:
        print_json(bids=bids, worst_case_usd=worst_case_usd)
    else:
        print_bids(bids, timezone, with_fills=not dry_run)


def _confirm(risk: "BidRisk", *, may_ask: bool) -> None:
    """A script is told, and not asked."""
    print(risk.statement(), file=sys.stderr)
    for doubt in (doubts := list(risk.doubts())):
        caution("%s", doubt)
    if doubts and may_ask and sys.stdin.isatty() and not typer.confirm("Send?", err=True):
        raise InputError("nothing was sent")


def _waits_for_pre_open(
    market: "MarketView", strips: "list[SheetStrip]", tickets: "list[Ticket]"
) -> bool:
    from exchange.protocol.base.hours import HOUR

    held = {hour for hour, x in zip(market.hours, market.is_pre_open, strict=True) if x}
    return any(
        ticket.status != "filled" and strip.hour + i * HOUR in held
        for strip, ticket in zip(strips, tickets, strict=True)
        for i, mw in enumerate(strip.mw)
        if mw
    )


def _drafts(strips: "list[SheetStrip]") -> "list[BidFacts]":
    from wepex.cli.trading.common import BidFacts

    return [
        BidFacts("-", f"{leg.side} {leg.zone}", hour, mw, limit, "not sent", 0, None)
        for leg, hour, mw, limit in strips
    ]


def _send(
    client: "BlockingClient", strips: "list[SheetStrip]", posted: bool, all_or_none: bool
) -> "list[Ticket]":
    """If one is refused, those before it are withdrawn."""
    from exchange.protocol.messages import Refused
    from wepex.cli.trading.common import amount

    tickets: list[Ticket] = []
    for leg, hour, mw, limit in strips:
        is_market = limit is None and not posted
        try:
            ticket = client.bid(
                [leg], mw, hour, limit=limit, at_market=is_market, all_or_none=all_or_none
            )
        except Refused as refusal:
            client.withdraw(*tickets)
            filled = amount(sum(x.filled_mwh for x in tickets))
            undone = f". The earlier bids are withdrawn; {filled} MWh of them had filled"
            cause = "its hour " * (refusal.field == "hour") + refusal.reason
            reason = f"the bid to {leg.side} in {leg.zone} was refused: {cause}"
            raise InputError(reason + undone * bool(tickets)) from None
        tickets.append(ticket)
    return tickets
