"""A store's plan for the open hours, and the part of it that is safe to bid."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clients.planning.residual import Residual, Supply
from clients.plant import Store
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift
from exchange.protocol.base.units import MAX_PRICE, BoolArray, FloatArray

# Outputs are tried at these shares of its range from the last plan, so that plans grow finer.
_STEPS = np.array([0, *(sign / 3**i for i in range(6) for sign in (-1, 1)), 2 / 3, -2 / 3])
# A MWh must gain this much to be moved, which covers the fees and the rounding of limits.
_FRICTION_USD = 0.05


class StoreBounds(NamedTuple):
    """A store's level as the first open hour starts, and its hourly inflow and range of output."""

    level_mwh: float
    inflow_mw: FloatArray
    least_mw: FloatArray
    most_mw: FloatArray


class StorePlan:
    """A store's planned output. `hourly_worth` is what it expects to get, or to pay, for one more
    MWh in the store, and NaN in hours that have had no plan. `worth` is its median."""

    def __init__(self, store: Store, value: float | None) -> None:
        self.output_mw = self.hourly_worth = np.zeros(0)
        self.worth = float(MAX_PRICE)
        self._store = store
        self._value = value
        self._first_hour: datetime | None = None

    def follow(self, market: MarketView, held_mw: FloatArray) -> None:
        """On signing in, the plan is whatever the positions imply."""
        if self._first_hour is None:
            self.output_mw, self.hourly_worth = held_mw.copy(), np.full_like(held_mw, np.nan)
        elif closed := (market.first_hour - self._first_hour) // HOUR:
            shift(self.output_mw, closed)
            shift(self.hourly_worth, closed)
            self.hourly_worth[-closed:] = np.nan
        self._first_hour = market.first_hour

    def revise(
        self,
        bounds: StoreBounds,
        residual: Residual,
        posted: FloatArray,
        delivered: FloatArray,
        reach_usd: FloatArray,
        reserves: Sequence[tuple[FloatArray, FloatArray]],
    ) -> bool:
        """`reserves` are MW that it could hold back, each with what one earns. Return whether the
        plan has changed."""
        store, now_mw = self._store, self.output_mw.clip(bounds.least_mw, bounds.most_mw)
        tried_mw = now_mw + _STEPS[:, None] * (bounds.most_mw - bounds.least_mw)
        points_mw = np.sort(
            np.vstack([tried_mw, 0 * now_mw]).clip(bounds.least_mw, bounds.most_mw), 0
        )
        outcomes = [residual.outcome(Supply(np.where(x > 0, x * delivered, x))) for x in points_mw]
        usd, left_at = np.array(outcomes).swapaxes(0, 1)
        for mw, gain in reserves:
            usd -= (points_mw - bounds.most_mw + mw).clip(0) * gain
        moved_mw = points_mw - now_mw
        usd -= _FRICTION_USD * np.abs(moved_mw)

        # A change must have time to fill, or the hours after it would count on energy not there.
        is_too_far = (np.sign(moved_mw) * (posted - left_at)).clip(0) > reach_usd
        least_mw = np.where(is_too_far, now_mw, points_mw).min(axis=0)
        most_mw = np.where(is_too_far, now_mw, points_mw).max(axis=0)
        drawn_mwh = store.drawn_mwh(points_mw)
        prices = _slopes(drawn_mwh, usd)
        drawn_mwh = store.drawn_mwh(points_mw.clip(least_mw, most_mw))

        draws_mwh = self._best_draws(bounds, drawn_mwh, prices)
        output_mw = store.output_mw(draws_mwh).round(3)
        has_changed = bool((output_mw != self.output_mw).any())
        self.output_mw = output_mw
        return has_changed

    def _best_draws(
        self, bounds: StoreBounds, points_mwh: FloatArray, prices: FloatArray
    ) -> FloatArray:
        """A river can be spilt for nothing, and a flexible load can go without at its value."""
        store, widths_mwh = self._store, np.diff(points_mwh, axis=0)
        least_mwh, most_mwh, row = points_mwh[0], points_mwh[-1], np.ones((1, prices.shape[1]))
        if not store.charge_mw:
            most_mwh = least_mwh + (widths_mwh * (prices > 0)).sum(axis=0)
            points_mwh = np.vstack([points_mwh, points_mwh[-1] + bounds.inflow_mw])
            prices = np.vstack([prices.clip(0), 0 * row])
        elif self._value is not None:
            least_mwh = most_mwh - (widths_mwh * (prices < self._value)).sum(axis=0)
            points_mwh = np.vstack([points_mwh[0] + bounds.inflow_mw, points_mwh])
            prices = np.vstack([self._value * row, prices.clip(max=self._value)])
        lowest_mwh = np.zeros_like(bounds.inflow_mw)
        lowest_mwh[-1] = store.initial_mwh if store.final_mwh is None else store.final_mwh
        draws_mwh, worth = best_draws(
            bounds.level_mwh, bounds.inflow_mw, points_mwh, prices, lowest_mwh, store.capacity_mwh
        )
        self.hourly_worth = worth
        if (is_open := bounds.most_mw > bounds.least_mw).any():
            self.worth = float(np.median(worth[is_open]))
        return draws_mwh.clip(least_mwh, most_mwh)

    def within_limits(
        self, bounds: StoreBounds, held_mw: FloatArray, is_late: BoolArray, backing_mwh: FloatArray
    ) -> FloatArray:
        """The plan, cut back to what the store can do. In a late hour a bid may not fill, so the
        hours after it must work whether or not it does. `backing_mwh` is kept for reserves."""
        store, low_mwh = self._store, bounds.level_mwh
        high_mwh, full_mwh = low_mwh, store.capacity_mwh if store.charge_mw else np.inf
        columns = (self.output_mw, held_mw, bounds.least_mw, bounds.most_mw)
        _, held_mwh, least_mwh, most_mwh = drawn = [*map(store.drawn_mwh, columns)]
        hourly = *drawn, bounds.inflow_mw, backing_mwh, is_late
        # A sold reserve or a must-run order binds a later hour, and earlier ones must allow for it.
        # If that hour is late, it may also stay as it is held.
        gives_mwh = np.where(is_late & (least_mwh > 0), np.maximum(least_mwh, held_mwh), least_mwh)
        takes_mwh = np.where(is_late & (most_mwh < 0), np.minimum(most_mwh, held_mwh), most_mwh)
        owed_mwh = _ahead(gives_mwh - bounds.inflow_mw) * (least_mwh > 0).any()
        top_mwh = full_mwh - _ahead(bounds.inflow_mw - takes_mwh) * (most_mwh < 0).any()
        draws_mwh = []
        for mwh, held, least, most, inflow, backing, late, owed, top in zip(
            *(x.tolist() for x in (*hourly, owed_mwh, top_mwh)), strict=True
        ):
            # It does not buy more in order to back a reserve; it only sells less.
            mwh = min(mwh, low_mwh + inflow, max(low_mwh + inflow - max(backing, owed), 0))
            mwh = min(max(mwh, min(high_mwh + inflow - top, 0), least), most)
            draws_mwh.append(mwh)
            other = held if late else mwh
            low_mwh = min(max(low_mwh + inflow - max(mwh, other), 0), store.capacity_mwh)
            high_mwh = min(max(high_mwh + inflow - min(mwh, other), 0), store.capacity_mwh)
        # Towards zero, so that rounding never takes it past a limit.
        return np.trunc((store.output_mw(np.array(draws_mwh)) * 1000).round(3)) / 1000


