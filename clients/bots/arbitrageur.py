from itertools import combinations, permutations

import numpy as np

from clients.bot import Bot
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift
from exchange.protocol.base.units import FloatArray
from exchange.protocol.requests import Energy, Leg, Transmission

# Over all the routes from a zone, a gain of $1/MWh brings this share of a typical path's limit.
_PATH_SHARE = 0.5
# A path that could carry more than this share of the load says nothing of what needs to move.
_LOAD_SHARE = 0.25
# For this many rounds after a pre-open, it bids to carry this share of the indicative exports at
# once. The rest is left to the prices, in case the indication was not yet right.
_OPENING_ROUNDS, _OPENING_SHARE = 20, 0.95


class _Opening:
    """The indicative exports with which each hour left its pre-open. To carry them little by little
    would drive the prices apart again, just as the load is bought."""

    def __init__(self, market: MarketView) -> None:
        self._first_hour = market.first_hour
        self._rounds_left = np.zeros(market.rules.horizon_hours)
        self._export_mw = np.zeros((len(market.zones), market.rules.horizon_hours))

    def awaited_mw(self, market: MarketView) -> FloatArray | None:
        """What has yet to be carried, by source, sink and hour; None if no hour has just opened.
        Each zone's export is shared among the others by their imports."""
        closed, self._first_hour = (market.first_hour - self._first_hour) // HOUR, market.first_hour
        shift(self._export_mw, closed)
        shift(self._rounds_left, closed)
        held, zones = market.is_pre_open, market.zones
        self._export_mw[:, held] = [market.indicative_export_mw(zone)[held] for zone in zones]
        self._rounds_left = np.where(held, _OPENING_ROUNDS, (self._rounds_left - 1).clip(0))
        if not (is_opening := (self._rounds_left > 0) & ~held).any():
            return None
        awaited_mw = _OPENING_SHARE * self._export_mw
        for source, sink in combinations(range(len(zones)), 2):
            mw = market.scheduled_mw(zones[source], zones[sink])
            awaited_mw[source] -= mw
            awaited_mw[sink] += mw
        export_mw, import_mw = awaited_mw.clip(0) * is_opening, -awaited_mw.clip(max=0)
        routes_mw: FloatArray = export_mw[:, None] * import_mw / import_mw.sum(axis=0).clip(1e-9)
        return routes_mw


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
        self._opening: _Opening | None = None
        self._islands: object = None
        self._routes: list[tuple[int, int, tuple[Leg, ...]]] = []

    def on_round(self, trader: Trader) -> None:
        market = trader.market
        if self._opening is None or market.islands is not self._islands:
            self._opening = _Opening(market)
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
        awaited_mw = self._opening.awaited_mw(market)
        for source, sink, legs in self._routes:
            gain = netback[sink] - netback[source] - len(legs) * market.setting("fee")
            mw = self.size_mw(gain)
            if awaited_mw is not None:
                mw = np.maximum(mw, awaited_mw[source, sink] * (gain > 0))
            trader.keep_bidding(legs, mw)

    def size_mw(self, gain: FloatArray) -> FloatArray:
        """What to bid for each hour's gain in $/MWh; nothing where it is not positive."""
        return gain * self._mw_per_usd


def _usual_mw(market: MarketView) -> float:
    paths, most_mw = market.grid(market.first_hour).paths, _LOAD_SHARE * market.rules.size_mw
    limits_mw = [market.series("path_limit_mw", path.name).max() or most_mw for path in paths]
    typical_mw = min(float(np.median(limits_mw or most_mw)), most_mw)
    return _PATH_SHARE * typical_mw / max(len(market.zones) - 1, 2)
