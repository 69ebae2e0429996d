"""What an import left out or changed, gathered so that a large case gives a few lines."""

from collections import defaultdict

import numpy as np

from replay.io.errors import caution
from replay.scenario.model import Scenario

_NAMES_SHOWN = 5


class Remarks:
    """The notes of an import, each with the names that it applies to."""

    def __init__(self) -> None:
        self.left_out: list[str] = []
        self._names: defaultdict[str, list[str]] = defaultdict(list)

    def note(self, remark: str, name: str) -> None:
        self._names[remark].append(name)

    def leave_out(self, reason: str, name: str) -> None:
        self.left_out.append(name)
        self.note(f"Left out, {reason}", name)

    def lines(self) -> list[str]:
        lines = []
        for remark, names in self._names.items():
            more = f" and {len(names) - _NAMES_SHOWN:,} more" if names[_NAMES_SHOWN:] else ""
            lines.append(f"{remark}: {', '.join(names[:_NAMES_SHOWN])}{more}")
        return lines


def caution_on_shortage(scenario: Scenario, remarks: Remarks | None = None) -> None:
    """Say so if the plants that can reach some load could not serve it, whatever the paths."""
    hours, grid = scenario.settings.hours, scenario.grid
    short_mw = defaultdict[int, np.ndarray](lambda: np.zeros(len(hours)))
    for resource in scenario.resources:
        mw = resource.profile(hours.start, len(hours)) * (1 if resource.type == "load" else -1)
        short_mw[grid.island(grid.zones.index(resource.zone))] += mw
    mw = sum((x.round(3).clip(0) for x in short_mw.values()), np.zeros(len(hours)))
    if mw.any():
        amount = f"up to {mw.max():,.6g} MW, or {mw.sum() / scenario.settings.days:,.6g} MWh a day"
        caution("Load exceeds all supply, so that %s, cannot be served", amount)
        if remarks is not None:
            remarks.note("Load that cannot be served", amount)
