"""The grid that the ISO posts under given zones, outages and deratings, and its reference case."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np
from msgspec import structs

from iso.grid import KW_PER_MW, Grid, Path
from iso.network.case import BusType, Case, FloatArray, Generators
from iso.network.security import Contingencies
from iso.network.sensitivity import Sensitivity
from iso.network.zones import Network, RatedPath

# Each rezoning's (bus, zone) pairs.
Rezonings = tuple[tuple[tuple[str, str], ...], ...]


@dataclass(frozen=True)
class Derating:
    """A cut in a path's limits, to the lowest of `share` x its rating and these MW."""

    path: str
    share: float = 1.0
    mw: float = math.inf
    reverse_mw: float = math.inf


@dataclass(frozen=True)
class Conditions:
    """The rezonings, outages and deratings that are in force in an hour."""

    rezonings: Rezonings = ()
    outages: frozenset[str] = frozenset()
    deratings: frozenset[Derating] = frozenset()

    @property
    def topology(self) -> "Conditions":
        return Conditions(self.rezonings, self.outages)

    def limits_mw(self, path: str, forward: float, reverse: float) -> tuple[float, float]:
        cuts = [derating for derating in self.deratings if derating.path == path]
        return (
            min([forward, *(min(forward * cut.share, cut.mw) for cut in cuts)]),
            min([reverse, *(min(reverse * cut.share, cut.reverse_mw) for cut in cuts)]),
        )


@dataclass(frozen=True, eq=False)
class SolvedGrid:
    """The grid under some conditions. `paths` are the derated ones, `rated`, and the N-1 limits."""

    grid: Grid
    sensitivity: Sensitivity
    contingencies: Contingencies | None
    rated: tuple[RatedPath, ...]
    paths: tuple[RatedPath, ...]


class GridModel:
    """The source of the grid for any conditions. It caches them, since most hours share theirs.

    `watched` names N-1 limits that are posted even though the others seem to imply them.
    """

    def __init__(
        self, rated: Grid, network: Network | None, n_minus_1: Literal["all", "paths"] | None
    ) -> None:
        self.watched: frozenset[str] = frozenset()
        self._rated = rated
        self._network = network
        self._n_minus_1 = n_minus_1
        self._topologies: dict[Conditions, tuple[Sensitivity, Contingencies | None]] = {}
        self._binding: dict[Conditions, frozenset[str]] = {}
        self._solved: dict[tuple[Conditions, frozenset[str]], SolvedGrid] = {}

    def forget_all_but(self, kept: Collection[Conditions]) -> None:
        topologies = {conditions.topology for conditions in kept}
        # Copied first, since another thread may be adding to them.
        self._topologies = {k: v for k, v in self._topologies.copy().items() if k in topologies}
        self._binding = {k: v for k, v in self._binding.copy().items() if k in kept}
        self._solved = {
            k: v for k, v in self._solved.copy().items() if k[0] in kept and k[1] == self.watched
        }

    def grid(self, conditions: Conditions) -> Grid:
        if self._network is not None:
            return self.solved(conditions).grid
        paths = tuple(_derated_path(path, conditions) for path in self._rated.paths)
        return structs.replace(self._rated, paths=paths)

    def solved(self, conditions: Conditions) -> SolvedGrid:
        watched = self.watched
        if (solved := self._solved.get((conditions, watched))) is None:
            solved = self._solved[conditions, watched] = self._solve(conditions, watched)
        return solved

    def network(self, rezonings: Rezonings) -> Network:
        assert self._network is not None
        return reduce(Network.rezoned, map(dict, rezonings), self._network)

    def _solve(self, conditions: Conditions, watched: frozenset[str]) -> SolvedGrid:
        if (topology := self._topologies.get(conditions.topology)) is None:
            topology = self._topologies[conditions.topology] = self._solve_topology(conditions)
        sensitivity, contingencies = topology
        paths = rated = _derated(sensitivity, conditions)
        if contingencies is not None:
            if (binding := self._binding.get(conditions)) is None:
                binding = self._binding[conditions] = contingencies.binding(rated)
            paths += tuple(contingencies.limits(rated, binding | watched))
        return SolvedGrid(sensitivity.grid(paths), sensitivity, contingencies, rated, paths)

    def _solve_topology(self, conditions: Conditions) -> tuple[Sensitivity, Contingencies | None]:
        network = self.network(conditions.rezonings)
        outaged = list(map(network.case.branches.names.index, conditions.outages))
        sensitivity = Sensitivity(network, outaged)
        if self._n_minus_1 is None:
            return sensitivity, None
        return sensitivity, Contingencies(sensitivity, paths_only=self._n_minus_1 == "paths")


def _derated(sensitivity: Sensitivity, conditions: Conditions) -> tuple[RatedPath, ...]:
    paths = []
    for path in sensitivity.paths:
        forward, reverse = conditions.limits_mw(path.name, path.limit_mw, path.reverse_limit_mw)
        paths.append(replace(path, limit_mw=forward, reverse_limit_mw=reverse))
    return tuple(paths)


def _derated_path(path: Path, conditions: Conditions) -> Path:
    limit_mw, reverse_mw = path.limit_kw / KW_PER_MW, path.reverse_limit_kw / KW_PER_MW
    derated_mw = conditions.limits_mw(path.name, limit_mw, reverse_mw)
    forward, reverse = (round(mw * KW_PER_MW) for mw in derated_mw)
    return Path(path.name, forward, reverse, path.factors_ppm)


def loop_flows_mw(solved: SolvedGrid, injection_mw: FloatArray, flows_mw: FloatArray) -> FloatArray:
    """Each path's flow, less what the zonal factors expect from the zones' net exports. It comes
    from phase shifters, and from plants and loads that do not lie as their zone's weights do."""
    sensitivity = solved.sensitivity
    export_mw = np.bincount(sensitivity.zone_of_bus, injection_mw)
    unexplained_mw = flows_mw - sensitivity.factors @ export_mw
    return np.asarray(sensitivity.terms(solved.paths) @ unexplained_mw)


def reference_case(case: Case, generation_mw: FloatArray, load_mw: FloatArray) -> Case:
    """`case` with these MW at its buses. Each load keeps its power factor, and a bus with a
    voltage set-point holds it whether or not it generates."""
    buses = case.buses
    overall = load_mw.sum() / buses.load_mw.sum() if buses.load_mw.any() else 1.0
    scale = np.full(len(load_mw), overall)
    np.divide(load_mw, buses.load_mw, out=scale, where=buses.load_mw > 0)
    at = np.flatnonzero((generation_mw > 0) | (buses.types == BusType.PV))
    output_mw, zeros = generation_mw[at], np.zeros(len(at))
    generators = Generators(
        names=tuple(buses.names[i] for i in at),
        bus=at,
        in_service=zeros == 0,
        output_mw=output_mw,
        output_mvar=zeros,
        voltage_pu=buses.voltage_pu[at],
        min_mw=zeros,
        max_mw=output_mw,
    )
    loaded = replace(buses, load_mw=load_mw, load_mvar=buses.load_mvar * scale)
    return replace(case, buses=loaded, generators=generators)
