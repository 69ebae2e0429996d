import numpy as np

from clients.bot import Bot
from clients.bots.profile import Outlook, Profile
from clients.trader import Trader


class Load(Bot):
    """Buys its demand at any price below `value`, and sells it back at any price above."""

    def __init__(self, zone: str, demand: Profile, value: float) -> None:
        self._zone = zone
        self._demand = Outlook(demand)
        self._value = value

    def on_round(self, trader: Trader) -> None:
        prices, fee = trader.market.prices(self._zone), trader.market.rules.fee
        demand = self._demand.mw(trader.market)
        kept = np.minimum(trader.position(self._zone), demand) * (prices - fee <= self._value)
        trader.trade_to(self._zone, np.where(prices + fee < self._value, demand, kept))
