from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.common.options import DEFAULT_URL, Json, Url

_HOURS_SHOWN = 24


def prices(
    zones: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ZONE]...", help="The zones to show; by default all."),
    ] = None,
    hours: Annotated[
        int | None,
        typer.Option(min=1, help="How many hours; by default 24, or all in CSV or JSON."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV file.")] = None,
    url: Url = DEFAULT_URL,
    as_json: Json = False,
) -> None:
    """Show a running exchange's posted prices. A public one needs no token."""
    from clients.blocking import BlockingClient
    from exchange.protocol.requests import Energy
    from replay.io.tables.output import write_table
    from wepex.cli.trading.bid_sheet import local
    from wepex.cli.trading.common import known_zone, print_halts, print_json, print_table

    with BlockingClient(url) as client:
        market, timezone = client.market, client.timezone
        print_halts(client)
    names = [known_zone(zone, market.zones) for zone in zones] if zones else market.zones
    shown = market.hours[: hours or (None if out or as_json else _HOURS_SHOWN)]
    exists = {zone: market.can_trade((Energy("buy", zone),)) for zone in names}
    posted = {
        zone: [
            float(market.prices(zone)[i]) if exists[zone][i] else None for i in range(len(shown))
        ]
        for zone in names
    }
    rows = list(zip(shown, zip(*posted.values(), strict=True), strict=True))
    if out is not None:
        dated = ([x.astimezone(timezone).isoformat(timespec="minutes"), *row] for x, row in rows)
        write_table(out, ["hour", *posted], dated)
    if as_json:
        print_json(time=market.time, timezone=timezone.key, hours=shown, prices=posted)
    elif out is None:
        cells = [
            (local(hour, timezone), *("-" if x is None else f"{x:,.2f}" for x in row))
            for hour, row in rows
        ]
        print_table(["Hour ($/MWh)", *posted], cells, 1)
        if not hours and len(shown) < market.rules.horizon_hours:
            print(f"--hours {market.rules.horizon_hours} shows all that are open")
