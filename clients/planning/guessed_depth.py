"""A guess at the curves that nobody shows, from the posted prices and the public surplus.

Each round's surplus is one point of an hour's net supply curve. The guess is a curve of a fixed
shape through that point.
"""

from collections.abc import Mapping

import numpy as np

from clients.planning.residual import Residual, across_zones, glut_price
from clients.view import MarketView
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import FloatArray

# The shape, in shares of the load: MW that come as the price passes its usual level, MW that come
# evenly on the way there, and MW that are curtailed below zero.
_FLEXIBLE_SHARE, _CHEAP_SHARE, _CURTAILED_SHARE = 0.22, 0.02, 0.3
# Half of the flexible MW come within a quarter of the usual price.
_STEEPNESS = 5
# What a book that showed the curves would hold, as a share of the load.
_DEPTH_SHARE = 0.6
# A surplus of more than this share of the load, at a high price, is loads that are waiting.
_WAITING_SHARE = 0.1
# Each round, the usual price goes this share of the way to the median of those above a few ticks.
_LEARNING, _LEAST_TICKS = 0.02, 20
_PRICE_STEPS = 2 ** np.linspace(-2, 2, 33)


class GuessedDepth:
    """Each zone's guessed curve, which is kept as its excess at a price just above zero."""

    def __init__(self, market: MarketView) -> None:
        self._posted = self._struck = {zone: market.prices(zone) for zone in market.zones}
        self._excess_mw: dict[str, FloatArray] = {}
        least = _LEAST_TICKS * market.rules.tick
        self._usual = max(float(np.median([*self._posted.values()])), least)

    def follow(self, market: MarketView, closed: int) -> None:
        before, self._posted = self._posted, {zone: market.prices(zone) for zone in market.zones}
        prices = np.array([*self._posted.values()])
        if (prices := prices[prices > _LEAST_TICKS * market.rules.tick]).size:
            median = min(float(np.median(prices)), 2 * self._usual)
            self._usual += _LEARNING * (median - self._usual)
        self._struck, size_mw = {}, _zone_mw(market)
        for zone, posted in self._posted.items():
            kept = before.get(zone, posted)[closed:]
            self._struck[zone] = struck = np.concatenate([kept, posted[len(kept) :]])
            known_mw = self._excess_mw.get(zone, np.zeros_like(posted))
            shift(known_mw, closed)
            surplus_mw = market.series("surplus_mw", zone)
            # Curtailment and waiting loads are steps of unknown size, which hide the rest.
            is_curtailing = (struck == 0) | ((struck < 0) & (surplus_mw <= 0))
            is_waiting = (struck > self._usual) & (surplus_mw > _WAITING_SHARE * size_mw)
            self._excess_mw[zone] = np.select(
                [is_curtailing, is_waiting],
                [known_mw.clip(0, _CURTAILED_SHARE * size_mw), known_mw],
                surplus_mw - size_mw * self._shape(struck),
            )

    def struck(self, zones: Mapping[str, FloatArray]) -> FloatArray:
        """The prices at which the last surplus arose, before their step."""
        parts = [self._struck[zone] * share for zone, share in zones.items()]
        prices: FloatArray = np.sum(parts, axis=0)
        return prices

    def read(self, market: MarketView) -> dict[str, Residual]:
        rules, size_mw, steps = market.rules, _zone_mw(market), self._usual * _PRICE_STEPS
        prices = np.array([glut_price(rules), 0, *steps[steps < rules.price_cap], rules.price_cap])
        curve_mw = size_mw * self._shape((prices[1:] + prices[:-1]) / 2)[:, None]
        none_mw = np.zeros(rules.horizon_hours)
        own_mw = [curve_mw + self._excess_mw.get(zone, none_mw) for zone in market.zones]
        return across_zones(
            market, prices, own_mw, [none_mw + _DEPTH_SHARE * size_mw] * len(own_mw)
        )

    def _shape(self, prices: FloatArray) -> FloatArray:
        times = prices.clip(0) / self._usual
        flexible = 1 - 1 / (1 + times**_STEEPNESS)
        share = _FLEXIBLE_SHARE * flexible + _CHEAP_SHARE * times.clip(max=1)
        return np.where(prices < 0, -_CURTAILED_SHARE, share)


def _zone_mw(market: MarketView) -> float:
    return market.rules.size_mw / len(market.zones)
