"""What congestion costs over a study's hours: by limit, by zone and by coordinator."""

from collections import defaultdict

import numpy as np

from iso.dispatch.blocks import NEGLIGIBLE_MW
from iso.dispatch.redispatch import ZonalSystem
from iso.grid import IntArray
from iso.network.case import FloatArray
from iso.network.power_flow import ratio, sum_by
from iso.network.zones import Network
from replay.io.errors import Progress
from replay.scenario.resource_tables import VALUE_OF_LOST_LOAD
from replay.studies.findings import FindingsTable
from replay.studies.zones.offers import HourlyOffers, OfferedHour

_FIGURES = (
    "market_cost_usd",
    "redispatch_cost_usd",
    "least_cost_usd",
    "redispatch_mwh",
    "unserved_mwh",
)


class CongestionAccounts:
    """The costs of congestion under one set of zones. Arrays in two dimensions are by coordinator
    and zone, but `capacity_mw` is by coordinator and bus. `overloads` has (hour, MW, $) for each
    limit that was ever overloaded, and `bus_prices` the prices of the hours in which they
    differ."""

    def __init__(
        self, offers: HourlyOffers, network: Network, progress: Progress, label: str
    ) -> None:
        self.system, self.offers = ZonalSystem(network), offers
        self.coordinators = list(dict.fromkeys(offers.owners))
        number = {name: i for i, name in enumerate(self.coordinators)}
        self._owner = np.array([number[owner] for owner in offers.owners])
        shape = len(self.coordinators), len(network.zone_order)
        self.load_mwh, self.charge_usd, self.own_cost_usd = np.zeros((3, *shape))
        self.capacity_mw = np.zeros((len(self.coordinators), len(network.zones)))
        self.in_use = np.zeros(len(network.zones), np.bool_)
        self._totals, self.saving_hours = np.zeros(len(_FIGURES)), 0
        self.overloads: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
        self.bus_prices: list[FloatArray] = []
        self.mean_prices = np.zeros(len(network.zones))
        self.details = {
            "hours": FindingsTable(("hour", *_FIGURES)),
            "overloads": FindingsTable(("hour", "path", "flow_mw", "limit_mw", "cost_usd")),
            "redispatch": FindingsTable(("hour", "resource", "market_mw", "change_mw", "cost_usd")),
        }
        with progress(label, offers.hours) as advance:
            for index, hour in enumerate(offers.cleared(self.system)):
                self._add(hour)
                self._add_overloads(index, hour)
                self._add_moves(hour)
                advance(1)

    def figures(self) -> dict[str, float]:
        return dict(zip(_FIGURES, self._totals.tolist(), strict=True))

    def buses_of(self, limit: int) -> IntArray:
        """Shape (branches of the limit, 2): their ends."""
        branches, own = self.system.network.case.branches, self.system.limits.branches(limit)
        return np.column_stack([branches.from_bus[own], branches.to_bus[own]])

    def zones_of(self, limit: int) -> IntArray:
        return np.unique(self.system.zone_of_bus[self.buses_of(limit)])

    def _add(self, hour: OfferedHour) -> None:
        blocks, found, is_load = hour.blocks, hour.congestion, hour.is_load
        change_mw = found.redispatched_mw - found.market_mw
        # A load that declines to buy at a price of its own is not shed.
        wanted_mw = np.where(blocks.price < VALUE_OF_LOST_LOAD, found.market_mw, blocks.low_mw)
        figures = np.array(
            [
                hour.base_cost_usd + blocks.price @ (found.market_mw - blocks.low_mw),
                blocks.price @ change_mw,
                hour.base_cost_usd + blocks.price @ (found.least_cost_mw - blocks.low_mw),
                change_mw.clip(min=0).sum(),
                (found.redispatched_mw - wanted_mw)[is_load].clip(min=0).sum(),
            ]
        )
        self._totals += figures
        self.saving_hours += int(found.limit_cost_usd.sum() < -0.01)
        self.details["hours"].add(hour.name, *figures)
        self.mean_prices += found.bus_prices / self.offers.hours
        if np.ptp(found.bus_prices):
            self.bus_prices.append(found.bus_prices)
        self.in_use[blocks.bus[(blocks.low_mw != 0) | (blocks.high_mw != 0)]] = True
        available_mw = np.zeros(self.capacity_mw.shape)
        np.add.at(available_mw, (self._owner[hour.resource], blocks.bus), blocks.high_mw)
        np.maximum(self.capacity_mw, available_mw, out=self.capacity_mw)

    def _add_overloads(self, index: int, hour: OfferedHour) -> None:
        found, limits = hour.congestion, self.system.limits
        load_mw = self._by_coordinator(hour, -found.redispatched_mw * hour.is_load)
        zone_mw = load_mw.sum(axis=0)
        zone_usd = np.zeros(len(zone_mw))
        for limit in np.flatnonzero(found.overload_mw).tolist():
            mw, usd = found.overload_mw[limit], found.limit_cost_usd[limit]
            self.overloads[limit].append((index, mw, usd))
            bound_mw = limits.forward_mw[limit] if mw > 0 else -limits.reverse_mw[limit]
            self.details["overloads"].add(
                hour.name, limits.names[limit], bound_mw + mw, abs(bound_mw), usd
            )
            payers = zone_mw * np.isin(np.arange(len(zone_mw)), self.zones_of(limit))
            payers = payers if payers.sum() > NEGLIGIBLE_MW else zone_mw
            zone_usd += usd * payers / max(payers.sum(), NEGLIGIBLE_MW)
        self.load_mwh += load_mw
        self.charge_usd += load_mw * ratio(zone_usd, zone_mw)

    def _add_moves(self, hour: OfferedHour) -> None:
        blocks, found, names = hour.blocks, hour.congestion, self.offers.names
        change_mw = found.redispatched_mw - found.market_mw
        zone_price = found.zone_prices[self.system.zone_of_bus[blocks.bus]]
        self.own_cost_usd += self._by_coordinator(hour, change_mw * (blocks.price - zone_price))
        market, change, usd = (
            sum_by(hour.resource, values, len(names))
            for values in (found.market_mw, change_mw, change_mw * blocks.price)
        )
        for i in np.flatnonzero(np.abs(change) > NEGLIGIBLE_MW):
            self.details["redispatch"].add(hour.name, names[i], market[i], change[i], usd[i])

    def _by_coordinator(self, hour: OfferedHour, values: FloatArray) -> FloatArray:
        total = np.zeros(self.load_mwh.shape)
        places = self._owner[hour.resource], self.system.zone_of_bus[hour.blocks.bus]
        np.add.at(total, places, values)
        return total
