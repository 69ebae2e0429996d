"""How near a simulation's closing schedules and prices came to the least-cost dispatch."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from exchange.protocol.hours import hour_name
from exchange.protocol.units import KW_PER_MW, FloatArray
from replay.benchmark import LeastCost
from replay.output import write_table
from replay.real_time_tables import write_delivery
from replay.scenario.model import Scenario
from replay.simulation import Simulation
from replay.tally import Figures


class Score:
    def __init__(self, scenario: Scenario, simulation: Simulation, benchmark: LeastCost) -> None:
        self._scenario = scenario
        self._simulation = simulation
        self._benchmark = benchmark
        hours = len(simulation.schedules)
        self._prices = [closed.series["energy_price"] for closed in simulation.closed]
        # By participant and zone, at its meters; generation is positive.
        self.schedules_mw = {(r.name, r.zone): np.zeros(hours) for r in scenario.resources}
        for i, schedule in enumerate(simulation.schedules):
            for injection in schedule.injections:
                key = injection.participant, injection.zone
                if key not in self.schedules_mw:
                    self.schedules_mw[key] = np.zeros(hours)
                self.schedules_mw[key][i] = injection.metered_kw / KW_PER_MW

    def prices(self, zone: str) -> FloatArray:
        """Closing prices by hour; NaN where the zone did not exist."""
        return np.array([prices.get(zone, np.nan) for prices in self._prices])

    def figures(self) -> Figures:
        simulation, least_usd = self._simulation, self._benchmark.cost_usd
        cost_usd, unserved_mwh = self._cost()
        resources = {resource.name for resource in self._scenario.resources}
        others = [mw for (name, _), mw in self.schedules_mw.items() if name not in resources]
        errors = [abs(price - least) for _, _, price, least in self._price_rows()]
        return simulation.tally.figures(simulation.market) | {
            "production_cost_usd": round(cost_usd, 2),
            "least_cost_usd": round(least_usd, 2),
            "cost_gap_pct": round(100 * (cost_usd - least_usd) / abs(least_usd), 5) + 0.0
            if round(least_usd, 2)
            else None,
            "unserved_mwh": round(unserved_mwh, 3),
            "uncosted_mwh": round(float(np.abs(others).sum()), 3),
            "price_error_usd_per_mwh": round(float(np.mean(errors)), 4),
            "rounds": simulation.market.rounds,
            "bid_hours": simulation.bid_hours,
            "state_hash": simulation.market.state_hash(),
        }

    def write(self, folder: Path) -> None:
        closed = self._simulation.closed
        hours = [hour_name(hour.hour) for hour in closed]
        write_table(
            folder / "prices.csv",
            ["hour", "zone", "price", "least_cost_price"],
            (
                (hours[i], zone, price, round(least, 4))
                for i, zone, price, least in self._price_rows()
            ),
        )
        write_delivery(self._simulation, folder)
        header = ["hour", "resource", "zone", "mw", "losses_mw"]
        write_table(folder / "schedules.csv", header, self._schedule_rows())
        columns = [
            "flow_mw",
            "limit_mw",
            "reverse_limit_mw",
            "price",
            "reverse_price",
            "loop_flow_mw",
        ]
        write_table(
            folder / "flows.csv",
            ["hour", "path", *columns],
            (
                (hour, path, *(last.series[f"path_{name}"][path] for name in columns))
                for hour, last in zip(hours, closed, strict=True)
                for path in last.series["path_flow_mw"]
            ),
        )

    def _schedule_rows(self) -> Iterator[tuple[str, str, str, float, float]]:
        for i, schedule in enumerate(self._simulation.schedules):
            hour = hour_name(schedule.hour)
            losses_kw = {(x.participant, x.zone): x.losses_kw for x in schedule.injections}
            for (name, zone), mw in self.schedules_mw.items():
                if zone in schedule.grid.zones:
                    yield hour, name, zone, mw[i], losses_kw.get((name, zone), 0) / KW_PER_MW

    def _price_rows(self) -> Iterator[tuple[int, str, float, float]]:
        """The hour's index, the zone, its closing price and its least-cost price."""
        for i, least in enumerate(self._benchmark.prices):
            yield from ((i, zone, self._prices[i][zone], least[zone]) for zone in least)

    def _cost(self) -> tuple[float, float]:
        """The cost of the closing schedules, with unserved load at its value; and that load."""
        hours, cost_usd, unserved_mwh = self._simulation.hours, 0.0, 0.0
        totals: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(len(hours)))
        for (name, _), mw in self.schedules_mw.items():
            totals[name] += mw
        for resource in self._scenario.resources:
            mw = totals[resource.name]
            if resource.type == "load":
                mw = (resource.profile(hours.start, len(hours)) + mw).clip(min=0)
                unserved_mwh += float(mw.sum())
            cost_usd += float(resource.cost_usd(mw).sum())
        return cost_usd, unserved_mwh
