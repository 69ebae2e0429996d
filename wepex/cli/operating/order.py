import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import DEFAULT_URL, Json, Url, read_time, token_from_environment
from wepex.cli.common.table_options import reads_tables
from wepex.cli.operating.order_text import as_typed, describe, print_overview

if TYPE_CHECKING:
    from replay.io.tables import Conventions

app = typer.Typer(
    help="Give an order to a running exchange, with an operator's token in WEPEX_TOKEN.",
    no_args_is_help=True,
)

Start = Annotated[
    str | None,
    typer.Option(help="The first hour, as in 2026-07-23T14:00-07:00; by default the first open."),
]
Length = Annotated[int | None, typer.Option(help="How many hours; by default until cancelled.")]
Participant = Annotated[str, typer.Argument(help="The participant's name.")]
WhoIsHalted = Annotated[
    str | None, typer.Argument(help="A participant; by default the whole market.")
]
Name = Annotated[str | None, typer.Option("--id", help="A name to cancel it by.")]

# Stands for JSON's null, since None leaves a field out.
_NULL = object()


@app.command()
def derate(
    path: Annotated[str, typer.Argument(help="The path to derate.")],
    share: Annotated[float | None, typer.Option(help="The share of its rating to keep.")] = None,
    mw: Annotated[float | None, typer.Option(help="The new limit, both ways.")] = None,
    reverse_mw: Annotated[float | None, typer.Option(help="The new reverse limit.")] = None,
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Lower a path's limits."""
    limits = {"share": share, "mw": mw, "reverse_mw": reverse_mw}
    _send(url, "derate", order_id, hour=hour, hours=hours, path=path, **limits)


@app.command()
def outage(
    branch: Annotated[str, typer.Argument(help="The line or transformer.")],
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Take a branch out of service."""
    _send(url, "outage", order_id, hour=hour, hours=hours, branch=branch)


@app.command()
def must_run(
    resource: Annotated[str, typer.Argument(help="A registered resource.")],
    mw: Annotated[float, typer.Option(help="The least that it must generate.")],
    price: Annotated[float | None, typer.Option(help="What it is made whole to, in $/MWh.")] = None,
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Require a plant to generate."""
    _send(url, "must_run", order_id, hour=hour, hours=hours, resource=resource, mw=mw, price=price)


@app.command()
def trip(
    resource: Annotated[str, typer.Argument(help="A registered resource.")],
    time: Annotated[str | None, typer.Option(help="When it goes out; by default now.")] = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Take a resource out of service, in real time too."""
    start = time and read_time("--time", time)
    _send(url, "trip", order_id, hours=hours, resource=resource, time=start)


@app.command()
def register(
    name: Annotated[str, typer.Argument(help="The resource's name.")],
    participant: Annotated[str, typer.Option(help="Its owner.")],
    zone: Annotated[str, typer.Option(help="One of the scenario's zones.")],
    mw: Annotated[float, typer.Option(help="Its capacity.")],
    kind: Annotated[
        Literal["generator", "renewable", "load"], typer.Option(help="Its kind.")
    ] = "generator",
    bus: Annotated[str | None, typer.Option(help="Its bus; with none it stays in --zone.")] = None,
    ramp_mw_per_min: Annotated[
        float | None, typer.Option(help="Its ramp rate; by default unlimited.")
    ] = None,
    start_minutes: Annotated[int, typer.Option(help="How long it takes to start.")] = 0,
    min_mw: Annotated[float, typer.Option(help="The least that it can run at.")] = 0.0,
    services: Annotated[
        str | None,
        typer.Option(
            help="Its services, as in spinning,replacement or none. By default a generator has all."
        ),
    ] = None,
    reactive_mvar: Annotated[float, typer.Option(help="Its range of reactive support.")] = 0.0,
    unit_mw: Annotated[
        float | None, typer.Option(help="Its largest unit; by default --mw.")
    ] = None,
    hydro: Annotated[bool, typer.Option("--hydro", help="Count it as hydro in reserves.")] = False,
    energy_limited: Annotated[
        bool, typer.Option("--energy-limited", help="It draws on a store.")
    ] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Register a plant or a load, or replace its whole registration."""
    from exchange.protocol.resources import usual_services

    listed = [] if services in (None, "none") else str(services).replace(",", " ").split()
    resource: dict[str, object] = {
        "name": name,
        "participant": participant,
        "kind": kind,
        "zone": zone,
        "mw": mw,
    }
    resource |= {"buses": {bus: 1.0} if bus else {}, "unit_mw": unit_mw, "hydro": hydro}
    resource |= {"ramp_mw_per_min": ramp_mw_per_min, "start_minutes": start_minutes}
    resource |= {"reactive_mvar": reactive_mvar, "min_mw": min_mw, "energy_limited": energy_limited}
    resource["services"] = usual_services(kind, reactive_mvar) if services is None else listed
    _send(url, "register", resource=resource)
    print(describe(name, "resource", resource))


@app.command()
def grant(
    kind: Annotated[Literal["physical", "contract"], typer.Argument(help="The kind of right.")],
    participant: Participant,
    source: Annotated[str, typer.Option("--from", help="The zone that sends.")],
    sink: Annotated[str, typer.Option("--to", help="The zone that receives.")],
    mw: Annotated[float, typer.Option(help="The MW in each hour.")],
    hours: Annotated[int, typer.Option(help="How many hours.")],
    price: Annotated[float, typer.Option(help="What the holder pays for each MWh.")] = 0.0,
    hour: Start = None,
    order_id: Annotated[str | None, typer.Option("--id", help="A name for the right.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Issue a firm physical right or a congestion contract."""
    terms = {"kind": kind, "from": source, "to": sink, "mw": mw, "price": price}
    _send(url, "grant", order_id, hour=hour, hours=hours, participant=participant, **terms)


@app.command()
@reads_tables
def rezone(
    table: Annotated[Path, typer.Argument(metavar="FILE", help="A table of bus and zone.")],
    hour: Annotated[
        str | None, typer.Option(help="The first hour; by default the next hour to open.")
    ] = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
    *,
    conventions: "Conventions",
) -> None:
    """Adopt new zones for the hours that open from now on."""
    from replay.scenario.order_table import read_zone_table

    _send(url, "rezone", order_id, hour=hour, buses=read_zone_table(conventions.of(table)))


@app.command()
def amend(
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the market, as in fee=0.05."),
    ] = None,
    ratings: Annotated[
        list[str] | None,
        typer.Option("--rating", metavar="PATH=MW[/REVERSE]", help="A path's new rating."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            "--grid",
            metavar="SCENARIO",
            help="Adopt this scenario's new zones, paths, buses, branches and ratings.",
        ),
    ] = None,
    hour: Start = None,
    order_id: Annotated[str | None, typer.Option("--id", help="A name for the amendment.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change the market's settings or its grid for good, from a delivery hour on."""
    from msgspec import to_builtins

    from wepex.cli.operating.amending import read_changes

    changes = read_changes(url, settings or (), ratings or (), scenario)
    for line in changes.kept:
        print(line)
    if not changes.settings and not changes.grid:
        print("The market has all of the scenario's grid, or will have by an earlier amendment")
        return
    grid = to_builtins(changes.grid) or None
    _send(url, "amend", order_id, hour=hour, settings=changes.settings, grid=grid)
    print(f"From {hour or 'the first open hour'}:", *changes.changes, sep="\n  ")


@app.command()
def cancel(
    order_id: Annotated[str, typer.Argument(metavar="ID", help="The id of the order.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Lift an order from every hour that has not closed."""
    print(f"Cancelled {_give(url, 'cancel', order_id)}")


@app.command()
def halt(
    participant: WhoIsHalted = None,
    reason: Annotated[str, typer.Option(help="Those who are halted are told it.")] = "",
    url: Url = DEFAULT_URL,
) -> None:
    """Stop all trading; or one participant's, and withdraw its bids."""
    _give(url, "halt", participant=participant, reason=reason)
    print(f"Halted {participant}, and withdrew its bids" if participant else "Halted the market")


@app.command()
def resume(participant: WhoIsHalted = None, url: Url = DEFAULT_URL) -> None:
    """Lift a halt."""
    _give(url, "resume", participant=participant)
    print(f"Lifted the halt of {participant or 'the market'}")


@app.command()
def reader(
    resource: Annotated[str, typer.Argument(help="The resource whose meter it is.")],
    participant: Annotated[
        str | None, typer.Argument(help="Who may read it. With no name, only operators may.")
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Name the one participant who may send a resource's meter readings, beside the operators."""
    _give(url, "set_reader", resource=resource, participant=participant)
    print(f"The meter of {resource} is read by {participant or 'operators only'}")


@app.command()
def limits(
    participant: Participant,
    credit_usd: Annotated[
        str | None, typer.Option(metavar="USD|none", help="The most that it may come to owe.")
    ] = None,
    position_mw: Annotated[
        str | None,
        typer.Option(
            metavar="MW|none", help="The most it may buy or sell, net, in a zone and hour."
        ),
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Set a participant's credit or position limit."""
    terms: dict[str, Any] = {}
    for name, text in (("credit_usd", credit_usd), ("position_mw", position_mw)):
        try:
            if text is not None:
                terms[name] = _NULL if text.casefold() == "none" else float(text)
        except ValueError:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag}: {text!r} is neither a number like 2500.5 nor none") from None
    if not terms:
        raise InputError("give --credit-usd, --position-mw or both")
    _give(url, "set_limits", participant=participant, **terms)
    shown = {k: "none" if v is _NULL else v for k, v in terms.items()}
    print(describe(participant, "limits", shown))


@app.command("list")
def list_orders(url: Url = DEFAULT_URL, as_json: Json = False) -> None:
    """Show the resources, orders in force, rights, amendments, halts, and limits with exposures."""
    import asyncio

    from msgspec import to_builtins

    from clients.operator import overview

    account = asyncio.run(overview(url, token_from_environment()))
    listed = to_builtins(
        {
            "orders": account.orders,
            "rights": account.rights,
            "resources": [x.resource for x in account.resources],
            "halts": account.halts,
            "limits": account.limits,
            "amendments": account.amendments,
            "readers": account.readers,
        }
    )
    if as_json:
        print(json.dumps(listed))
    else:
        print_overview(listed)


def _send(url: str, kind: str, order_id: str | None = None, /, **terms: Any) -> None:
    print(f"Accepted {_give(url, kind, order_id, **terms)}")


def _give(
    url: str, kind: str, order_id: str | None = None, /, hour: str | None = None, **terms: object
) -> str:
    """Give the order, and return its id."""
    import asyncio
    import secrets

    import msgspec

    from clients.operator import give_order
    from exchange.protocol.codec import reason_and_place
    from exchange.protocol.messages import Refused
    from exchange.protocol.operator_orders import Order, Ruling
    from exchange.protocol.services import SERVICES

    terms |= {"type": kind, "id": order_id or f"{kind}-{secrets.token_hex(3)}"}
    terms["hour"] = hour and read_time("--hour", hour)
    try:
        given = {k: None if v is _NULL else v for k, v in terms.items() if v is not None}
        order = msgspec.convert(given, Order | Ruling)
    except msgspec.ValidationError as error:
        reason, field = reason_and_place(error)
        if field.startswith("resource.services"):
            reason += f"; the choices are {', '.join(SERVICES)}"
        raise InputError(f"{as_typed(kind, field)}: {reason}") from None
    try:
        asyncio.run(give_order(url, token_from_environment(), order))
    except Refused as refusal:
        # A fault of the order as a whole is put on its id, which the user may never have seen.
        if refusal.field is None or (refusal.field == "id" and order_id is None):
            raise InputError(refusal.reason) from None
        raise InputError(f"{as_typed(kind, refusal.field)}: {refusal.reason}") from None
    return str(order.id)
