"""The variables and rows of the resources whose hours depend on each other."""

import numpy as np

from clients.plant import Commitment, Store
from exchange.protocol.base.units import BoolArray, FloatArray, IntArray
from replay.scenario.model import ScenarioResource
from replay.simulation.benchmark.programme import Programme, Term


def add_unit(
    programme: Programme,
    plant: ScenarioResource,
    unit: Commitment,
    must_run_mw: FloatArray,
    available_mw: FloatArray,
) -> tuple[IntArray, list[Term]]:
    """Return whether it is on, and its output. The first hour's state is free."""
    hours, can_run = len(available_mw), available_mw >= unit.min_mw
    zeros, min_mw = np.zeros(hours), np.full(hours, unit.min_mw)
    on = programme.variables((must_run_mw > 0) & can_run, can_run, plant.cost_usd(min_mw))
    is_later = np.arange(hours) > 0
    starts, stops = (programme.variables(0, is_later, usd) for usd in (unit.start_cost, 0))
    changes = (on[1:], 1), (on[:-1], -1), (starts[1:], -1), (stops[1:], 1)
    programme.rows(0, zeros[1:], *changes)

    # An outage may cut a run short, and the unit may start as soon as it ends.
    outages = np.cumsum(~can_run)
    runs, rests = (
        programme.rows(-np.inf, zeros, (on, -1)),
        programme.rows(-np.inf, 1 + zeros, (on, 1)),
    )
    for back in range(min(unit.up_hours, hours)):
        programme.add(
            runs[back:], (starts[: hours - back], outages[back:] == outages[: hours - back])
        )
    for back in range(min(unit.down_hours, hours)):
        is_unbroken: BoolArray = outages[back:] == (outages - ~can_run)[: hours - back]
        programme.add(rests[back:], (stops[: hours - back], is_unbroken))

    widths_mw = (plant.block_mw(available_mw) - plant.block_mw(min_mw)).clip(0)
    blocks = programme.variables(0, widths_mw, [[price] for _, price in plant.curve])
    programme.rows(-np.inf, 0 * widths_mw, (blocks, 1), (on, -widths_mw))
    output: list[Term] = [(on, unit.min_mw), *((block, 1) for block in blocks)]
    if must_run_mw.any():
        programme.rows(must_run_mw * can_run, np.inf, *output)
    if unit.ramp_mw_per_hour < available_mw.max():
        _add_ramps(programme, unit, output, on, (starts, stops), can_run)
    return on, output


def _add_ramps(
    programme: Programme,
    unit: Commitment,
    output: list[Term],
    on: IntArray,
    changes: tuple[IntArray, IntArray],
    can_run: BoolArray,
) -> None:
    earlier, later = slice(-1), slice(1, None)
    for change, high, low in zip(changes, (later, earlier), (earlier, later), strict=True):
        # An outage begins and ends at any output.
        programme.rows(
            -np.inf,
            np.where(can_run[low], 0, np.inf),
            *((x[high], mw) for x, mw in output),
            *((x[low], np.negative(mw)) for x, mw in output),
            (on[low], -unit.ramp_mw_per_hour),
            (change[later], -unit.start_mw),
        )


def add_store(
    programme: Programme,
    store: Store,
    inflow_mw: FloatArray,
    output_range_mw: tuple[FloatArray, FloatArray],
    charge_mw: FloatArray,
    value: float,
    last_mwh: float,
) -> tuple[IntArray, IntArray]:
    """Return its discharge and its charge. An inflow can be spilt, and a need go unmet."""
    discharge, charge = programme.variables(*output_range_mw), programme.variables(0, charge_mw)
    spilt = programme.variables(0, inflow_mw.clip(0))
    unmet = programme.variables(0, -inflow_mw.clip(max=0), value)
    least_mwh = np.zeros(len(inflow_mw) + 1)
    most_mwh = np.full_like(least_mwh, store.capacity_mwh)
    least_mwh[-1] = last_mwh
    least_mwh[0] = most_mwh[0] = store.initial_mwh
    level = programme.variables(least_mwh, most_mwh)
    flows = (discharge, 1), (charge, -store.efficiency), (spilt, 1), (unmet, -1)
    programme.rows(inflow_mw, inflow_mw, (level[1:], 1), (level[:-1], -1), *flows)
    return discharge, charge
