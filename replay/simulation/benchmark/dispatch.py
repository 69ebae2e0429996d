"""Some closed hours as one programme: each zone balances, and each path keeps its limits."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clients.plant import Commitment, Store
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray, IntArray
from exchange.protocol.real_time import Procured
from iso.grid import PPM
from iso.schedule import FinalSchedule
from replay.scenario.model import Scenario, ScenarioResource
from replay.simulation.benchmark.closing_schedules import closing_output_mw
from replay.simulation.benchmark.programme import Programme, Term
from replay.simulation.benchmark.reserves import HeldReserves, Room


class ZoneShare(NamedTuple):
    """A resource's part in one zone: by hour, its balance row, share and meter multiplier."""

    rows: IntArray
    share: FloatArray
    multiplier: FloatArray


class CentralDispatch:
    """The programme of some hours. `commitments` has each unit's hourly on/off variables."""

    def __init__(
        self, scenario: Scenario, closed: Sequence[FinalSchedule], procured: Sequence[Procured] = ()
    ) -> None:
        self.programme = programme = Programme()
        self._closed = closed
        self._hours = hour_number(closed[0].hour), len(closed)
        self._sold_mw = closing_output_mw(scenario, closed)
        self._zone_of_buses = [hour.grid.zone_of_buses() for hour in closed]
        self._balances = [self._add_grid(hour) for hour in closed]
        self._outputs: defaultdict[str, list[Term]] = defaultdict(list)
        self._on: list[IntArray] = []
        self._reserves = HeldReserves(programme, scenario, procured)
        self._uncosted = [np.zeros(0, dtype=np.int64), *self._reserves.missing]
        # Must-run energy goes unsold only at the price floor. That steers, but is no cost.
        self._unsold_usd = max(-scenario.settings.market.price_floor, 0)
        for resource in scenario.resources:
            shares = self._shares(resource)
            if resource.type == "load" and resource.store is None:
                self._add_load(resource, shares)
                continue
            for variables, mw, is_metered in self._add_plant(resource, shares):
                self._outputs[resource.name].append((variables, mw))
                for rows, share, multiplier in shares:
                    programme.add(rows, (variables, mw * share * (multiplier if is_metered else 1)))
        self.commitments = np.array(self._on, dtype=np.int64).reshape(-1, len(closed))

    def cost_usd(self, values: FloatArray) -> float:
        return self.programme.cost_of(values, np.concatenate(self._uncosted))

    def prices(self, duals: FloatArray) -> list[dict[str, float]]:
        return [{zone: float(duals[row]) for zone, row in x.items()} for x in self._balances]

    def output_mw(self, values: FloatArray) -> dict[str, FloatArray]:
        return {
            name: np.sum([values[variables] * np.asarray(mw) for variables, mw in terms], axis=0)
            for name, terms in self._outputs.items()
        }

    def _add_grid(self, hour: FinalSchedule) -> dict[str, int]:
        programme, grid, zeros = self.programme, hour.grid, np.zeros(len(hour.grid.zones))
        exports = programme.variables(zeros - np.inf, np.inf)
        balances = programme.rows(zeros, zeros, (exports, -1))
        islands = np.unique(list(map(grid.island, range(len(zeros)))), return_inverse=True)[1]
        programme.add(programme.rows(0, np.zeros(islands.max() + 1))[islands], (exports, 1))
        paths = programme.rows(-np.inf, grid.directed_limits_kw() / KW_PER_MW)
        programme.add(paths[:, None], (exports, grid.directed_factors_ppm() / PPM))
        return dict(zip(grid.zones, balances.tolist(), strict=True))

    def _shares(self, resource: ScenarioResource) -> list[ZoneShare]:
        hours = len(self._closed)
        shares: defaultdict[str, ZoneShare] = defaultdict(
            lambda: ZoneShare(np.zeros(hours, dtype=np.int64), np.zeros(hours), np.ones(hours))
        )
        for i, (hour, zone_of) in enumerate(zip(self._closed, self._zone_of_buses, strict=True)):
            for zone, share in resource.zone_shares(zone_of):
                shares[zone].rows[i] = self._balances[i][zone]
                shares[zone].share[i] += share
                if resource.type != "load":
                    ppm = hour.reference.multiplier_ppm(zone, resource.bus)
                    shares[zone].multiplier[i] = ppm / PPM
        return list(shares.values())

    def _add_load(self, load: ScenarioResource, shares: list[ZoneShare]) -> None:
        for rows, share, _ in shares:
            mw = load.profile(*self._hours) * share
            wanted = self.programme.variables(mw, mw)
            unserved = self.programme.variables(0, mw, load.curve[0][1])
            self.programme.add(rows, (wanted, -1), (unserved, 1))
            self._outputs[load.name] += [(wanted, -1), (unserved, 1)]
        none_mw = np.zeros(len(self._closed))
        self._reserves.add(load.registration, Room(self._outputs[load.name], none_mw, none_mw))

    def _add_plant(
        self, plant: ScenarioResource, shares: list[ZoneShare]
    ) -> list[tuple[IntArray, float, bool]]:
        """The terms of its output, each with whether the meter multiplier applies to it."""
        programme, closed, sold_mw = self.programme, self._closed, self._sold_mw[plant.name]
        is_tripped = np.array([plant.name in hour.tripped for hour in closed])
        full_mw = plant.profile(*self._hours)
        # What a tripped plant had not bought back by the close is in the cost of the schedules too.
        most_mw = np.where(is_tripped, sold_mw.clip(0, full_mw), full_mw)
        must_run_mw = np.array([x.must_run_kw.get(plant.name, 0) for x in closed]) / KW_PER_MW
        if must_run_mw.any():
            forced_mw = np.where(must_run_mw > 0, must_run_mw.clip(plant.registration.min_mw), 0)
            for rows, share, multiplier in shares:
                unsold = programme.variables(0, forced_mw * share * multiplier, self._unsold_usd)
                programme.add(rows, (unsold, -1))
                self._uncosted.append(unsold)
        least_mw = np.minimum(must_run_mw, most_mw)

        if store := plant.store:
            inflow_mw = plant.inflow_mw(*self._hours)
            last_mwh = store.levels_mwh(store.initial_mwh, inflow_mw - store.drawn_mwh(sold_mw))[-1]
            # Where the market's store ran dry, it did not run what it must either.
            range_mw = np.minimum(least_mw, sold_mw.clip(0)), most_mw.clip(max=store.discharge_mw)
            charge_mw = np.where(is_tripped, -sold_mw.clip(max=0), store.charge_mw)
            value = plant.curve[0][1]
            discharge, charge, levels = _add_store(
                programme, store, inflow_mw, range_mw, charge_mw, value, last_mwh
            )
            own: Term = (charge, -1) if plant.type == "load" else (discharge, 1)
            self._reserves.add(plant.registration, Room([own], *range_mw, levels=levels))
            return [(discharge, 1, True), (charge, -1, False)]

        output: list[Term] = []
        room = Room([], least_mw, most_mw)
        if unit := plant.commitment:
            on, output = _add_unit(programme, plant, unit, least_mw, full_mw * ~is_tripped)
            room = room._replace(on=on)
            self._on.append(on)
            least_mw, most_mw = least_mw * is_tripped, most_mw * is_tripped
        if most_mw.any() or not output:
            prices = [[price] for _, price in plant.curve]
            blocks = programme.variables(plant.block_mw(least_mw), plant.block_mw(most_mw), prices)
            output += [(block, 1) for block in blocks]
        self._reserves.add(plant.registration, room._replace(output=output))
        return [(variables, float(np.asarray(mw)), True) for variables, mw in output]


