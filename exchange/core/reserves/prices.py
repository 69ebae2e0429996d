"""The posted price of each service."""

from collections.abc import Sequence

import numpy as np

from exchange.core.base.part import Part
from exchange.core.base.rule_book import RuleBook
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import IntArray
from exchange.protocol.services import ServiceMarket, dispatch_sign


class ServicePrices(Part[IntArray]):
    """`cents` has a row for each market: a capacity payment, or else the most that the ISO would
    pay for each MWh to dispatch what it accepts."""

    def __init__(self, rules: RuleBook, markets: Sequence[ServiceMarket]) -> None:
        self._rules = rules
        self._is_paid = np.array([rules.now.pays_capacity(x.service) for x in markets])[:, None]
        self._signs = np.array([dispatch_sign(x.service) for x in markets], np.int64)[:, None]
        # The ISO takes whatever is posted, so a payment starts from nothing.
        self.cents = np.where(self._is_paid, 0, self._signs * rules.cents("opening_price"))

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        setting = self._rules.cents
        ends = self._signs * setting("price_floor"), self._signs * setting("price_cap")
        cap = np.where(self._is_paid, setting("capacity_price_cap"), np.maximum(*ends))
        return np.where(self._is_paid, 0, np.minimum(*ends)), cap

    def save(self) -> IntArray:
        return self.cents

    def restore(self, saved: IntArray) -> None:
        self.cents = saved

    def roll(self) -> None:
        """The new hour opens at the lowest price for its time of day, so that one short hour does
        not have the ISO pay the cap on the next day too."""
        hours = self.cents.shape[1]
        opening = (
            self.cents[:, hours % 24 :: 24].min(axis=1) if hours >= 24 else self.cents.min(axis=1)
        )
        shift(self.cents)
        self.cents[:, -1] = opening
