"""What the transmission owners can pay for counterflow in each open hour.

If they bought any counterflow at the posted price, a trader could fill a path, push its price up
and sell it back. So they pay only from what the hour's buyers of transmission have paid them, and
keep most of that. Relief of an overload is paid beyond it, within a bound that no price raises.
"""

import numpy as np

from exchange.core.accounts.ledger import TRANSMISSION_OWNERS, Ledger
from exchange.core.base.part import Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import IntArray
from exchange.protocol.statements import ForwardLine
from iso.grid import PPM

UNLIMITED = 2**61
_LINES: tuple[ForwardLine, ...] = "transmission", "rights"


class CongestionAccounts(Part[IntArray]):
    """Each open hour's congestion account, which is the owners' income from transmission and
    physical rights. Three rows go with it: the least that they keep, what they have paid beyond
    that to relieve overloads, and the largest overload in kW."""

    def __init__(self, ledger: Ledger, rules: RuleBook, window: Window) -> None:
        self._ledger = ledger
        self._rules = rules
        self._rows = window.zeros(3)
        self._kept, self._relief, self._overload_kw = self._rows

    def save(self) -> IntArray:
        return self._rows

    def restore(self, saved: IntArray) -> None:
        self._rows[:] = saved

    def roll(self) -> None:
        shift(self._rows)

    def state(self) -> object:
        return self._rows.any() and self._rows.tolist()

    def balance(self) -> IntArray:
        lines = self._ledger.open.select((TRANSMISSION_OWNERS, x) for x in _LINES)
        balance: IntArray = lines.sum(axis=0)
        return balance

    def budget(self) -> IntArray:
        """How far each account may now fall. Call it before each match, which it takes note of."""
        balance = self.balance()
        budget: IntArray = np.full_like(balance, UNLIMITED)
        for span, rules in self._rules.spans:
            if rules.counterflow_share is not None:
                funds = np.maximum(balance[span] + self._relief[span], self._kept[span])
                self._relief[span] = funds - balance[span]
                spendable = (funds * rules.counterflow_share).astype(np.int64)
                self._kept[span] = np.maximum(self._kept[span], funds - spendable)
                budget[span] = funds - self._kept[span]
        return budget

    def relief(self, before: IntArray, after: IntArray, path_cents: IntArray) -> IntArray:
        """What the owners pay beyond their budget for a match that takes the headroom from `before`
        to `after`. In all it is at most `buy_back_price` for each kW of the largest overload."""
        overload_kw = -(before.clip(max=0) // PPM)
        if not overload_kw.any():
            return np.zeros(len(self._kept), np.int64)
        limited_kw = overload_kw.sum(axis=0) * self._rules.applies("counterflow_share")
        np.maximum(self._overload_kw, limited_kw, out=self._overload_kw)
        most_cents = self._rules.cents("buy_back_price")
        # The tick is for the rounding of zone-to-zone prices.
        cents = np.minimum(path_cents + self._rules.cents("tick"), most_cents)
        worth = ((overload_kw + after.clip(max=0) // PPM).clip(0) * cents).sum(axis=0)
        allowed: IntArray = np.minimum(worth, self._overload_kw * most_cents - self._relief)
        return allowed.clip(0)

    def refund_cents(self, held_kw: int) -> int:
        """The most that a curtailed kW is refunded in the closing hour, in which `held_kw` are
        held. Two partners could otherwise resell a path at any price, and have the owners repay
        it."""
        if not self._rules.applies("counterflow_share")[0]:
            return UNLIMITED
        collected = max(self.balance().item(0), 0)
        return self._rules.cents("buy_back_price").item(0) - (-collected // held_kw)
