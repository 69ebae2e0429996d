"""The ISO's best estimate of an hour's final schedules, bus by bus."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.status import MarketCopy
from exchange.desk.system import ForecastResource, SystemModel
from exchange.protocol.base.units import KW_PER_MW, FloatArray
from iso.network.power_flow import ratio, sum_by
from iso.network.sensitivity import Sensitivity
from iso.network.zones import Network


class Estimator:
    """An estimator of schedules on one network. Loads take their forecast. Plants make what they
    have sold, and share what is still missing by their spare capacity. An hour about to open
    borrows the schedules of the day before. `sites` has the index of each plant's bus."""

    def __init__(self, system: SystemModel, network: Network) -> None:
        self.sites = {
            bus: network.bus_index[bus] for x in system.plants if (bus := x.registration.bus)
        }
        self._behind = system.behind
        self._plants = system.plants
        self._loads = system.loads
        self._plant_index = {plant.name: i for i, plant in enumerate(self._plants)}
        self._load_index = {load.name: i for i, load in enumerate(self._loads)}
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
        self, hour: int, now: MarketCopy, sensitivity: Sensitivity
    ) -> tuple[FloatArray, FloatArray]:
        """Delivered generation, and load. They balance in each connected part."""
        column, served = hour - self._hours.start, sensitivity.served
        available_mw = self._available_mw[:, column]
        sold_mw, other_generation_mw, other_load_mw = self._schedules(hour, now, sensitivity)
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
        self, hour: int, now: MarketCopy, sensitivity: Sensitivity
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What each plant has sold; then by bus, the generation and load of everyone else.

        What a resource trades beyond its own MW counts as anyone else's. Both sides of a trade
        within a zone then lie by its weights, and cancel.
        """
        own_column, column = hour - self._hours.start, hour - now.open_hours.start
        is_open = hour in now.open_hours
        if not is_open:
            column = max(min(column - 24, len(now.open_hours) - 1), 0)
        sold_mw = np.zeros(len(self._plants))
        others: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(2))
        for key in sorted({*now.positions_kw, *now.own_load_kw}):
            who, zone = self._behind(*key), key[1]
            bought_mw, own_load_mw = (
                table[key][column] / KW_PER_MW if key in table else 0.0
                for table in (now.positions_kw, now.own_load_kw)
            )
            generation_mw, load_mw = max(own_load_mw - bought_mw, 0), max(bought_mw, own_load_mw)
            if (i := self._plant_index.get(who)) is not None:
                own_mw = min(generation_mw, self._available_mw[i, own_column] - sold_mw[i])
                sold_mw[i] += own_mw
                generation_mw -= own_mw
            elif (i := self._load_index.get(who)) is not None:
                load_mw = max(load_mw - self._forecast_mw[i, own_column], 0)
            # Yesterday's output beyond today's is no trade.
            if who != EXCHANGE and (is_open or i is None) and (generation_mw or load_mw):
                others[zone] += generation_mw, load_mw
        by_zone = np.array([others[zone] for zone in sensitivity.network.zone_order])
        other_generation_mw, other_load_mw = (sensitivity.shares @ by_zone).T
        return sold_mw, other_generation_mw, other_load_mw


def _shares(resources: Sequence[ForecastResource], network: Network) -> csr_array[np.float64]:
    """Shape (buses, resources)."""
    buses = [network.bus_index[bus] for r in resources for bus in r.registration.buses]
    columns = np.repeat(np.arange(len(resources)), [len(r.registration.buses) for r in resources])
    shares = np.array([share for r in resources for share in r.registration.buses.values()])
    places = np.array(buses, dtype=np.int64), columns
    return csr_array((shares, places), shape=(len(network.zones), len(resources)))
