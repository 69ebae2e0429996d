import numpy as np

from clients.bots.costs import bid_price
from clients.bots.location import Location
from clients.bots.plant_bot import Outlook, PlantBot, SupplementalBlocks
from clients.facility import Facility
from clients.planning.expectations import expectations
from clients.planning.residual import Supply
from clients.plant import Actuals, Profile, as_forecast
from clients.trader import Trader
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import FloatArray
from exchange.protocol.real_time import ResourceSchedule


class Load(PlantBot):
    """A bot that buys its demand at any price below `value`, and sells it back at any above.

    Where plants plan their starts, it waits out a spike while they may still come forward. In real
    time it takes its forecast's error at any price, and bids for what it had not bought.
    """

    def __init__(
        self,
        location: Location,
        demand: Profile,
        value: float,
        actuals: Actuals | None = None,
        *,
        shows_depth: bool = False,
        reads_depth: bool = True,
    ) -> None:
        super().__init__(actuals or as_forecast(demand))
        self._forecast = demand
        self._location = location
        self._demand = Outlook(demand)
        self._value = value
        self._shows_depth = shows_depth
        self._reads_depth = reads_depth

    def on_round(self, trader: Trader) -> None:
        super().on_round(trader)
        market, fee = trader.market, trader.market.setting("fee")
        if self._shows_depth:
            mw = self._demand.mw(market)
            forecast = expectations(market, self._reads_depth)
            spike = forecast.spike_price(market, self._location.shares(market))
            self._location.quote(trader, Supply(-mw, [(mw, np.minimum(spike, self._value))]))
            return
        for zone, share in self._location.offered_shares(market).items():
            prices, demand = market.prices(zone), self._demand.mw(market) * share
            kept = np.minimum(trader.position(zone), demand) * (prices - fee <= self._value)
            trader.trade_to(zone, np.where(prices + fee < self._value, demand, kept))

    def free_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        return (super().free_mw(facility, schedule) - self._unbought_mw(schedule)).clip(0)

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
        rules = trader.market.rules
        mw = min(self._unbought_mw(schedule), rules.max_bid_mw)
        return [], [(mw, bid_price(self._value, rules, -1))] if mw else []

    def _unbought_mw(self, schedule: ResourceSchedule) -> float:
        forecast_mw = float(self._forecast(hour_number(schedule.hour), 1)[0])
        return max(round(forecast_mw - schedule.mw, 3), 0)
