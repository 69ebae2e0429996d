"""A case, its division into zones, and the paths that the ISO limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iso.network.case import Case, FloatArray


@dataclass(frozen=True)
class RatedPath:
    """A limit on a weighted sum of branch flows: a branch, an interface or a nomogram.

    `terms` has each weight by its branch's index. After a contingency, both limits are
    `emergency_ratio` times as high.
    """

    name: str
    terms: Mapping[int, float]
    limit_mw: float
    reverse_limit_mw: float
    emergency_ratio: float = 1.0


@dataclass(frozen=True, eq=False)
class Network:
    """A case with its zones and paths. `zones` and `weights` have an entry for each bus, and a
    zone's injection is spread over its buses by weight. `zone_order` names each zone once. The
    case's generators are not used; its loads say where each zone's load sits."""

    case: Case
    zones: tuple[str, ...]
    zone_order: tuple[str, ...]
    weights: FloatArray
    paths: tuple[RatedPath, ...]

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.case.buses.names)}

    def rezoned(self, moves: Mapping[str, str]) -> "Network":
        """With some buses in other zones. Each rated branch that now joins two zones, and is not
        yet limited alone, becomes a path."""
        branches = self.case.branches
        zones = tuple(map(moves.get, self.case.buses.names, self.zones))
        present = set(zones)
        order = tuple(z for z in dict.fromkeys((*self.zone_order, *zones)) if z in present)

        was_tie, is_tie = (
            np.array(z)[branches.from_bus] != np.array(z)[branches.to_bus]
            for z in (self.zones, zones)
        )
        limited = {next(iter(path.terms)) for path in self.paths if len(path.terms) == 1}
        taken, paths = {path.name for path in self.paths}, list(self.paths)
        for i in np.flatnonzero(is_tie & ~was_tie & np.isfinite(branches.rating_mw)).tolist():
            if i not in limited:
                name, mw = branches.names[i], float(branches.rating_mw[i])
                while name in taken:
                    name += " line"
                taken.add(name)
                ratio = float(branches.emergency_mw[i]) / mw if mw else 1.0
                paths.append(RatedPath(name, {i: 1.0}, mw, mw, ratio))
        return replace(self, zones=zones, zone_order=order, paths=tuple(paths))
