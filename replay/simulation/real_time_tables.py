"""What a simulation writes of its reserves, dispatches and statements."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import astuple

from exchange.protocol.base.hours import hour_name
from exchange.protocol.real_time import Dispatched, Instruction, Reserve
from replay.io.tables.output import OutputRows, remove_table, write_table
from replay.records.statements import FILL_HEADER, LINE_HEADER, Archive, line_rows
from replay.simulation.simulation import Simulation

_TOTALS = ["imbalance_mw", "regulation_mw", "reserve_mw", "shed_mw", "curtailed_mw"]
_INSTRUCTED = ["resource", "mw", "instructed_mw", "regulation_mw", "emergency_mw"]
# Not every run writes these.
_HEADERS = {
    "fills.csv": FILL_HEADER,
    "reserves.csv": ["hour", "service", "region", "price", *Reserve.__struct_fields__],
    "real_time_prices.csv": ["time", "zone", "price", "hourly_price"],
    "dispatch.csv": ["time", *_TOTALS],
    "instructions.csv": ["time", *_INSTRUCTED],
}


def write_delivery(simulation: Simulation, folder: Path) -> None:
    write_table(folder / "statements.csv", LINE_HEADER, line_rows(simulation.statements))
    tables = _real_time_rows(simulation) if simulation.dispatched else {}
    if simulation.fills is not None:
        tables["fills.csv"] = Archive(simulation.statements, simulation.fills).fill_rows()
    for name, header in _HEADERS.items():
        if name in tables:
            write_table(folder / name, header, tables[name])
        else:
            remove_table(folder / name, header)


def _real_time_rows(simulation: Simulation) -> dict[str, OutputRows]:
    hourly = {x.time.replace(minute=0): x.hourly_prices for x in simulation.dispatched}
    return {
        "reserves.csv": (
            [
                hour_name(closed.hour),
                *name.split(":", 1),
                closed.series["service_price"][name],
                *astuple(reserve),
            ]
            for closed, procured in zip(simulation.closed, simulation.procured, strict=True)
            for name, reserve in procured.services.items()
        ),
        "real_time_prices.csv": (
            [hour_name(x.time), zone, price, hourly[x.time.replace(minute=0)][zone]]
            for x in simulation.dispatched
            for zone, price in x.prices.items()
        ),
        "dispatch.csv": _dated(simulation.dispatched, _TOTALS),
        "instructions.csv": _dated(simulation.instructions, _INSTRUCTED),
    }


def _dated(messages: Sequence[Dispatched | Instruction], fields: list[str]) -> OutputRows:
    return ([hour_name(x.time), *(getattr(x, field) for field in fields)] for x in messages)
