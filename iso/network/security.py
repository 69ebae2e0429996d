"""N-1 limits. Each is a path's flow after one branch is lost, which is its flow now plus an
outage distribution factor x that branch's flow: one more weighted sum of flows."""

from collections.abc import Collection, Sequence

import numpy as np

from iso.network.case import FloatArray, NetworkError
from iso.network.redundancy import can_bind
from iso.network.sensitivity import Sensitivity
from iso.network.zones import RatedPath

MAX_PAIRS = 200_000
_OUTAGES_PER_SOLVE = 256
_NEGLIGIBLE = 1e-7
# A limit that the reference case loads beyond this share is worth a price.
_NEAR_LIMIT = 0.8


class Contingencies:
    """Every pair of a path and an outage that changes its flow. An outage that splits the network
    has no distribution factors, and is left out.

    `paths` arguments are those of the `Sensitivity`, in its order, with the limits now in force.
    """

    def __init__(self, sensitivity: Sensitivity, *, paths_only: bool) -> None:
        self._sensitivity = sensitivity
        self._terms = sensitivity.terms(sensitivity.paths)
        outages = np.flatnonzero(sensitivity.case.branches.in_service)
        if paths_only:
            outages = np.intersect1d(outages, self._terms.indices)
        if len(outages) * len(sensitivity.paths) > MAX_PAIRS:
            raise NetworkError(
                f"{len(sensitivity.paths):,} paths x {len(outages):,} outages is more than "
                f'{MAX_PAIRS:,} N-1 limits; set contingencies = "paths", or limit fewer paths'
            )
        moved = np.zeros((len(sensitivity.paths), len(outages)))
        for start in range(0, len(outages), _OUTAGES_PER_SOLVE):
            part = slice(start, start + _OUTAGES_PER_SOLVE)
            factors = sensitivity.dc.outage_factors(outages[part])
            moved[:, part] = self._terms @ np.nan_to_num(factors)
        self._path, columns = (np.abs(moved) > _NEGLIGIBLE).nonzero()
        self._outage, self._moved = outages[columns], moved[self._path, columns]
        branches = sensitivity.case.branches.names
        self._names = [
            f"{sensitivity.paths[p].name} after {branches[k]}"
            for p, k in zip(self._path.tolist(), self._outage.tolist(), strict=True)
        ]

    def binding(self, paths: Sequence[RatedPath]) -> frozenset[str]:
        """The names of the limits that, with `paths`, imply all the others."""
        factors = self._sensitivity.factors
        before = np.asarray(self._terms @ factors)
        after = before[self._path] + self._moved[:, None] * factors[self._outage]
        normal, emergency = self._limits_mw(paths)
        upper, lower = np.concatenate([normal, emergency]).T
        islands = self._sensitivity.islands
        kept = can_bind(np.vstack([before, after]), upper, lower, islands, len(paths))
        return frozenset(self._names[i] for i in np.flatnonzero(kept[len(paths) :]))

    def threatened(self, paths: Sequence[RatedPath], flows_mw: FloatArray) -> set[str]:
        """Each path's worst contingency at these branch flows, if it comes near its limit."""
        before = np.asarray(self._terms @ flows_mw)
        after = before[self._path] + self._moved * flows_mw[self._outage]
        upper, lower = self._limits_mw(paths)[1].T
        excess = np.maximum(after - _NEAR_LIMIT * upper, -after - _NEAR_LIMIT * lower)
        near = np.flatnonzero(excess > 0)
        rising = near[np.argsort(excess[near], kind="stable")]
        return set({self._path[i]: self._names[i] for i in rising}.values())

    def limits(self, paths: Sequence[RatedPath], names: Collection[str]) -> list[RatedPath]:
        limits = []
        for i, name in enumerate(self._names):
            if name in names:
                path, outage = paths[self._path[i]], int(self._outage[i])
                terms = {**path.terms, outage: path.terms.get(outage, 0) + float(self._moved[i])}
                forward_mw = path.emergency_ratio * path.limit_mw
                reverse_mw = path.emergency_ratio * path.reverse_limit_mw
                limits.append(RatedPath(name, terms, forward_mw, reverse_mw))
        return limits

    def _limits_mw(self, paths: Sequence[RatedPath]) -> tuple[FloatArray, FloatArray]:
        """Forward and reverse: the normal limits by path, and the emergency ones by pair."""
        normal = np.array([(x.limit_mw, x.reverse_limit_mw) for x in paths]).reshape(-1, 2)
        ratios = np.array([path.emergency_ratio for path in paths])
        return normal, (normal * ratios[:, None])[self._path]
