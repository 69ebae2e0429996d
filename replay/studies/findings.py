"""What a study finds: a few figures, some tables, and notes on how to read them."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from replay.io.tables.output import Cell, write_table
from replay.report.document import Section

_DECIMALS = 6


@dataclass
class FindingsTable:
    """A table of a study's results."""

    columns: tuple[str, ...]
    rows: list[tuple[Cell, ...]] = field(default_factory=list)

    def add(self, *cells: Cell) -> None:
        self.rows.append(tuple(map(_plain, cells)))


@dataclass
class Findings:
    """A study's results. `details` are tables too long to print, which are only written to files.
    `sections` are for the report alone."""

    figures: dict[str, Cell]
    tables: dict[str, FindingsTable]
    details: dict[str, FindingsTable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    timezone: str = "UTC"

    def as_json(self) -> dict[str, object]:
        tables = {
            name: [dict(zip(table.columns, row, strict=True)) for row in table.rows]
            for name, table in self.tables.items()
        }
        figures = {name: _plain(value) for name, value in self.figures.items()}
        return {**figures, **tables, "notes": self.notes}

    def write(self, folder: Path) -> None:
        for name, table in (self.tables | self.details).items():
            rows = ([yes_or_no(cell) for cell in row] for row in table.rows)
            write_table(folder / f"{name}.csv", table.columns, rows)


def yes_or_no(cell: Cell) -> Cell:
    return ("yes" if cell else "no") if isinstance(cell, bool) else cell


def quotient(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 10**-_DECIMALS else None


def _plain(cell: Cell) -> Cell:
    """The cell without numpy's types, the solver's noise, or what JSON cannot hold."""
    if cell is None or isinstance(cell, str | int):
        return cell
    return round(float(cell), _DECIMALS) + 0.0 if math.isfinite(cell) else None
