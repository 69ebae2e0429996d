"""Each resource's closing schedule: what it costs, and whether its plant can run it."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from clients.plant import Commitment, Store
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from iso.schedule import FinalSchedule
from replay.scenario.model import Scenario, ScenarioResource

# A meter multiplier is rounded to a kW on its way there and back.
ROUNDING_MW = 0.002


def closing_schedules(
    scenario: Scenario, closed: Sequence[FinalSchedule]
) -> dict[tuple[str, str], FloatArray]:
    """Metered MW, with generation positive, by resource (or else participant) and zone."""
    found = {(x.name, x.zone): np.zeros(len(closed)) for x in scenario.resources}
    for i, schedule in enumerate(closed):
        for injection in schedule.injections:
            key = scenario.system.behind(injection.participant, injection.zone), injection.zone
            if key not in found:
                found[key] = np.zeros(len(closed))
            found[key][i] = injection.metered_kw / KW_PER_MW
    return found


def closing_output_mw(scenario: Scenario, closed: Sequence[FinalSchedule]) -> dict[str, FloatArray]:
    """Each resource's metered MW, summed over its zones."""
    totals = {name: np.zeros(len(closed)) for name in scenario.by_name}
    for (name, _), mw in closing_schedules(scenario, closed).items():
        if name in totals:
            totals[name] += mw
    return totals


def unserved_mw(load: ScenarioResource, first_hour: int, output_mw: FloatArray) -> FloatArray:
    wanted_mw = load.profile(first_hour, len(output_mw)) + output_mw
    if load.store is not None:
        wanted_mw -= load.store.levels_mwh(load.store.initial_mwh, -wanted_mw)[:-1]
        # What the buffer lacks through rounding alone has not gone unserved.
        wanted_mw *= wanted_mw > ROUNDING_MW
    return wanted_mw.clip(0)


def total_unserved_mwh(scenario: Scenario, output_mw: Mapping[str, FloatArray]) -> float:
    first = scenario.settings.hours.start
    loads = (x for x in scenario.resources if x.type == "load")
    return float(sum(unserved_mw(x, first, output_mw[x.name]).sum() for x in loads))


def starts(plant: ScenarioResource, output_mw: FloatArray) -> int:
    """How often a unit starts. Being on in the first hour is not a start."""
    is_on = output_mw > 0
    return int((is_on[1:] & ~is_on[:-1]).sum()) if plant.commitment else 0


def running_cost_usd(resource: ScenarioResource, first_hour: int, output_mw: FloatArray) -> float:
    """A plant's cost with its starts, or the value of a load's unserved energy."""
    if resource.type == "load":
        return float(resource.cost_usd(unserved_mw(resource, first_hour, output_mw)).sum())
    start_cost = resource.commitment.start_cost if resource.commitment else 0.0
    return float(resource.cost_usd(output_mw).sum()) + start_cost * starts(resource, output_mw)


def cannot_run(
    resource: ScenarioResource,
    first_hour: int,
    output_mw: FloatArray,
    is_tripped: BoolArray,
    dispatched_mw: FloatArray,
) -> BoolArray:
    """The hours that break a limit of a unit or a store; what a trip does to them is no fault.
    `dispatched_mw` is what real time added to the output."""
    if unit := resource.commitment:
        available_mw = resource.profile(first_hour, len(output_mw))
        is_out = is_tripped | (available_mw < unit.min_mw)
        faults = _unit_faults(unit, output_mw, is_out) | (output_mw > available_mw + ROUNDING_MW)
    elif store := resource.store:
        inflow_mw = resource.inflow_mw(first_hour, len(output_mw))
        faults = _store_faults(store, output_mw, inflow_mw, dispatched_mw)
    else:
        return np.zeros_like(is_tripped)
    return faults & ~is_tripped


def _unit_faults(unit: Commitment, mw: FloatArray, is_out: BoolArray) -> BoolArray:
    is_on = mw > 0
    faults: BoolArray = (mw < 0) | (is_on & (mw < unit.min_mw - ROUNDING_MW))
    most_mw = np.where(is_on[1:] & is_on[:-1], unit.ramp_mw_per_hour, unit.start_mw)
    faults[1:] |= (np.abs(np.diff(mw)) > most_mw + 2 * ROUNDING_MW) & ~(is_out[1:] | is_out[:-1])
    end = 0
    for state, run in groupby(is_on.tolist()):
        start, end = end, end + len(list(run))
        is_short = end - start < (unit.up_hours if state else unit.down_hours)
        if is_short and start and end < len(mw) and not is_out[start : end + 1].any():
            faults[end] = True
    return faults


def _store_faults(
    store: Store, mw: FloatArray, inflow_mw: FloatArray, dispatched_mw: FloatArray
) -> BoolArray:
    change_mwh = inflow_mw - store.drawn_mwh(mw + dispatched_mw)
    before_mwh = store.levels_mwh(store.initial_mwh, change_mwh)[:-1]
    after_mwh = before_mwh + inflow_mw - store.drawn_mwh(mw)
    slack_mwh = ROUNDING_MW * np.arange(1, len(mw) + 1)
    is_dry = (mw > 0) & ((mw > store.discharge_mw + ROUNDING_MW) | (after_mwh < -slack_mwh))
    is_full = (-mw > store.charge_mw + ROUNDING_MW) | (after_mwh > store.capacity_mwh + slack_mwh)
    faults: BoolArray = is_dry | ((mw < 0) & is_full)
    return faults
