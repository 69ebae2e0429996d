"""How near a simulation's closing schedules and prices came to the least-cost dispatch."""

from pathlib import Path

import numpy as np

from exchange.protocol.hours import hour_name
from exchange.protocol.units import KW_PER_MW, FloatArray
from replay.benchmark import LeastCost, block_mw
from replay.output import write_table
from replay.scenario.model import Scenario
from replay.simulation import Simulation
from replay.tally import Figures


class Score:
    def __init__(self, scenario: Scenario, simulation: Simulation, benchmark: LeastCost) -> None:
        self._scenario = scenario
        self._simulation = simulation
        self._benchmark = benchmark
        hours, zones = len(simulation.schedules), scenario.grid.zones
        self.prices: FloatArray = np.array(
            [[closed.series["energy_price"][z] for closed in simulation.closed] for z in zones]
        )
        # By participant and zone; generation is positive.
        self.schedules_mw = {(r.name, r.zone): np.zeros(hours) for r in scenario.resources}
        for i, schedule in enumerate(simulation.schedules):
            for injection in schedule.injections:
                key = injection.participant, injection.zone
                if key not in self.schedules_mw:
                    self.schedules_mw[key] = np.zeros(hours)
                self.schedules_mw[key][i] = injection.kw / KW_PER_MW

    def figures(self) -> Figures:
        simulation, least_usd = self._simulation, self._benchmark.cost_usd
        cost_usd, unserved_mwh = self._cost()
        resources = {(r.name, r.zone) for r in self._scenario.resources}
        others = [mw for key, mw in self.schedules_mw.items() if key not in resources]
        return simulation.tally.figures(simulation.market) | {
            "production_cost_usd": round(cost_usd, 2),
            "least_cost_usd": round(least_usd, 2),
            "cost_gap_pct": round(100 * (cost_usd - least_usd) / abs(least_usd), 5) + 0.0
            if round(least_usd, 2)
            else None,
            "unserved_mwh": round(unserved_mwh, 3),
            "uncosted_mwh": round(float(np.abs(others).sum()), 3),
            "price_error_usd_per_mwh": round(
                float(np.abs(self.prices - self._benchmark.prices).mean()), 4
            ),
            "rounds": simulation.rounds,
            "bid_hours": simulation.bid_hours,
            "state_hash": simulation.market.state_hash(),
        }

    def write(self, folder: Path) -> None:
        closed, grid = self._simulation.closed, self._scenario.grid
        hours = [hour_name(hour.hour) for hour in closed]
        least = self._benchmark.prices.round(4)
        write_table(
            folder / "prices.csv",
            ["hour", "zone", "price", "least_cost_price"],
            (
                (hour, zone, self.prices[z, i], least[z, i])
                for i, hour in enumerate(hours)
                for z, zone in enumerate(grid.zones)
            ),
        )
        write_table(
            folder / "schedules.csv",
            ["hour", "resource", "zone", "mw"],
            (
                (hour, name, zone, mw[i])
                for i, hour in enumerate(hours)
                for (name, zone), mw in self.schedules_mw.items()
            ),
        )
        columns = ["flow_mw", "limit_mw", "reverse_limit_mw", "price", "reverse_price"]
        write_table(
            folder / "flows.csv",
            ["hour", "path", *columns],
            (
                (hour, path.name, *(last.series[f"path_{name}"][path.name] for name in columns))
                for hour, last in zip(hours, closed, strict=True)
                for path in grid.paths
            ),
        )

    def _cost(self) -> tuple[float, float]:
        """The cost of the closing schedules, with unserved load at its value; and that load."""
        hours, cost_usd, unserved_mwh = self._simulation.hours, 0.0, 0.0
        for resource in self._scenario.resources:
            mw = self.schedules_mw[resource.name, resource.zone]
            if resource.type == "load":
                mw = resource.profile(hours.start, len(hours)) + mw
                unserved_mwh += float(mw.sum())
            prices = np.array([price for _, price in resource.curve])
            cost_usd += float(prices @ block_mw(resource, mw).sum(axis=1))
        return cost_usd, unserved_mwh
