"""Some closed hours as one programme: each zone balances, and each path keeps its limits."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import KW_PER_MW, FloatArray, IntArray
from iso.grid import PPM
from iso.schedule import FinalSchedule
from replay.scenario.model import Scenario, ScenarioResource
from replay.simulation.benchmark.closing_schedules import closing_output_mw
from replay.simulation.benchmark.plants import add_store, add_unit
from replay.simulation.benchmark.programme import Programme, Term


class ZoneShare(NamedTuple):
    """By hour: a zone's row, the share of a resource that lies there, and its meter multiplier."""

    rows: IntArray
    share: FloatArray
    multiplier: FloatArray


class CentralDispatch:
    """`commitments` has a row of hourly variables for each unit with a minimum load."""

    def __init__(self, scenario: Scenario, closed: Sequence[FinalSchedule]) -> None:
        self.programme = programme = Programme()
        self._closed = closed
        self._hours = hour_number(closed[0].hour), len(closed)
        self._sold_mw = closing_output_mw(scenario, closed)
        self._zone_of_buses = [hour.grid.zone_of_buses() for hour in closed]
        self._balances = [self._add_grid(hour) for hour in closed]
        self._outputs: defaultdict[str, list[Term]] = defaultdict(list)
        self._on: list[IntArray] = []
        self._unsold = [np.zeros(0, dtype=np.int64)]
        # Must-run energy goes unsold only at the price floor. That steers, but is no cost.
        self._unsold_usd = max(-scenario.settings.market.price_floor, 0)
        for resource in scenario.resources:
            places = self._places(resource)
            if resource.type == "load" and resource.store is None:
                self._add_load(resource, places)
                continue
            for variables, mw, is_metered in self._add_plant(resource, places):
                self._outputs[resource.name].append((variables, mw))
                for rows, share, multiplier in places:
                    programme.add(rows, (variables, mw * share * (multiplier if is_metered else 1)))
        self.commitments = np.array(self._on, dtype=np.int64).reshape(-1, len(closed))

    def cost_usd(self, values: FloatArray) -> float:
        return self.programme.cost_of(values, np.concatenate(self._unsold))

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

    def _places(self, resource: ScenarioResource) -> list[ZoneShare]:
        hours = len(self._closed)
        places: defaultdict[str, ZoneShare] = defaultdict(
            lambda: ZoneShare(np.zeros(hours, dtype=np.int64), np.zeros(hours), np.ones(hours))
        )
        for i, (hour, zone_of) in enumerate(zip(self._closed, self._zone_of_buses, strict=True)):
            for zone, share in resource.zone_shares(zone_of):
                places[zone].rows[i] = self._balances[i][zone]
                places[zone].share[i] += share
                if resource.type != "load":
                    places[zone].multiplier[i] = (
                        hour.reference.multiplier_ppm(zone, resource.bus) / PPM
                    )
        return list(places.values())

    def _add_load(self, load: ScenarioResource, places: list[ZoneShare]) -> None:
        for rows, share, _ in places:
            mw = load.profile(*self._hours) * share
            wanted = self.programme.variables(mw, mw)
            unserved = self.programme.variables(0, mw, load.curve[0][1])
            self.programme.add(rows, (wanted, -1), (unserved, 1))
            self._outputs[load.name] += [(wanted, -1), (unserved, 1)]

    def _add_plant(
        self, plant: ScenarioResource, places: list[ZoneShare]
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
            for rows, share, multiplier in places:
                unsold = programme.variables(0, forced_mw * share * multiplier, self._unsold_usd)
                programme.add(rows, (unsold, -1))
                self._unsold.append(unsold)
        least_mw = np.minimum(must_run_mw, most_mw)

        if store := plant.store:
            inflow_mw = plant.inflow_mw(*self._hours)
            last_mwh = store.levels_mwh(store.initial_mwh, inflow_mw - store.drawn_mwh(sold_mw))[-1]
            # Where the market's store ran dry, it did not run what it must either.
            range_mw = np.minimum(least_mw, sold_mw.clip(0)), most_mw.clip(max=store.discharge_mw)
            charge_mw = np.where(is_tripped, -sold_mw.clip(max=0), store.charge_mw)
            terms = inflow_mw, range_mw, charge_mw, plant.curve[0][1], last_mwh
            discharge, charge = add_store(programme, store, *terms)
            return [(discharge, 1, True), (charge, -1, False)]

        output: list[Term] = []
        if unit := plant.commitment:
            on, output = add_unit(programme, plant, unit, least_mw, full_mw * ~is_tripped)
            self._on.append(on)
            least_mw, most_mw = least_mw * is_tripped, most_mw * is_tripped
        if most_mw.any() or not output:
            prices = [[price] for _, price in plant.curve]
            blocks = programme.variables(plant.block_mw(least_mw), plant.block_mw(most_mw), prices)
            output += [(block, 1) for block in blocks]
        return [(variables, float(np.asarray(mw)), True) for variables, mw in output]
