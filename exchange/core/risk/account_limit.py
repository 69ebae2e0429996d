"""The limit on an account's size, which keeps the market's sums within 64 bits.

In each open hour, an account's size is its cash on every line, without sign, plus its positions and
its open bids at the highest price that the rules allow. Unlike credit, it counts gains too.
"""

from typing import get_args

import numpy as np

from exchange.core.base.part import Part
from exchange.core.book.bids import AnyBid, HourBid, PendingUse
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import FloatArray, IntArray, to_cents, to_millicents
from exchange.protocol.messages import Refused
from exchange.protocol.statements import ForwardLine

# However low the caps are, positions must stay small enough to multiply by a factor in ppm.
_LEAST_CENTS = 100_000


class AccountLimit(Part[dict[str, int]]):
    """The check on each account's size. It keeps, by participant, a size that no hour of its
    account passes. Each request raises that by the most that it could add, and only when it passes
    the limit is the account measured."""

    def __init__(self, forward: ForwardState) -> None:
        self._forward = forward
        self._millicents: dict[str, int] = {}
        self._read_rules()

    def save(self) -> dict[str, int]:
        return self._millicents

    def restore(self, saved: dict[str, int]) -> None:
        self._read_rules()
        self._millicents = saved

    def roll(self) -> None:
        self.follow_rules()

    def follow_rules(self) -> None:
        if self._spans is not self._forward.rules.spans:
            self._read_rules()
            self._millicents.clear()

    def admit_bid(self, bid: AnyBid) -> None:
        """The last of a bid's checks, since it counts one that passes. Raises Refused."""
        if self._limit is not None:
            kw = bid.left_kw if isinstance(bid, HourBid) else bid.left_kw.item(bid.left_kw.argmax())
            size = self._millicents.get(bid.participant, self._limit) + kw * self._cents(bid)
            if size > self._limit:
                size = self._measure(bid.participant, self._bid_size(bid), self._limit, "mw")
            self._millicents[bid.participant] = size

    def admit_uses(self, who: str, uses: list[PendingUse], field: str) -> None:
        """The same for a balanced schedule or a right."""
        if self._limit is not None:
            added = self._uses_size(uses)
            size = self._millicents.get(who, self._limit) + int(added.max())
            if size > self._limit:
                size = self._measure(who, added, self._limit, field)
            self._millicents[who] = size

    def _read_rules(self) -> None:
        rules = self._forward.rules
        self._spans, usd = rules.spans, rules.now.account_limit_usd
        self._limit = None if usd is None else to_millicents(usd)
        prices = "price_cap", "price_floor", "scarcity_price", "capacity_price_cap"
        highest = max(to_cents(abs(getattr(x, name))) for _, x in rules.spans for name in prices)
        self._zone_cents = max(highest, _LEAST_CENTS) + int(rules.fee_cents.max())
        # A fill moves both a position and cash, and with transmission does so in two zones.
        self._route_cents = 4 * self._zone_cents + int(rules.cents("path_price_cap").max())

    def _cents(self, bid: AnyBid) -> int:
        return 2 * self._zone_cents if bid.leg_set.route is None else self._route_cents

    def _measure(self, who: str, added: FloatArray, limit: int, field: str) -> int:
        """In floating point, since it can pass 64 bits."""
        forward, booking = self._forward, self._forward.booking
        zones = [(who, zone) for zone in range(len(forward.books))]
        cash = booking.ledger.open.select((who, line) for line in get_args(ForwardLine))
        kw = np.abs(booking.positions.select(zones)) + booking.own_load.select(zones)
        size = (
            added + _floats(np.abs(cash)).sum(axis=0) + _floats(kw.sum(axis=0)) * self._zone_cents
        )
        for bid in forward.open_bids.of(who):
            if isinstance(bid, HourBid):
                size[bid.hour - forward.window.first] += bid.left_kw * self._cents(bid)
            else:
                size += self._bid_size(bid)
        for request_id in forward.waiting_ids(who):
            size += self._uses_size(forward.waiting[who, request_id].uses)
        if (is_over := (size > limit) & (added > 0)).any():
            when = hour_name(hour_start(forward.window.first + int(is_over.argmax())))
            usd = forward.rules.now.account_limit_usd
            reason = f"with it your account for {when} could pass ${usd:,.0f}, the market's limit"
            raise Refused("account_limit", field, reason)
        return int(size.max())

    def _bid_size(self, bid: AnyBid) -> FloatArray:
        if not isinstance(bid, HourBid):
            return _floats(bid.left_kw) * self._cents(bid)
        size = _floats(self._forward.window.zeros())
        size[bid.hour - self._forward.window.first] = bid.left_kw * self._cents(bid)
        return size

    def _uses_size(self, uses: list[PendingUse]) -> FloatArray:
        kw = np.abs([(x.supply_kw, x.load_kw) for x in uses]).max(axis=1).sum(axis=0)
        return _floats(kw) * self._route_cents


def _floats(values: IntArray) -> FloatArray:
    return values.astype(np.float64)
