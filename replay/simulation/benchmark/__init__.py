"""The least-cost dispatch: a programme with every cost known. The market never sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exchange.protocol.base.units import FloatArray
from iso.schedule import FinalSchedule
from replay.io.errors import Progress, silent
from replay.scenario.model import Scenario
from replay.simulation.benchmark.dispatch import CentralDispatch
from replay.simulation.benchmark.search import search

_HOURS_AT_ONCE = 24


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
    scenario: Scenario, closed: Sequence[FinalSchedule], progress: Progress = silent
) -> LeastCost:
    """Each hour has the zones, limits, multipliers, trips and must-run output that it closed with,
    and each store ends with at least as much as the market left in it.

    Load that goes unserved costs what it is worth, as if a plant had made it at that price.
    """
    length = len(closed) if scenario.couples_hours else _HOURS_AT_ONCE
    settings, parts = scenario.settings.simulation, []
    with progress("Least-cost benchmark", len(closed)) as advance:
        for start in range(0, len(closed), length):
            dispatch = CentralDispatch(scenario, closed[start : start + length])
            gap = settings.benchmark_gap_pct / 100
            best, bound = search(dispatch, gap, settings.benchmark_seconds)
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
