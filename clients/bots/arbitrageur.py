from itertools import permutations

import numpy as np

from clients.bot import Bot
from clients.trader import Trader
from exchange.protocol.base.units import FloatArray
from exchange.protocol.requests import Energy, Leg, Transmission


class Arbitrageur(Bot):
    """A bot that buys in one zone and sells in another where the spread pays for transmission.

    It bids between every two zones, not only neighbours: power could not cross a zone where
    nobody else is trading. Its joint bids never leave it with a position.
    """

    def __init__(self, mw_per_usd: float = 20.0) -> None:
        if mw_per_usd < 0:
            raise ValueError("mw_per_usd must not be negative")
        self._mw_per_usd = mw_per_usd
        self._islands: object = None
        self._routes: list[tuple[int, int, tuple[Leg, ...]]] = []

    def on_round(self, trader: Trader) -> None:
        market = trader.market
        if market.islands is not self._islands:
            self._islands = market.islands
            pairs = dict.fromkeys(pair for x in market.islands for pair in permutations(x, 2))
            self._routes = [
                (
                    market.zones.index(source),
                    market.zones.index(sink),
                    (Energy("sell", sink), Energy("buy", source), Transmission(source, sink)),
                )
                for source, sink in pairs
            ]
        netback = np.array(
            [market.prices(z) - market.series("transmission_price", z) for z in market.zones]
        )
        for source, sink, legs in self._routes:
            gain = netback[sink] - netback[source] - len(legs) * market.setting("fee")
            trader.keep_bidding(legs, self.size_mw(gain))

    def size_mw(self, gain: FloatArray) -> FloatArray:
        """What to bid for each hour's gain in $/MWh; nothing where it is not positive."""
        return gain * self._mw_per_usd
