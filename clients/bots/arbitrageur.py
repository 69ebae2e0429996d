from itertools import permutations

import numpy as np

from clients.bot import Bot
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.units import FloatArray
from exchange.protocol.requests import Energy, Leg, Transmission

# Over all the routes from a zone, a gain of $1/MWh brings this share of a typical path's limit.
_PATH_SHARE = 0.5
# A path that could carry more than this share of the load says nothing of what needs to move.
_LOAD_SHARE = 0.25


class Arbitrageur(Bot):
    """A bot that buys in one zone and sells in another where the spread pays for transmission.

    It bids between every two zones, not only neighbours: power could not cross a zone where
    nobody else is trading. Its joint bids never leave it with a position. It bids
    `mw_per_usd` on each route for each $/MWh of gain, and by default follows the paths' limits.
    """

    def __init__(self, mw_per_usd: float | None = None) -> None:
        if mw_per_usd is not None and mw_per_usd < 0:
            raise ValueError("mw_per_usd must not be negative")
        self._given_mw = mw_per_usd
        self._mw_per_usd = 0.0
        self._islands: object = None
        self._routes: list[tuple[int, int, tuple[Leg, ...]]] = []

    def on_round(self, trader: Trader) -> None:
        market = trader.market
        if market.islands is not self._islands:
            self._islands = market.islands
            self._mw_per_usd = _usual_mw(market) if self._given_mw is None else self._given_mw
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


def _usual_mw(market: MarketView) -> float:
    paths, most_mw = market.grid(market.first_hour).paths, _LOAD_SHARE * market.rules.size_mw
    limits_mw = [market.series("path_limit_mw", path.name).max() or most_mw for path in paths]
    typical_mw = min(float(np.median(limits_mw or most_mw)), most_mw)
    return _PATH_SHARE * typical_mw / max(len(market.zones) - 1, 2)
