"""The least-cost dispatch: a programme with every cost known. The market never sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.real_time import Procured
from iso.schedule import FinalSchedule
from replay.io.errors import InputError, Progress, caution, silent
from replay.scenario.model import Scenario
from replay.simulation.benchmark.dispatch import CentralDispatch
from replay.simulation.benchmark.programme import Solution

_HOURS_AT_ONCE = 24
_UNDECIDED = 1e-4
# In this share of the hours, the dearest, any unit may be wanted to fill a gap.
_PEAK_SHARE = 0.08
# The search among the undecided goes on to this gap, whatever is asked of the whole.
_NEAR_GAP = 0.001


@dataclass(frozen=True)
class LeastCost:
    """The least-cost dispatch. None costs less than `bound_usd`: `cost_usd`, unless units commit.

    `prices` is the marginal cost of load with the commitment fixed, for each hour by zone.
    `output_mw` is each resource's generation less its consumption."""

    cost_usd: float
    bound_usd: float
    prices: list[dict[str, float]]
    output_mw: dict[str, FloatArray]


def least_cost(
    scenario: Scenario,
    closed: Sequence[FinalSchedule],
    progress: Progress = silent,
    procured: Sequence[Procured] = (),
) -> LeastCost:
    """Each hour has the zones, limits, multipliers, trips and must-run output that it closed with,
    and holds the reserves that were `procured` for it. Each store ends with at least as much as the
    market left in it.

    Load that goes unserved costs what it is worth, as if a plant had made it at that price.
    """
    length = len(closed) if scenario.couples_hours else _HOURS_AT_ONCE
    settings, parts = scenario.settings.simulation, []
    with progress("Least-cost benchmark", len(closed)) as advance:
        for start in range(0, len(closed), length):
            hours = slice(start, start + length)
            dispatch = CentralDispatch(scenario, closed[hours], procured[hours])
            gap = settings.benchmark_gap_pct / 100
            best, bound = _search(dispatch, gap, settings.benchmark_seconds)
            usd = dispatch.cost_usd(best.values)
            bound_usd = usd - max(best.objective - bound, 0)
            output_mw = dispatch.output_mw(best.values)
            parts.append(LeastCost(usd, bound_usd, dispatch.prices(best.duals), output_mw))
            advance(len(parts[-1].prices))
    return LeastCost(
        sum(part.cost_usd for part in parts),
        sum(part.bound_usd for part in parts),
        [prices for part in parts for prices in part.prices],
        {name: np.concatenate([x.output_mw[name] for x in parts]) for name in scenario.by_name},
    )


def _search(dispatch: CentralDispatch, gap: float, seconds: float) -> tuple[Solution, float]:
    """Find a good dispatch quickly, with its prices, and a bound below all.

    The relaxation gives a bound, and decides most hours of most units. Only if the best of the rest
    is further than `gap` from that bound is the whole problem searched, which takes far longer.
    """
    programme, commitments = dispatch.programme, dispatch.commitments
    free = np.zeros(0, dtype=np.int64), np.zeros(0)
    if (relaxed := programme.relaxed(free)) is None:
        raise InputError("no dispatch meets the plants' limits together with what they must run")
    if not commitments.size:
        return relaxed, relaxed.objective

    on, integers, bound = relaxed.values[commitments], commitments.ravel(), relaxed.objective
    is_decided = ~_is_undecided(dispatch, relaxed)
    decided = commitments[is_decided], on[is_decided].round()
    best = programme.whole(integers, decided, min(gap, _NEAR_GAP), seconds)
    is_proven = best is not None and best.objective - bound <= gap * abs(best.objective)
    if not is_proven and (whole := programme.whole(integers, free, gap, seconds)):
        bound = max(bound, whole.bound)
        best = whole if best is None or whole.objective < best.objective else best
    priced = best and programme.relaxed((integers, best.values[integers].round()))
    if not priced:
        raise InputError(f"no commitment was found in benchmark_seconds = {seconds:g}")
    if priced.objective - bound > (gap + _UNDECIDED) * abs(priced.objective):
        caution("The benchmark ran out of benchmark_seconds before it reached benchmark_gap_pct")
    return priced, bound


def _is_undecided(dispatch: CentralDispatch, relaxed: Solution) -> BoolArray:
    """By unit and hour: near a fraction, near a start or a stop, or off at a peak."""
    on = relaxed.values[dispatch.commitments]
    changes = np.abs(np.diff(on, prepend=on[:, :1])) > _UNDECIDED
    is_fraction = np.abs(on - on.round()) > _UNDECIDED
    is_near = maximum_filter1d(is_fraction, 3) | maximum_filter1d(changes, 5)
    dearest = np.array([max(prices.values()) for prices in dispatch.prices(relaxed.duals)])
    is_peak = dearest >= np.quantile(dearest, 1 - _PEAK_SHARE)
    found: BoolArray = is_near | (is_peak & (on < _UNDECIDED))
    return found
