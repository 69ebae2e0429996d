from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.options import DEFAULT_URL, Json, Url, token_from_environment

app = typer.Typer(
    help="Give an order to a running exchange, with an operator's token in WEPEX_TOKEN.",
    no_args_is_help=True,
)

Start = Annotated[
    str | None,
    typer.Option(
        "--hour", help="The first hour, as in 2026-07-23T14:00-07:00; else the first open one."
    ),
]
Length = Annotated[int | None, typer.Option(help="How many hours; else until it is cancelled.")]
Name = Annotated[str | None, typer.Option("--id", help="A name to cancel it by.")]


class Kind(StrEnum):
    physical = "physical"
    contract = "contract"


@app.command()
def derate(
    path: str,
    share: Annotated[float | None, typer.Option(help="Of its rating, as in 0.5.")] = None,
    mw: Annotated[float | None, typer.Option(help="The new limit, both ways.")] = None,
    reverse_mw: Annotated[float | None, typer.Option(help="The new reverse limit.")] = None,
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Lower a path's limits."""
    limits = {"share": share, "mw": mw, "reverse_mw": reverse_mw}
    _send(url, "derate", order_id, hour, hours=hours, path=path, **limits)


@app.command()
def outage(
    branch: str,
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Take a branch out of service."""
    _send(url, "outage", order_id, hour, hours=hours, branch=branch)


@app.command()
def must_run(
    resource: str,
    mw: Annotated[float, typer.Option(help="The least that it must generate.")],
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Require a plant to generate."""
    _send(url, "must_run", order_id, hour, hours=hours, resource=resource, mw=mw)


@app.command()
def grant(
    kind: Kind,
    participant: str,
    source: Annotated[str, typer.Option("--from", help="A zone.")],
    sink: Annotated[str, typer.Option("--to", help="Another zone.")],
    mw: Annotated[float, typer.Option(help="In each hour.")],
    hours: Annotated[int, typer.Option(help="How many hours.")],
    price: Annotated[float, typer.Option(help="What the holder pays for each MWh.")] = 0.0,
    hour: Start = None,
    order_id: Annotated[str | None, typer.Option("--id", help="A name for the right.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Issue a firm physical right or a congestion contract."""
    terms = {"kind": kind.value, "from": source, "to": sink, "mw": mw, "price": price}
    _send(url, "grant", order_id, hour, hours=hours, participant=participant, **terms)


@app.command()
def rezone(
    table: Annotated[Path, typer.Argument(metavar="FILE", help="A table of bus and zone.")],
    hour: Annotated[str | None, typer.Option(help="Else the next hour to open.")] = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Adopt new zones for the hours that open from now on."""
    from replay.scenario.order_table import read_zone_table

    _send(url, "rezone", order_id, hour, buses=read_zone_table(table))


@app.command()
def cancel(order_id: Annotated[str, typer.Argument(metavar="ID")], url: Url = DEFAULT_URL) -> None:
    """Lift a standing order from every hour that has not closed."""
    _send(url, "cancel", order_id, None)


@app.command("list")
def list_orders(url: Url = DEFAULT_URL, as_json: Json = False) -> None:
    """Show the standing orders, and every right and contract."""
    import asyncio
    import json

    import msgspec

    from clients.operator import overview

    account = asyncio.run(overview(url, token_from_environment()))
    orders, rights = msgspec.to_builtins((account.orders, account.rights))
    if as_json:
        print(json.dumps({"orders": orders, "rights": rights}))
        return
    for entry in orders + rights:
        if "buses" in entry:
            entry["buses"] = len(entry["buses"])
        name, kind = entry.pop("id"), entry.pop("type")
        print(f"{name}: {kind}, " + ", ".join(f"{key} {value}" for key, value in entry.items()))
    if not orders + rights:
        print("There are no standing orders and no rights")


def _send(url: str, kind: str, order_id: str | None, hour: str | None, /, **terms: object) -> None:
    import asyncio
    import secrets
    from datetime import datetime

    import msgspec

    from clients.operator import give_order
    from exchange.protocol.codec import reason_and_place
    from exchange.protocol.orders import Order
    from replay.errors import InputError

    terms |= {"type": kind, "id": order_id or f"{kind}-{secrets.token_hex(3)}"}
    try:
        terms["hour"] = None if hour is None else datetime.fromisoformat(hour)
    except ValueError:
        raise InputError(f"--hour {hour}: is not a time like 2026-07-23T14:00-07:00") from None
    try:
        order = msgspec.convert({k: v for k, v in terms.items() if v is not None}, Order)
    except msgspec.ValidationError as error:
        reason, field = reason_and_place(error)
        raise InputError(f"--{field.replace('_', '-')}: {reason}") from None
    asyncio.run(give_order(url, token_from_environment(), order))
    print(f"{'Cancelled' if kind == 'cancel' else 'Accepted'} {order.id}")
