"""The ISO's best estimate of an hour's final schedules, bus by bus."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from exchange.core.ledger import EXCHANGE
from exchange.protocol.units import KW_PER_MW, FloatArray
from iso.network import Network
from iso.power_flow import ratio, sum_by
from iso.sensitivity import Sensitivity
from replay.desk.standing import Standing
from replay.scenario.model import Resource, Scenario


class Estimator:
    """Loads take their forecast. Plants make what they have sold, and share what is still missing
    by their spare capacity. An hour about to open borrows the schedules of the day before."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._plants = scenario.plants
        self._loads = [r for r in scenario.resources if r.type == "load"]
        self._plant_index = {plant.name: i for i, plant in enumerate(self._plants)}
        self._known = {EXCHANGE, *(load.name for load in self._loads)}
        self._plant_shares = _shares(self._plants, network)
        self._load_shares = _shares(self._loads, network)
        self._hours = range(0)

    def look_ahead(self, hours: range) -> None:
        if hours != self._hours:
            self._hours = hours
            self._available_mw, self._forecast_mw = (
                np.array([r.profile(hours.start, len(hours)) for r in group]).reshape(
                    -1, len(hours)
                )
                for group in (self._plants, self._loads)
            )

    def estimate(
        self, hour: int, standing: Standing, sensitivity: Sensitivity
    ) -> tuple[FloatArray, FloatArray]:
        """Delivered generation, and load. They balance in each connected part."""
        column = hour - self._hours.start
        sold_mw, other_generation_mw, other_load_mw = self._schedules(hour, standing, sensitivity)
        available_mw, served = self._available_mw[:, column], sensitivity.served
        sold_mw = sold_mw.clip(0, available_mw)
        generation_mw = (self._plant_shares @ sold_mw + other_generation_mw) * served
        spare_mw = (self._plant_shares @ (available_mw - sold_mw)) * served
        load_mw = (self._load_shares @ self._forecast_mw[:, column] + other_load_mw) * served

        def total(values: FloatArray) -> FloatArray:
            return sum_by(sensitivity.parts, values, len(values))[sensitivity.parts]

        missing_mw = total(load_mw - generation_mw)
        generation_mw += spare_mw * ratio(missing_mw, total(spare_mw)).clip(0, 1)
        met_mw = np.minimum(total(generation_mw), total(load_mw))
        return (
            generation_mw * ratio(met_mw, total(generation_mw)),
            load_mw * ratio(met_mw, total(load_mw)),
        )

    def _schedules(
        self, hour: int, standing: Standing, sensitivity: Sensitivity
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What each plant has sold; then by bus, the generation and load of everyone else."""
        column = hour - standing.open_hours.start
        if hour not in standing.open_hours:
            column = max(min(column - 24, len(standing.open_hours) - 1), 0)
        sold_kw = np.zeros(len(self._plants))
        others: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(2))
        for key in sorted({*standing.positions_kw, *standing.own_load_kw}):
            who, zone = key
            kw = -int(standing.positions_kw[key][column]) if key in standing.positions_kw else 0
            if who in self._plant_index:
                sold_kw[self._plant_index[who]] += kw
            elif who not in self._known:
                own_kw = standing.own_load_kw[key][column] if key in standing.own_load_kw else 0
                generation_kw = max(kw + own_kw, 0)
                others[zone] += generation_kw, generation_kw - kw
        by_zone = np.array([others[zone] for zone in sensitivity.network.zone_order])
        generation_mw, load_mw = (sensitivity.shares @ by_zone).T / KW_PER_MW
        return sold_kw / KW_PER_MW, generation_mw, load_mw


def _shares(resources: Sequence[Resource], network: Network) -> csr_array[np.float64]:
    """Shape (buses, resources)."""
    buses = [network.bus_index[bus] for r in resources for bus in r.bus_shares]
    columns = np.repeat(np.arange(len(resources)), [len(r.bus_shares) for r in resources])
    shares = np.array([share for r in resources for share in r.bus_shares.values()])
    places = np.array(buses, dtype=np.int64), columns
    return csr_array((shares, places), shape=(len(network.zones), len(resources)))
