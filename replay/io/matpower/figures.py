"""Figures by bus and by branch, for JSON and for a table. One that is not finite is left blank."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iso.grid import IntArray
from iso.network.case import Case, FloatArray
from replay.io.tables.output import aligned

Columns = dict[str, Sequence[str]]


@dataclass(frozen=True)
class CaseReport:
    figures: Mapping[str, object]
    columns: Columns
    summary: str

    def show(self, as_json: bool) -> None:
        if as_json:
            print(json.dumps(self.figures, allow_nan=False))
            return
        columns = [[heading, *column] for heading, column in self.columns.items()]
        print(*aligned([*zip(*columns, strict=True)], [True] * len(columns)), sep="\n")
        print(f"\n{self.summary}")


def branch_columns(case: Case) -> Columns:
    branches, names = case.branches, case.buses.names
    rows = zip(branches.names, branches.in_service, strict=True)
    return {
        "Branch": [name if in_service else f"(off) {name}" for name, in_service in rows],
        "From": [names[bus] for bus in branches.from_bus],
        "To": [names[bus] for bus in branches.to_bus],
    }


def loading_columns(case: Case, flows_mw: FloatArray) -> Columns:
    rating_mw = np.where(np.isfinite(case.branches.rating_mw), case.branches.rating_mw, np.nan)
    return {
        "Flow MW": cells(flows_mw, 3),
        "Rating MW": cells(rating_mw, 1),
        "Loading %": cells(100 * np.abs(flows_mw) / rating_mw, 1),
    }


def cells(values: FloatArray, decimals: int) -> list[str]:
    return [f"{value:z,.{decimals}f}" if math.isfinite(value) else "" for value in values.tolist()]


def listed(values: FloatArray) -> list[float | None]:
    """Rounded past any meaning, so that the solver's noise shows as zero."""
    return [round(value, 12) + 0.0 if math.isfinite(value) else None for value in values.tolist()]


def by_bus(case: Case, values: FloatArray, buses: IntArray) -> dict[str, float | None]:
    return dict(zip((case.buses.names[bus] for bus in buses), listed(values[buses]), strict=True))