def best_draws(
    level_mwh: float,
    inflow_mwh: FloatArray,
    points_mwh: FloatArray,
    prices: FloatArray,
    least_mwh: FloatArray,
    most_mwh: float,
) -> tuple[FloatArray, FloatArray]:
    """What to draw in each hour, and what one more MWh in the store would then be worth.

    An hour's draw lies between the first and last of its `points_mwh`, which rise down a column,
    and earns `prices` between each and the next, which must not rise. The level after each hour
    stays between `least_mwh` and `most_mwh`, as far as it can.

    The worth of a level is concave, so going back an hour only merges two sorted lists of steps.
    """
    hours, widths_mwh = len(inflow_mwh), np.diff(points_mwh, axis=0)
    low_mwh = float(least_mwh[-1])
    ahead_mwh, ahead_prices = np.array([max(most_mwh - low_mwh, 0)]), np.zeros(1)
    stages = []
    for t in range(hours - 1, -1, -1):
        merged_prices = np.concatenate([ahead_prices, prices[:, t]])
        order = np.argsort(-merged_prices, kind="stable")
        merged_mwh = np.concatenate([ahead_mwh, widths_mwh[:, t]])[order]
        low_mwh += points_mwh[0, t] - inflow_mwh[t]
        ends_mwh, ahead_prices = low_mwh + merged_mwh.cumsum(), merged_prices[order]
        stages.append((ends_mwh, merged_mwh, ahead_prices, order >= len(ahead_mwh)))
        if t:
            low_mwh = min(max(low_mwh, least_mwh[t - 1]), most_mwh)
            ahead_mwh = np.diff(ends_mwh.clip(low_mwh, most_mwh), prepend=low_mwh)
            ahead_mwh, ahead_prices = ahead_mwh[ahead_mwh > 1e-9], ahead_prices[ahead_mwh > 1e-9]

    draws_mwh, worth = np.zeros(hours), np.zeros(hours)
    for t, (ends_mwh, merged_mwh, merged_prices, is_now) in enumerate(reversed(stages)):
        taken_mwh = (level_mwh - ends_mwh + merged_mwh).clip(0, merged_mwh)
        draws_mwh[t] = points_mwh[0, t] + taken_mwh @ is_now
        worth[t] = merged_prices[min(int(ends_mwh.searchsorted(level_mwh)), len(ends_mwh) - 1)]
        level_mwh = min(max(level_mwh + inflow_mwh[t] - draws_mwh[t], 0), most_mwh)
    return draws_mwh, worth


def _ahead(change_mwh: FloatArray) -> FloatArray:
    """For each hour, the most that the changes after it add up to on their way."""
    total_mwh = change_mwh.cumsum()
    most_mwh: FloatArray = np.maximum.accumulate(total_mwh[::-1])[::-1] - total_mwh
    return most_mwh


def _slopes(mwh: FloatArray, usd: FloatArray) -> FloatArray:
    """Between each point and the next, made to fall: charging and discharging at once would pay
    at a negative price, but one meter cannot do both."""
    slopes, last = [], np.full(mwh.shape[1], 1e9)
    for (low, low_usd), (high, high_usd) in pairwise(zip(mwh, usd, strict=True)):
        slope = (high_usd - low_usd) / (high - low).clip(1e-9)
        last = np.where(high - low > 1e-6, np.minimum(slope, last), last)
        slopes.append(last)
    return np.array(slopes)
