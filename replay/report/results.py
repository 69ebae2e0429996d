"""What the results of a simulation and of a backtest have in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from exchange.protocol.base.names import hint
from replay.io.errors import InputError
from replay.io.tables.frames import DataFrame, to_frame
from replay.io.tables.output import OutputTables, aligned, write_tables


def money_text(usd: float) -> str:
    return f"{usd + 0.0:,.2f}"


class Results(ABC):
    """A run's `figures`, which equal its command's JSON, and its `tables`. `notes` are what a
    reader should know before trusting them."""

    def __init__(self, figures: dict[str, Any], tables: OutputTables, notes: list[str]) -> None:
        self.figures: dict[str, Any] = json.loads(json.dumps(figures))
        self.tables = sorted(tables)
        self.notes = notes
        self._tables = tables

    def table(self, name: str) -> DataFrame:
        """One of `tables`. If it is dated, its index has the times, in UTC."""
        if (found := self._tables.get(name.removesuffix(".csv"))) is None:
            raise InputError(f"there is no table {name!r}; {hint(name, self.tables)}")
        return to_frame(found.header, found.rows())

    def write(self, folder: str | Path) -> None:
        """Write the tables as CSV."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_tables(Path(folder), self._tables)

    @abstractmethod
    def _summary(self) -> Mapping[str, str]:
        """The main figures as text, by their labels."""

    def _remarks(self) -> list[str]:
        """Lines to follow the main figures."""
        return []

    def __repr__(self) -> str:
        lines = aligned([*self._summary().items()], [False, False])
        return "\n".join([*self.notes, *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th><td>{escape(text)}</td></tr>'
            for label, text in self._summary().items()
        )
        notes = [*self._remarks(), *self.notes, f"For table(name): {', '.join(self.tables)}"]
        return f"<table>{rows}</table>" + "".join(f"<p>{escape(x)}</p>" for x in notes)
