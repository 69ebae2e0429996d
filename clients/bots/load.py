import numpy as np

from clients.bot import Bot
from clients.bots.location import Location
from clients.bots.profile import Outlook, Profile
from clients.trader import Trader


class Load(Bot):
    """Buys its demand at any price below `value`, and sells it back at any price above."""

    def __init__(self, location: Location, demand: Profile, value: float) -> None:
        self._location = location
        self._demand = Outlook(demand)
        self._value = value

    def on_round(self, trader: Trader) -> None:
        market, fee = trader.market, trader.market.rules.fee
        for zone, share in self._location.shares(market).items():
            prices, demand = market.prices(zone), self._demand.mw(market) * share
            kept = np.minimum(trader.position(zone), demand) * (prices - fee <= self._value)
            trader.trade_to(zone, np.where(prices + fee < self._value, demand, kept))
