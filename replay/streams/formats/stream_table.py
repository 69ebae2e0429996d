"""Requests as the rows of a stream's table, which read back as the same requests."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby

from msgspec import UNSET, UnsetType

from exchange.protocol.base.hours import HOUR, hour_name
from exchange.protocol.codec import encode
from exchange.protocol.requests import Bid, Energy, Leg, Request, Service, Transmission, Withdraw
from replay.io.tables.output import Cell
from replay.streams.formats.columns import COLUMNS, joint_legs


def time_name(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def request_rows(time: datetime, participant: str, request: Request) -> Iterator[list[Cell]]:
    for cells in _cells(request):
        row = {"time": time_name(time), "participant": participant, **cells}
        yield [row.get(column) for column in COLUMNS]


def _cells(request: Request) -> Iterator[dict[str, Cell]]:
    legs = _leg_cells(request.legs) if isinstance(request, Bid) else None
    if isinstance(request, Withdraw):
        yield {"id": request.id, "kind": "withdraw"}
    elif isinstance(request, Bid) and legs and len(request.curve or ()) <= 1:
        yield from _bid_cells(request, legs)
    else:
        yield {"request": encode(request).decode()}


def _leg_cells(legs: tuple[Leg, ...]) -> dict[str, Cell] | None:
    """None for legs in an order that the columns do not give."""
    leg = legs[0]
    if isinstance(leg, Service):
        own = {"resource": leg.resource, "self_provided": _yes(leg.self_provided)}
        return {"side": leg.side, "service": leg.service, "region": leg.region, **own}
    if isinstance(leg, Energy) and len(legs) == 1:
        return {"side": leg.side, "zone": leg.zone}
    route = next(x for x in legs if isinstance(x, Transmission))
    for side in ("", "buy", "sell", "both"):
        if joint_legs(side, route.source, route.sink) == legs:
            return {"side": side, "from": route.source, "to": route.sink}
    return None


def _bid_cells(bid: Bid, legs: dict[str, Cell]) -> Iterator[dict[str, Cell]]:
    """A row for each run of hours with the same terms."""
    strip = bid.mw if isinstance(bid.mw, list) else [bid.mw]
    dispatch = bid.curve[0].price if bid.curve else UNSET
    common = {"id": bid.id, "kind": bid.kind, "all_or_none": _yes(bid.all_or_none), **legs}
    common["counterparty"] = bid.counterparty or None
    hourly = zip(strip, _hourly(bid.price, len(strip)), _hourly(dispatch, len(strip)), strict=True)
    hour = bid.hour
    for (mw, price, dispatch_price), run in groupby(hourly):
        hours = len(list(run))
        if mw:
            terms = {"mw": mw, "price": price, "dispatch_price": dispatch_price}
            yield {"hour": hour_name(hour), "hours": hours, **terms, **common}
        hour += hours * HOUR


def _hourly(value: float | list[float] | UnsetType, hours: int) -> list[float | None]:
    return [*value] if isinstance(value, list) else [None if value is UNSET else value] * hours


def _yes(flag: bool) -> str | None:
    return "yes" if flag else None