def _add_unit(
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
    programme.rows(0, zeros[1:], (on[1:], 1), (on[:-1], -1), (starts[1:], -1), (stops[1:], 1))

    # An outage may cut a run short, and the unit may start as soon as it ends.
    outages = np.cumsum(~can_run)
    min_up = programme.rows(-np.inf, zeros, (on, -1))
    min_down = programme.rows(-np.inf, 1 + zeros, (on, 1))
    for back in range(min(unit.up_hours, hours)):
        is_unbroken: BoolArray = outages[back:] == outages[: hours - back]
        programme.add(min_up[back:], (starts[: hours - back], is_unbroken))
    for back in range(min(unit.down_hours, hours)):
        is_unbroken = outages[back:] == (outages - ~can_run)[: hours - back]
        programme.add(min_down[back:], (stops[: hours - back], is_unbroken))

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


def _add_store(
    programme: Programme,
    store: Store,
    inflow_mw: FloatArray,
    output_range_mw: tuple[FloatArray, FloatArray],
    charge_mw: FloatArray,
    value: float,
    last_mwh: float,
) -> tuple[IntArray, IntArray, IntArray]:
    """Return its discharge, its charge and its energy as each hour ends. An inflow can be spilt,
    and a need go unmet."""
    discharge, charge = programme.variables(*output_range_mw), programme.variables(0, charge_mw)
    spilt = programme.variables(0, inflow_mw.clip(0))
    unmet = programme.variables(0, -inflow_mw.clip(max=0), value)
    least_mwh = np.zeros(len(inflow_mw) + 1)
    most_mwh = np.full_like(least_mwh, store.capacity_mwh)
    least_mwh[-1] = last_mwh
    least_mwh[0] = most_mwh[0] = store.initial_mwh
    level = programme.variables(least_mwh, most_mwh)
    balance = programme.rows(inflow_mw, inflow_mw, (level[1:], 1), (level[:-1], -1))
    programme.add(balance, (discharge, 1), (charge, -store.efficiency), (spilt, 1), (unmet, -1))
    return discharge, charge, level[1:]
