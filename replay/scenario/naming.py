"""Tables in which each row names one thing."""

from exchange.protocol.base.names import name_fault
from replay.io.tables import Row, Table, fold


def named_rows(table: Table, column: str) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    # Names also serve as headings, which are matched without their case.
    seen: dict[str, Row] = {}
    for row in table:
        name = row.text(column)
        if fault := name_fault(name):
            raise row.error(column, fault)
        if (first := seen.setdefault(fold(name), row)) is not row:
            raise row.error(column, f"{name} is already in {first.label}")
        rows[name] = row
    return rows
