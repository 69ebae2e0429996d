"""orders.csv: what the operator will order, and when."""

import re
from typing import Any, get_args

import msgspec

from exchange.desk.system import PlannedOrder
from exchange.protocol.base.hours import hour_start, interval_start
from exchange.protocol.codec import reason_and_place
from exchange.protocol.operator_orders import MustRun, Order, Register, RightKind
from replay.io.errors import InputError
from replay.io.tables import Row, Table, TableFile
from replay.scenario.folder import Folder, named_rows
from replay.scenario.settings import read_amendment

_KINDS = {str(kind.__struct_config__.tag): kind for kind in get_args(Order) if kind is not Register}
# As the command spells it.
_KINDS["must-run"] = MustRun
_NAMES = ("path", "branch", "resource", "kind", "participant", "from", "to")
_NUMBERS = ("hours", "share", "mw", "reverse_mw", "price")
# Parted by spaces or semicolons, or by a comma that is not within a number.
_ASSIGNMENT = re.compile(r"(?:[^\s;,]|,(?=\d))+")
_FIELDS = ("id", "hour", "time", *_NAMES, *_NUMBERS, "buses", "settings")


def read_orders(folder: Folder) -> tuple[PlannedOrder, ...]:
    if not folder.has("orders"):
        return ()
    planned = [_planned(row) for row in folder.table("orders", ["order"], ["announced", *_FIELDS])]
    return tuple(sorted(planned, key=lambda x: x.announced or hour_start(0)))


def read_zone_table(file: TableFile) -> dict[str, str]:
    rows = named_rows(Table(file, ["bus", "zone"]), "bus")
    return {bus: row.text("zone") for bus, row in rows.items()}


def _planned(row: Row) -> PlannedOrder:
    name = row.one_of("order", _KINDS)
    fields = {field.encode_name: field for field in msgspec.structs.fields(_KINDS[name])}
    raw: dict[str, Any] = {} if name == "cancel" else {"id": f"row {row.line}"}
    for column in _FIELDS:
        if row.get(column) and column not in fields:
            raise row.error(column, f"means nothing to a {name} order")
        if row.get(column) or (column in fields and fields[column].required and column not in raw):
            raw[column] = _cell(row, column)
    try:
        order = msgspec.convert(raw, _KINDS[name])
    except msgspec.ValidationError as error:
        reason, column = reason_and_place(error)
        raise row.error(column, reason) from None
    announced = interval_start(row.interval("announced")) if row.get("announced") else None
    return PlannedOrder(announced, order, row.place)


def _cell(row: Row, column: str) -> object:
    if column == "hour":
        return hour_start(row.hour(column))
    if column == "time":
        return interval_start(row.interval(column))
    if column == "buses":
        file = row.table.file
        return read_zone_table(TableFile(file.path.parent / row.text(column), file.conventions))
    if column == "settings":
        try:
            return read_amendment(_ASSIGNMENT.findall(re.sub(r"\s*=\s*", "=", row.text(column))))
        except InputError as error:
            raise row.error(column, str(error).removeprefix("--set ")) from None
    if column == "kind":
        return row.one_of(column, get_args(RightKind))
    if column in _NUMBERS:
        number = row.number(column)
        return int(number) if number.is_integer() else number
    return row.text(column)
