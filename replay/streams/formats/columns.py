"""The columns of a stream's table, and the legs that they stand for."""

from collections.abc import Collection

from exchange.protocol.requests import Energy, Leg, Service, Side, Transmission
from exchange.protocol.services import SYSTEM
from replay.io.tables import Row, fold
from replay.scenario.service_tables import service_name

PLAIN = ("time", "participant", "hour", "zone", "side", "mw", "price")
OPTIONAL = (
    *("id", "kind", "hours", "all_or_none", "from", "to", "counterparty"),
    *("service", "resource", "region", "self_provided", "dispatch_price", "request"),
)
COLUMNS = PLAIN + OPTIONAL
SERVICE_COLUMNS = ("resource", "region", "self_provided", "dispatch_price")

_SIDES: dict[str, Side] = {"buy": "buy", "b": "buy", "sell": "sell", "s": "sell"}


def read_side(row: Row) -> Side:
    side = _SIDES.get(fold(row.text("side")))
    return side or _SIDES[row.one_of("side", ("buy", "sell"))]


def read_legs(row: Row, zones: Collection[str]) -> tuple[Leg, ...]:
    if row.get("service"):
        refuse_cells(row, ("zone", "from", "to"), "a service, which has a region")
        service = service_name(row, "service", row.text("service"))
        region = row.get("region") or SYSTEM
        self_provided = row.flag("self_provided", default=False)
        return (Service(read_side(row), service, row.text("resource"), region, self_provided),)
    refuse_cells(row, SERVICE_COLUMNS, "a bid with no service")
    if not (row.get("from") or row.get("to")):
        return (Energy(read_side(row), row.one_of("zone", zones)),)
    refuse_cells(row, ("zone",), "a bid with transmission, which has from and to")
    side = row.one_of("side", ("buy", "sell", "both")) if row.get("side") else ""
    return joint_legs(side, row.one_of("from", zones), row.one_of("to", zones))


def joint_legs(side: str, source: str, sink: str) -> tuple[Leg, ...]:
    """A sale comes first where it is alone, so that its price is what it receives."""
    buy, carry, sell = Energy("buy", source), Transmission(source, sink), Energy("sell", sink)
    legs = {"": (carry,), "buy": (buy, carry), "sell": (sell, carry), "both": (buy, carry, sell)}
    return legs[side]


def refuse_cells(row: Row, columns: Collection[str], what: str) -> None:
    for column in columns:
        # A spreadsheet's author often fills a column of yes and no all the way down.
        is_flag = column in ("all_or_none", "self_provided")
        if row.flag(column, default=False) if is_flag else row.get(column):
            raise row.error(column, f"means nothing to {what}")
