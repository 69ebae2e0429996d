"""Opening prices for a new hour, from similar hours and the load forecast."""

import numpy as np

from exchange.core.base.commands import Forecast
from exchange.core.base.part import Part
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.state import ForwardState
from exchange.core.pricing.index import PriceIndex
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import BoolArray, IntArray, to_cents, to_kw


class Opening(Part[dict[int, int]]):
    """The ISO's load forecast by hour, and the first prices of each hour and zone that opens."""

    def __init__(self, forward: ForwardState, index: PriceIndex) -> None:
        self._index = index
        self.forecast_kw: dict[int, int] = {}
        self._forward = forward
        self._grids = forward.grids
        self._window = forward.window
        self._next_cents: IntArray | None = None

    def save(self) -> dict[int, int]:
        return self.forecast_kw

    def restore(self, saved: dict[int, int]) -> None:
        self.forecast_kw = saved

    def roll(self) -> None:
        assert self._next_cents is not None
        self._forward.prices.cents[:, -1], self._next_cents = self._next_cents, None

    def take(self, forecast: Forecast) -> None:
        totals = [to_kw(sum(zones)) for zones in zip(*forecast.load_mw.values(), strict=True)]
        for hour, total_kw in enumerate(totals, start=hour_number(forecast.hour)):
            if hour >= self._window.first:
                self.forecast_kw[hour] = total_kw

    def prepare(self) -> None:
        """Find every price of the hour after the window, while the closing hour still counts."""
        grids, energy = self._grids, self._index.cents()
        if not grids.is_open.all():
            energy = np.where(grids.is_open, energy, _middle_cents(energy, grids.is_open))
        cents = np.vstack([energy, self._forward.prices.paths])
        layout = grids.at(self._window.first + self._window.hours)
        exists = np.concatenate([layout.is_open, layout.factors_ppm.any(axis=1)])
        self._next_cents = np.where(exists, self._from_similar_hours(cents), 0)

    def price_new_zones(self, was_open: BoolArray) -> None:
        """Give a first price to each zone that an amendment has added to hours that are open."""
        prices, is_new = self._forward.prices, self._grids.is_open & ~was_open
        if is_new.any():
            prices.energy[:] = np.where(
                is_new, _middle_cents(prices.energy, was_open), prices.energy
            )
            self._index.open(is_new)
            prices.price_transmission()
            self._forward.reprice(match=False)

    def _from_similar_hours(self, cents: IntArray) -> IntArray:
        """Medians and quartiles keep one hour at the cap from setting the next day's price."""
        window, zones = self._window, len(self._grids.zones)
        rules = self._forward.rules.at(window.first + window.hours)
        hours = range(window.first, window.first + window.hours + 1)
        load_kw = np.array([self.forecast_kw.get(hour, -1) for hour in hours])
        self.forecast_kw.pop(window.first, None)

        # An hour in which nothing has traded has no price worth copying.
        traded = np.flatnonzero(self._index.traded_hours())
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
                lowest, cap = to_cents(rules.price_floor), to_cents(rules.price_cap)
                opening[:zones] = np.clip(energy, lowest, cap)
        return opening


def _middle_cents(energy_cents: IntArray, is_open: BoolArray) -> IntArray:
    """By hour. A new zone has no history of its own, so the middle one of the others stands in."""
    ranked = np.sort(np.where(is_open, energy_cents, NO_LIMIT), axis=0)
    return np.take_along_axis(ranked, (is_open.sum(axis=0)[None] - 1) // 2, axis=0)


def _quantile(values: IntArray, quarters: int) -> IntArray:
    """A value that occurs along the last axis, so that a price stays on its tick."""
    return np.sort(values, axis=-1)[..., (values.shape[-1] - 1) * quarters // 4]


def _spread(values: IntArray) -> IntArray:
    return _quantile(values, 3) - _quantile(values, 1)
