from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wepex.cli.common.options import DEFAULT_URL, Json, Url, read_time, token_from_environment
from wepex.cli.common.table_options import reads_tables

if TYPE_CHECKING:
    from replay.io.tables import Conventions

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

# None leaves a field out.
_NULL = object()
# What a user types for the fields that are not flags of the same name.
_MOST_ROWS = 8
_ARGUMENTS: dict[str, dict[str, str]] = {
    "derate": {"path": "PATH"},
    "outage": {"branch": "BRANCH"},
    "must_run": {"resource": "RESOURCE"},
    "trip": {"resource": "RESOURCE"},
    "register": {"resource": "NAME", "name": "NAME", "buses": "--bus"},
    "grant": {"participant": "PARTICIPANT"},
    "rezone": {"buses": "FILE"},
    "amend": {},
    "cancel": {"id": "ID"},
    "halt": {"participant": "PARTICIPANT"},
    "resume": {"participant": "PARTICIPANT"},
    "set_limits": {"participant": "PARTICIPANT"},
}


class ContractChoice(StrEnum):
    physical = "physical"
    contract = "contract"


class ResourceKindChoice(StrEnum):
    generator = "generator"
    renewable = "renewable"
    load = "load"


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
    price: Annotated[float | None, typer.Option(help="What it is made whole to, in $/MWh.")] = None,
    hour: Start = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Require a plant to generate."""
    _send(url, "must_run", order_id, hour, hours=hours, resource=resource, mw=mw, price=price)


@app.command()
def trip(
    resource: str,
    time: Annotated[str | None, typer.Option(help="When it goes out; else now.")] = None,
    hours: Length = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Take a resource out of service, in real time too."""
    start = time and read_time("--time", time)
    _send(url, "trip", order_id, None, hours=hours, resource=resource, time=start)


@app.command()
def register(
    name: str,
    participant: Annotated[str, typer.Option(help="Its owner.")],
    zone: Annotated[str, typer.Option(help="One of the scenario's zones.")],
    mw: Annotated[float, typer.Option(help="Its capacity.")],
    kind: ResourceKindChoice = ResourceKindChoice.generator,
    bus: Annotated[str | None, typer.Option(help="Else it stays in --zone.")] = None,
    ramp_mw_per_min: Annotated[float | None, typer.Option(help="Else no limit.")] = None,
    start_minutes: Annotated[int, typer.Option(help="How long it takes to start.")] = 0,
    min_mw: Annotated[float, typer.Option(help="The least that it can run at.")] = 0.0,
    services: Annotated[
        str | None, typer.Option(help="As in spinning,replacement or none; else a generator's all.")
    ] = None,
    reactive_mvar: Annotated[float, typer.Option(help="Its range of reactive support.")] = 0.0,
    unit_mw: Annotated[float | None, typer.Option(help="Its largest unit; else --mw.")] = None,
    hydro: Annotated[bool, typer.Option("--hydro", help="For the reserve rule.")] = False,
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
        "kind": kind.value,
        "zone": zone,
        "mw": mw,
    }
    resource |= {"buses": {bus: 1.0} if bus else {}, "unit_mw": unit_mw, "hydro": hydro}
    resource |= {"ramp_mw_per_min": ramp_mw_per_min, "start_minutes": start_minutes}
    resource |= {"reactive_mvar": reactive_mvar, "min_mw": min_mw, "energy_limited": energy_limited}
    resource["services"] = usual_services(kind.value, reactive_mvar) if services is None else listed
    _send(url, "register", None, None, resource=resource)
    print(_describe(name, "resource", resource))


