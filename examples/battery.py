"""A battery that stays within its limits whichever of its bids fill, and across restarts.

It buys at `low` or less, sells at `high` or more, and ignores transmission losses.
"""

from datetime import timedelta

import numpy as np

from wepex import Bot, Plant

HOUR = timedelta(hours=1)


class Battery(Bot):
    def __init__(self, zone="SP15", mw=50.0, mwh=200.0, efficiency=0.85, low=22.0, high=32.0):
        self.zone, self.mw, self.mwh, self.efficiency = zone, mw, mwh, efficiency
        self.low, self.high = low, high

    def running_costs(self, market):
        store = {"storage_mwh": self.mwh, "efficiency": self.efficiency}
        return [Plant("Battery", self.zone, self.mw, **store)]

    def on_round(self, trader):
        prices, position = trader.market.prices(self.zone), trader.position(self.zone)
        levels = self.charge(trader) + np.cumsum(self.gain(position))
        # A trade in one hour moves the level in all that follow it.
        room = self.mwh - np.maximum.accumulate(levels[::-1])[::-1]
        spare = np.minimum.accumulate(levels[::-1])[::-1]
        can_buy = np.minimum(room, self.mw - position) * ((prices <= self.low) & (position >= 0))
        can_sell = np.minimum(spare, self.mw + position) * ((prices >= self.high) & (position <= 0))

        # One purchase and one sale at a time, each of which is safe without the other.
        wanted = position.copy()
        for mw, sign in ((can_buy, 1), (can_sell, -1)):
            kw = np.floor((1000 * mw).round(3))
            if (is_worth := kw >= max(self.mw, 1)).any():
                # The very best price may have nobody behind it, so it tries each that is near,
                # and now and then the soonest hour.
                cost = np.where(is_worth, sign * prices, np.inf)
                near = np.flatnonzero(cost <= cost.min() + 1)
                turn = trader.market.seq
                hour = near[turn % len(near)] if turn % 5 else is_worth.argmax()
                wanted[hour] += sign * kw[hour] / 1000
        trader.trade_to(self.zone, wanted)

    def gain(self, position):
        """What each hour's position adds to the charge."""
        return np.where(position > 0, position * self.efficiency, position)

    def charge(self, trader):
        """As the first open hour starts. The exchange remembers it for the next run."""
        if "Battery" not in trader.facilities:
            raise RuntimeError("ask the operator to register the resource Battery for you")
        battery, first = trader.facilities["Battery"], trader.market.first_hour
        since, mwh = (battery.stored.hour, battery.stored.mwh) if battery.stored else (first, 0.0)
        if since < first or battery.stored is None:
            closed = trader.closed_position(self.zone, (first - since) // HOUR)
            mwh = float(np.clip(mwh + self.gain(closed).sum(), 0, self.mwh))
            battery.keep_stored(first, mwh)
        return mwh
