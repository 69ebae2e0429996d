"""Opening prices for a new hour, from similar hours and the load forecast."""

import numpy as np

from exchange.core.bids import NO_LIMIT
from exchange.core.commands import Forecast
from exchange.core.grids import Grids
from exchange.core.window import Window
from exchange.protocol.hours import hour_number
from exchange.protocol.rules import Rules
from exchange.protocol.units import IntArray, to_cents, to_kw


class Opening:
    def __init__(self, rules: Rules, grids: Grids, window: Window) -> None:
        self.forecast_kw: dict[int, int] = {}
        self._rules = rules
        self._grids = grids
        self._window = window

    def take(self, forecast: Forecast) -> None:
        totals = [to_kw(sum(zones)) for zones in zip(*forecast.load_mw.values(), strict=True)]
        for hour, total_kw in enumerate(totals, start=hour_number(forecast.hour)):
            if hour >= self._window.first:
                self.forecast_kw[hour] = total_kw

    def prices(self, cents: IntArray, traded_kw: IntArray) -> IntArray:
        """A price in every market for the hour after the window; the first hour is closing."""
        grids, zones = self._grids, len(traded_kw)
        if not grids.is_open.all():
            # A new zone has no history of its own, so the middle one of the others stands in.
            ranked = np.sort(np.where(grids.is_open, cents[:zones], NO_LIMIT), axis=0)
            middle = np.take_along_axis(ranked, (grids.is_open.sum(axis=0)[None] - 1) // 2, axis=0)
            cents = np.vstack([np.where(grids.is_open, cents[:zones], middle), cents[zones:]])
        layout = grids.at(self._window.first + self._window.hours)
        exists = np.concatenate([layout.is_open, layout.factors_ppm.any(axis=1)])
        return np.where(exists, self._from_similar_hours(cents, traded_kw), 0)

    def _from_similar_hours(self, cents: IntArray, traded_kw: IntArray) -> IntArray:
        """Medians and quartiles keep one hour at the cap from setting the next day's price."""
        rules, window, zones = self._rules, self._window, len(traded_kw)
        hours = range(window.first, window.first + window.hours + 1)
        load_kw = np.array([self.forecast_kw.get(hour, -1) for hour in hours])
        self.forecast_kw.pop(window.first, None)

        # An hour in which nothing has traded has no price worth copying.
        traded = np.flatnonzero(traded_kw.any(axis=0))
        similar = traded[(window.hours - traded) % 24 == 0]
        if not similar.size:
            opening = np.zeros(len(cents), dtype=np.int64)
            opening[:zones] = to_cents(rules.opening_price)
            return opening
        opening = _quantile(cents[:, similar], 2)

        known = traded[load_kw[traded] >= 0]
        if load_kw[-1] >= 0 and (load_kw[similar] >= 0).all():
            load_range_kw = int(_spread(load_kw[known]))
            if load_range_kw:
                extra_kw = int(load_kw[-1] - _quantile(load_kw[similar], 2))
                tick = to_cents(rules.tick)
                correction = _spread(cents[:zones, known]) * (extra_kw / load_range_kw)
                energy = opening[:zones] + np.rint(correction / tick) * tick
                floor, cap = to_cents(rules.price_floor), to_cents(rules.price_cap)
                opening[:zones] = np.clip(energy, floor, cap)
        return opening


def _quantile(values: IntArray, quarters: int) -> IntArray:
    """A value that occurs along the last axis, so that a price stays on its tick."""
    return np.sort(values, axis=-1)[..., (values.shape[-1] - 1) * quarters // 4]


def _spread(values: IntArray) -> IntArray:
    return _quantile(values, 3) - _quantile(values, 1)
