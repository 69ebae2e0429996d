"""The posted price of each service."""

from collections.abc import Sequence

import numpy as np

from exchange.core.window import Window
from exchange.protocol.hours import shift
from exchange.protocol.rules import Rules
from exchange.protocol.services import ServiceMarket, dispatch_sign
from exchange.protocol.units import IntArray, to_cents


class ServicePrices:
    """`cents` has a row for each market: a capacity payment, or else the most that the ISO would
    pay for each MWh to dispatch what it accepts."""

    def __init__(self, rules: Rules, markets: Sequence[ServiceMarket], window: Window) -> None:
        terms = []
        for market in markets:
            ends = [
                dispatch_sign(market.service) * x
                for x in (rules.price_floor, rules.opening_price, rules.price_cap)
            ]
            # The ISO takes whatever is posted, so a payment starts from nothing.
            capacity = [0, 0, rules.capacity_price_cap]
            terms.append(
                list(
                    map(to_cents, capacity if rules.pays_capacity(market.service) else sorted(ends))
                )
            )
        self._floor, opening, self._cap = np.array(terms, dtype=np.int64).reshape(-1, 3).T
        self.cents = window.zeros(len(markets)) + opening[:, None]

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        return self._floor, self._cap

    def close_hour(self) -> None:
        """The new hour opens at the lowest price for its time of day, so that one short hour does
        not have the ISO pay the cap on the next day too."""
        hours = self.cents.shape[1]
        opening = (
            self.cents[:, hours % 24 :: 24].min(axis=1) if hours >= 24 else self.cents.min(axis=1)
        )
        shift(self.cents)
        self.cents[:, -1] = opening
