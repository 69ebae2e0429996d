"""How much a store holds, across idle hours, real time and restarts."""

import numpy as np

from clients.bots.location import Location
from clients.facility import Facility
from clients.plant import Profile, Store
from clients.trader import Trader
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_number, hour_start
from exchange.protocol.base.units import FloatArray
from exchange.protocol.real_time import ResourceSchedule


class StoreLevel:
    """A store's level as one hour starts, and the outputs that have closed since. The exchange
    keeps that level and the closed positions, so the bot needs no file of its own."""

    def __init__(self, store: Store, inflow: Profile) -> None:
        self._store = store
        self._inflow = inflow
        self._hour: int | None = None
        self._mwh = store.initial_mwh
        self._closed_mw: list[float] = []
        self._delivered = np.ones(1)
        self._open_mwh: tuple[int, float] | None = None

    def follow(
        self, trader: Trader, facility: Facility | None, location: Location, delivered: FloatArray
    ) -> None:
        """Take in the hours that have closed. Call it every round."""
        market = trader.market
        first = hour_number(market.first_hour)
        if self._hour is None:
            self._hour, self._delivered = first, delivered[:1]
            if facility is not None and facility.stored is not None:
                self._hour = min(hour_number(facility.stored.hour), first)
                self._mwh = min(facility.stored.mwh, self._store.capacity_mwh)
        if closed := first - self._hour - len(self._closed_mw):
            sold_mw = location.closed_sales_mw(trader, closed)
            then = self._delivered.take(np.arange(closed), mode="clip")
            self._closed_mw += np.where(sold_mw > 0, sold_mw / then, sold_mw).tolist()
            # With real time, an hour's meter may yet differ from its schedule.
            unmetered = hour_number(market.time) - 1 if market.rules.real_time else first
            self._advance(min(unmetered, first))
        self._delivered = delivered
        self._keep(facility)

    def at(self, hour: int) -> float:
        """The level as a closed hour starts, or the first open one."""
        assert self._hour is not None
        if (hours := hour - self._hour) <= 0:
            return self._mwh
        if self._open_mwh is None or self._open_mwh[0] != hour:
            output_mw = np.array([*self._closed_mw, *[0.0] * hours][:hours])
            change_mwh = self._inflow(self._hour, hours) - self._store.drawn_mwh(output_mw)
            self._open_mwh = hour, float(self._store.levels_mwh(self._mwh, change_mwh)[-1])
        return self._open_mwh[1]

    def free_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        """By interval of a closed hour, what it can generate or would take."""
        least_mw, most_mw = self._output_range_mw(hour_number(schedule.hour))
        mw = min(schedule.mw, -least_mw) if facility.resource.is_load else most_mw
        return np.full(INTERVALS_PER_HOUR, min(max(mw, 0), facility.resource.mw))

    def _output_range_mw(self, hour: int) -> tuple[float, float]:
        """What would just fill it in that hour, and what would just empty it."""
        if self._hour is None or hour < self._hour:
            return -np.inf, np.inf
        mwh = self.at(hour) + float(self._inflow(hour, 1)[0])
        return (mwh - self._store.capacity_mwh) / self._store.efficiency, mwh

    def take_reading(self, facility: Facility | None, hour: int, output_mw: float) -> None:
        if self._hour is not None and 0 <= hour - self._hour < len(self._closed_mw):
            self._closed_mw[hour - self._hour], self._open_mwh = output_mw, None
            self._advance(hour + 1)
            self._keep(facility)

    def _advance(self, hour: int) -> None:
        assert self._hour is not None
        if hour > self._hour:
            self._mwh = self.at(hour)
            self._hour, self._closed_mw = hour, self._closed_mw[hour - self._hour :]

    def _keep(self, facility: Facility | None) -> None:
        assert self._hour is not None
        hour = hour_start(self._hour)
        if facility is not None and (facility.stored is None or facility.stored.hour != hour):
            facility.keep_stored(hour, round(self._mwh, 6))
