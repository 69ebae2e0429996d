"""The loads and generators of a PyPSA network, as rows of resources.csv."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from exchange.protocol.base.history import KEPT_HOURS
from exchange.protocol.base.units import MAX_MW
from iso.network.case import FloatArray, PolynomialCost
from replay.importers.matpower_resources import CurveBlock, offer
from replay.importers.pypsa_clock import Clock
from replay.importers.pypsa_network import Asset
from replay.importers.remarks import Remarks
from replay.io.tables.output import Cell
from replay.scenario.resource_tables import VALUE_OF_LOST_LOAD

LEAST_MW = 0.001
_RAMPS = ("ramp_limit_up", "ramp_limit_down")


@dataclass(frozen=True, eq=False)
class Resource:
    """A row of resources.csv with its other `cells`, its hourly `series` and its cost `blocks`."""

    name: str
    type: str
    bus: str
    mw: float
    cells: dict[str, Cell] = field(default_factory=dict)
    series: FloatArray | None = None
    blocks: list[CurveBlock] = field(default_factory=list)


def loads(load: Asset, clock: Clock) -> Iterator[Resource]:
    """Each has a series even if it is constant, since that ends trade with the last snapshot."""
    mw, [bus] = clock.hourly(-load.number("sign") * load.values("p_set")).round(3), load.buses
    if np.abs(mw).max() > MAX_MW:
        raise load.error(f"reaches {np.abs(mw).max():g} MW, and the most is {MAX_MW:,}")
    if not mw.any():
        load.leave_out("with no demand")
    if mw.max() > 0:
        yield Resource(load.name, "load", bus, mw.max(), {"price": VALUE_OF_LOST_LOAD}, mw.clip(0))
    if mw.min() < 0:
        load.note("Negative load, made a must-take renewable")
        name, cells = f"{load.name} injection", dict[str, Cell](must_take="yes")
        yield Resource(name, "renewable", bus, -mw.min(), cells, (-mw).clip(0))


def generator(unit: Asset, clock: Clock, whole_mw: float, remarks: Remarks) -> Iterator[Resource]:
    """`whole_mw` is the most that all loads and stores could take."""
    # A sign such as 0.001 marks a generator that is stated in kW.
    sign, capacity = unit.number("sign"), unit.capacity()
    least_mw, most_mw = (sign * capacity * unit.values(x) for x in ("p_min_pu", "p_max_pu"))
    if not np.isnan(set_mw := sign * unit.optional("p_set")).any():
        unit.note("p_set fixes its output, as it does in PyPSA's optimize(), so it is must-take")
        least_mw = most_mw = set_mw
    if sign <= 0 or most_mw.max() < LEAST_MW:
        consumes = min(least_mw.min(), most_mw.min()) < 0
        unit.leave_out("as a generator that only consumes" if consumes else "with no power to sell")
        return
    if np.isnan(set_mw).any():
        unit.drop("p_set")
    unit.drop("e_sum_min", "e_sum_max", "maintainable")
    if least_mw.min() < 0:
        unit.note("p_min_pu is below zero, but the unit only generates")
    if most_mw.max() > MAX_MW:
        unit.note("No real limit on output, so its capacity is the network's whole load")
        most_mw = most_mw.clip(max=whole_mw)
    most_mw = most_mw.clip(0)
    least_mw, mw = least_mw.clip(0, most_mw), round(float(most_mw.max()), 3)

    cells: dict[str, Cell] = {}
    is_committed, is_fixed = unit.flag("committable"), np.allclose(least_mw, most_mw)
    if np.ptp(least_mw) and (is_committed or not is_fixed):
        unit.note("p_min_pu varies over time, so its lowest is used")
    if is_committed:
        cells |= _commitment(unit, float(least_mw.min()), sign * capacity, clock)
    else:
        unit.drop(*_RAMPS)
        cells["must_take"] = "yes" if is_fixed else None
        cells["must_run_mw"] = None if is_fixed else round(float(least_mw.min()), 3) or None

    linear, square = unit.number("marginal_cost"), unit.number("marginal_cost_quadratic")
    blocks = offer(unit.label, PolynomialCost((0, linear / sign, square / sign**2)), mw, remarks)
    if square:
        unit.note("Quadratic cost, made into blocks")
    if len(blocks) == 1:
        cells["price"], blocks = blocks[0].price, []
    varies = bool(np.ptp(most_mw))
    kind = "renewable" if varies and not (is_committed or blocks) else "generator"
    series = clock.hourly(most_mw).round(3).clip(0, mw) if varies or clock.idle_hours else None
    yield Resource(unit.name, kind, unit.buses[0], mw, cells, series, blocks)


def _commitment(unit: Asset, min_mw: float, capacity_mw: float, clock: Clock) -> dict[str, Cell]:
    """PyPSA counts times and ramps in snapshots."""
    hours = float(clock.lengths.mean())
    up, down = (round(unit.number(x) * hours, 6) for x in ("min_up_time", "min_down_time"))
    start_usd, stop_usd = unit.number("start_up_cost"), unit.number("shut_down_cost")
    no_load_usd = unit.number("stand_by_cost")
    if stop_usd:
        unit.note("shut_down_cost is added to the cost of a start")
    if max(up, down) >= KEPT_HOURS:
        unit.note(f"Minimum up and down times cut to {KEPT_HOURS - 1} hours")
    if start_usd or stop_usd or max(up, down) > 1:
        unit.note("May begin on or off at no cost, whatever it did before the first snapshot")
    if min_mw < LEAST_MW:
        unit.note(f"Committable with no minimum load, so given one of {LEAST_MW} MW")
    cells: dict[str, Cell] = {
        "min_mw": max(round(min_mw, 3), LEAST_MW),
        "no_load_cost": no_load_usd or None,
        "start_cost": start_usd + stop_usd or None,
        "min_up_hours": min(up, KEPT_HOURS - 1) or None,
        "min_down_hours": min(down, KEPT_HOURS - 1) or None,
    }
    ramps = np.concatenate([unit.optional(x) for x in _RAMPS])
    if (ramps < 1).any():
        unit.note("Its lowest ramp limit applies up, down, and to starts and stops")
        cells["ramp_mw_per_min"] = min(float(np.nanmin(ramps)) * capacity_mw / hours / 60, MAX_MW)
    unit.drop("ramp_limit_start_up", "ramp_limit_shut_down")
    return cells
