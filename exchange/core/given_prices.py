"""A market whose prices are given, and in which every live bid fills."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from exchange.core.base.commands import EndRound, Setup
from exchange.core.forward.matching import match_round
from exchange.core.market import Market
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.names import RESERVED_MARK
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, FloatArray, IntArray
from exchange.protocol.requests import Bid, Energy, Side

OTHERS = f"{RESERVED_MARK}others"
# Given the time and the first open hour's number, the prices by zone and open hour. Where one is
# NaN, nothing trades, and zero is posted.
GivenPrices = Callable[[datetime, int], FloatArray]


class GivenPriceMarket(Market):
    """The market of a price-taker. `OTHERS` takes the other side of its bids as each round ends.
    All else is as in any market, so a bot cannot tell the difference from its messages."""

    def __init__(self, setup: Setup, given: GivenPrices) -> None:
        super().__init__(setup)
        self._given = given
        self._is_priced = np.zeros(self._parts.forward.prices.energy.shape, np.bool_)
        self._bids = 0
        self._clock.is_still = False
        self.apply(EndRound(setup.time))

    def _trade(self, closing: int) -> bool:
        forward = self._parts.forward
        supply_kw, demand_kw = forward.live_kw()
        self._answer(demand_kw - supply_kw)
        block_kw = np.zeros((2, *supply_kw.shape), np.int64)
        for bid in forward.live_conditional():
            block_kw[int(bid.leg_set.sign > 0), bid.leg_set.zone] += bid.live_kw
        # Its answers to both sides would only trade with each other, so purchases go first.
        self._answer(np.where(block_kw[1] > 0, block_kw[1], -block_kw[0]))
        match_round(forward, self._parts.rights, self._events)
        forward.reject_posted_bids()
        return True

    def _answer(self, demand_kw: IntArray) -> None:
        sides: tuple[tuple[Side, int], ...] = ("sell", 1), ("buy", -1)
        zones, hour = self._parts.forward.grids.zones, hour_start(self.window.first)
        for zone, kw in zip(zones, demand_kw * self._is_priced, strict=True):
            for side, sign in sides if kw.any() else ():
                if (mw := (sign * kw / KW_PER_MW).clip(0, self.rules.max_bid_mw)).any():
                    self._bids += 1
                    bid = Bid(str(self._bids), (Energy(side, zone),), hour, mw.tolist())
                    self._parts.intake.submit(OTHERS, bid, self.time)

    def _post_prices(self) -> None:
        prices = self._given(self.time, self.window.first)
        self._is_priced = ~np.isnan(prices)
        prices = np.nan_to_num(prices).clip(self.rules.price_floor, self.rules.price_cap)
        self._parts.forward.prices.energy[:] = np.rint(prices * CENTS_PER_USD)
