"""A trader's positions and open bids."""

from itertools import groupby
from typing import Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import DEFAULT_URL, Json, Url


def positions(url: Url = DEFAULT_URL, as_json: Json = False) -> None:
    """Show your cash, positions and open bids."""
    from replay.streams.differences import dollars
    from wepex.cli.trading import common
    from wepex.cli.trading.bid_sheet import local

    with common.signed_in(url) as client:
        market, held_mw = client.market, client.position()
        # The rows must start at the same hour as the copy of the market.
        while client.hours[0] != market.first_hour:
            market, held_mw = client.market, client.position()
        cash_usd, profit_usd, timezone = client.cash_usd, client.profit_usd, client.timezone
        bids = [*map(common.bid_facts, client.open_bids)]
    strips = {z: mw.tolist() for z, mw in zip(market.zones, held_mw, strict=True) if mw.any()}
    if as_json:
        common.print_json(
            participant=client.name,
            cash_usd=cash_usd,
            profit_usd=profit_usd,
            first_hour=market.first_hour,
            positions_mw=strips,
            open_bids=bids,
        )
        return
    rows = []
    for zone, strip in strips.items():
        for mw, run in groupby(zip(strip, market.hours, strict=True), key=lambda x: x[0]):
            if mw and (hours := [hour for _, hour in run]):
                what = f"{'bought' if mw > 0 else 'sold'} {zone}", local(hours[0], timezone)
                rows.append((*what, str(len(hours)), common.amount(abs(mw))))
    print(f"{client.name} has {dollars(cash_usd)} in cash")
    print(f"Its profit is {dollars(profit_usd)}, with open hours at the posted prices\n")
    if rows:
        common.print_table(("Position", "From", "Hours", "MW"), rows, 2)
    print("" if rows else "No position in the open hours")
    if bids:
        common.print_bids(bids, timezone, with_fills=False)
    else:
        print("No open bid")


def cancel(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="The ids in `wepex positions`.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Withdraw all your bids.")] = False,
    url: Url = DEFAULT_URL,
    as_json: Json = False,
) -> None:
    """Withdraw what is left of some bids."""
    from exchange.protocol.base.names import hint
    from wepex.cli.trading.common import print_json, signed_in

    if everything == bool(ids):
        raise InputError("give either the ids of bids or --all")
    with signed_in(url) as client:
        tickets = {ticket.bid.id: ticket for ticket in client.open_bids}
        for bid_id in set(ids or ()) - tickets.keys():
            known = hint(bid_id, tickets) if tickets else "you have none"
            raise InputError(f"{bid_id!r} is no open bid of yours, so none is withdrawn; {known}")
        chosen = {bid_id: tickets[bid_id] for bid_id in ids or tickets}
        client.withdraw(*chosen.values())
    withdrawn = [bid_id for bid_id, ticket in chosen.items() if ticket.status == "withdrawn"]
    if as_json:
        print_json(withdrawn=withdrawn)
        return
    print(f"Bids withdrawn: {len(withdrawn):,}")
    for bid_id in chosen.keys() - withdrawn:
        print(f"{bid_id} had just ended: {chosen[bid_id].status}")
