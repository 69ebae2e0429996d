"""What a simulation writes of its reserves, dispatches and statements."""

from pathlib import Path

from exchange.protocol.hours import hour_name
from exchange.protocol.real_time import Reserve
from replay.archive import FILL_HEADER, Archive
from replay.output import write_table
from replay.simulation import Simulation
from replay.statements import LINE_HEADER, line_rows

_TOTALS = ["imbalance_mw", "regulation_mw", "reserve_mw", "shed_mw", "curtailed_mw"]
_INSTRUCTED = ["resource", "mw", "instructed_mw", "regulation_mw", "emergency_mw"]


def write_delivery(simulation: Simulation, folder: Path) -> None:
    write_table(folder / "statements.csv", LINE_HEADER, line_rows(simulation.statements))
    if simulation.fills is not None:
        rows = Archive(simulation.statements, simulation.fills).fill_rows()
        write_table(folder / "fills.csv", FILL_HEADER, rows)
    if not simulation.dispatched:
        return
    columns = Reserve.__struct_fields__
    write_table(
        folder / "reserves.csv",
        ["hour", "service", "region", "price", *columns],
        (
            [
                hour_name(closed.hour),
                *name.split(":", 1),
                closed.series["service_price"][name],
                *(getattr(reserve, column) for column in columns),
            ]
            for closed, procured in zip(simulation.closed, simulation.procured, strict=True)
            for name, reserve in procured.services.items()
        ),
    )
    hourly = {hour_name(x.time.replace(minute=0)): x.hourly_prices for x in simulation.dispatched}
    write_table(
        folder / "real_time_prices.csv",
        ["time", "zone", "price", "hourly_price"],
        (
            [hour_name(x.time), zone, price, hourly[hour_name(x.time.replace(minute=0))][zone]]
            for x in simulation.dispatched
            for zone, price in x.prices.items()
        ),
    )
    for name, messages, fields in (
        ("dispatch", simulation.dispatched, _TOTALS),
        ("instructions", simulation.instructions, _INSTRUCTED),
    ):
        dated = ([hour_name(x.time), *(getattr(x, field) for field in fields)] for x in messages)
        write_table(folder / f"{name}.csv", ["time", *fields], dated)