@app.command()
def grant(
    kind: ContractChoice,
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
@reads_tables
def rezone(
    table: Annotated[Path, typer.Argument(metavar="FILE", help="A table of bus and zone.")],
    hour: Annotated[str | None, typer.Option(help="Else the next hour to open.")] = None,
    order_id: Name = None,
    url: Url = DEFAULT_URL,
    *,
    conventions: "Conventions",
) -> None:
    """Adopt new zones for the hours that open from now on."""
    from replay.scenario.order_table import read_zone_table

    _send(url, "rezone", order_id, hour, buses=read_zone_table(conventions.of(table)))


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
            help="Adopt its new zones, paths, buses, branches and ratings.",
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
    _send(url, "amend", order_id, hour, settings=changes.settings, grid=grid)
    print(f"From {hour or 'the first open hour'}:", *changes.changes, sep="\n  ")


@app.command()
def cancel(order_id: Annotated[str, typer.Argument(metavar="ID")], url: Url = DEFAULT_URL) -> None:
    """Lift a standing order from every hour that has not closed."""
    _send(url, "cancel", order_id, None)


@app.command()
def halt(
    participant: Annotated[str | None, typer.Argument(help="Else the whole market.")] = None,
    reason: Annotated[str, typer.Option(help="Those who are halted are told it.")] = "",
    url: Url = DEFAULT_URL,
) -> None:
    """Stop all trading; or one participant's, and withdraw its bids."""
    _give(url, "halt", None, None, participant=participant, reason=reason)
    print(f"Halted {participant}, and withdrew its bids" if participant else "Halted the market")


@app.command()
def resume(
    participant: Annotated[str | None, typer.Argument(help="Else the whole market.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Lift a halt."""
    _give(url, "resume", None, None, participant=participant)
    print(f"Lifted the halt of {participant or 'the market'}")


@app.command()
def limits(
    participant: str,
    credit_usd: Annotated[
        str | None, typer.Option(metavar="USD|none", help="The most that it may come to owe.")
    ] = None,
    position_mw: Annotated[
        str | None, typer.Option(metavar="MW|none", help="In any one zone and hour, either way.")
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Set a participant's credit or position limit."""
    from replay.io.errors import InputError

    terms: dict[str, object] = {}
    for name, text in (("credit_usd", credit_usd), ("position_mw", position_mw)):
        try:
            if text is not None:
                terms[name] = _NULL if text.casefold() == "none" else float(text)
        except ValueError:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag}: {text!r} is neither a number like 2500.5 nor none") from None
    if not terms:
        raise InputError("give --credit-usd, --position-mw or both")
    _give(url, "set_limits", None, None, participant=participant, **terms)
    print(
        _describe(participant, "limits", {k: "none" if v is _NULL else v for k, v in terms.items()})
    )


@app.command("list")
def list_orders(url: Url = DEFAULT_URL, as_json: Json = False) -> None:
    """Show the resources, standing orders, rights, amendments, halts, and limits with exposures."""
    import asyncio
    import json

    import msgspec

    from clients.operator import overview

    account = asyncio.run(overview(url, token_from_environment()))
    resources = [x.resource for x in account.resources]
    orders, rights, resources = msgspec.to_builtins((account.orders, account.rights, resources))
    halts, limited = msgspec.to_builtins((account.halts, account.limits))
    amendments = msgspec.to_builtins(account.amendments)
    if as_json:
        listed = {"orders": orders, "rights": rights, "resources": resources}
        print(json.dumps(listed | {"halts": halts, "limits": limited, "amendments": amendments}))
        return
    for entry in resources:
        print(_describe(entry["name"], "resource", entry))
    for entry in orders + rights:
        print(_describe(entry["id"], entry["type"], entry))
    for entry in amendments:
        settings = {k: "none" if v is None else v for k, v in entry.pop("settings", {}).items()}
        rows = {kind: _name_rows(x) for kind, x in entry.pop("grid", {}).items()}
        print(_describe(entry["id"], "amend", entry | settings | rows))
    for entry in halts + limited:
        print(_describe(entry.pop("participant") or "The market", entry["type"], entry))
    if not orders + rights:
        print("There are no standing orders and no rights")


def _name_rows(rows: list[Any]) -> str:
    """Of an amendment's grid. A zone is only its name."""
    named = [x if isinstance(x, dict) else {"name": x} for x in rows[:_MOST_ROWS]]
    names = [x["name"] + (f" at {x['limit_mw']:g} MW" if "limit_mw" in x else "") for x in named]
    return " + ".join(names) + f" + {len(rows) - _MOST_ROWS:,} more" * (len(rows) > _MOST_ROWS)


def _describe(name: str, kind: str, entry: dict[str, Any]) -> str:
    terms = {k: v for k, v in entry.items() if k not in ("id", "type", "name") and v is not None}
    if "buses" in terms:
        terms["buses"] = len(terms["buses"])
    if "services" in terms:
        terms["services"] = " ".join(terms["services"]) or "none"
    return f"{name}: {kind}, " + ", ".join(f"{key} {value}" for key, value in terms.items())


def _send(url: str, kind: str, order_id: str | None, hour: str | None, /, **terms: object) -> None:
    order_id = _give(url, kind, order_id, hour, **terms)
    print(f"{'Cancelled' if kind == 'cancel' else 'Accepted'} {order_id}")


def _give(url: str, kind: str, order_id: str | None, hour: str | None, /, **terms: object) -> str:
    import asyncio
    import secrets

    import msgspec

    from clients.operator import give_order
    from exchange.protocol.codec import reason_and_place
    from exchange.protocol.messages import Refused
    from exchange.protocol.operator_orders import Order, Ruling
    from exchange.protocol.services import SERVICES
    from replay.io.errors import InputError

    terms |= {"type": kind, "id": order_id or f"{kind}-{secrets.token_hex(3)}"}
    terms["hour"] = hour and read_time("--hour", hour)
    try:
        given = {k: None if v is _NULL else v for k, v in terms.items() if v is not None}
        order = msgspec.convert(given, Order | Ruling)
    except msgspec.ValidationError as error:
        reason, field = reason_and_place(error)
        if field.startswith("resource.services"):
            reason += f"; the choices are {', '.join(SERVICES)}"
        raise InputError(f"{_as_typed(kind, field)}: {reason}") from None
    try:
        asyncio.run(give_order(url, token_from_environment(), order))
    except Refused as refusal:
        # A fault of the order as a whole is put on its id, which the user may never have seen.
        if refusal.field is None or (refusal.field == "id" and order_id is None):
            raise InputError(refusal.reason) from None
        raise InputError(f"{_as_typed(kind, refusal.field)}: {refusal.reason}") from None
    return str(order.id)


def _as_typed(kind: str, field: str) -> str:
    """The flag or argument behind a field of the protocol, such as resource.services[1]."""
    if field.startswith("settings."):
        return f"--set {field.partition('.')[2]}"
    if field.startswith("grid"):
        kind, _, name = field.partition(".")[2].partition(".")
        return f"the grid's {kind}, {name}" if name else "the grid"
    name, _, bus = field.removeprefix("resource.").partition("[")[0].partition(".")
    if name == "type":
        return "WEPEX_TOKEN"
    typed = _ARGUMENTS[kind].get(name, f"--{name.replace('_', '-')}")
    return f"{typed}, bus {bus}" if bus else typed
