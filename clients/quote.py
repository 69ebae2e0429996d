"""A trader's own curve in one zone, kept on the book as good-until-cancelled strips."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from clients.portfolio import Portfolio, Ticket
from clients.target_bid import RESTING_MARK
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift, used_span
from exchange.protocol.base.units import (
    CENTS_PER_USD,
    KW_PER_MW,
    FloatArray,
    IntArray,
    to_kw,
    to_kw_array,
)
from exchange.protocol.messages import Fill
from exchange.protocol.requests import Bid, Energy

QUOTE_MARK = "-quote" + RESTING_MARK
# A step is topped up with further strips, since a bid cannot be amended. This many are merged.
_MOST_STRIPS = 4

QuoteBlocks = Sequence[tuple[ArrayLike, ArrayLike]]


def is_quote(ticket: Ticket) -> bool:
    return ticket.bid.id.endswith(QUOTE_MARK)


class Quote:
    """A trader's curve in one zone, and the strips that rest for it. Arrays have a row for each
    step, the sales and then the purchases, and span the open hours.

    Whichever of its strips fill, the position stays between the one held and the curve's ends.
    Nothing new is sent while a withdrawal is unanswered, so no MW can trade twice.
    """

    def __init__(
        self,
        zone: str,
        market: MarketView,
        portfolio: Portfolio,
        place: Callable[[Callable[[str], Bid]], Ticket],
        withdraw: Callable[[Ticket], None],
    ) -> None:
        self._zone = zone
        self._market = market
        self._portfolio = portfolio
        self._place = place
        self._withdraw = withdraw
        self._first_hour = market.first_hour
        self._given = self._fees = np.zeros(0)
        self._sent_for = b""
        self._edges_kw = self._cents = np.zeros((0, 0), dtype=np.int64)
        self._resting_kw = self._resting_cents = self._cents
        self._strips: list[list[Ticket]] = []
        self._broken: set[int] = set()
        self._withdrawing: set[Ticket] = set()
        # Withdraw the strips that an earlier connection left.
        self._drop(
            [
                ticket
                for ticket in portfolio.tickets.values()
                if is_quote(ticket) and isinstance(ticket.bid, Bid)
                if ticket.bid.legs[0] in (Energy("buy", zone), Energy("sell", zone))
            ]
        )

    def keep(self, firm_mw: ArrayLike, blocks: QuoteBlocks) -> None:
        self._follow_hours()
        given = np.empty((1 + 2 * len(blocks), self._market.rules.horizon_hours))
        for row, values in enumerate((firm_mw, *(x for block in blocks for x in block))):
            is_number = isinstance(values, (float, int))
            given[row] = values if is_number else self._market.over_open_hours(values)
        if self._market.zones_vary:
            given *= self._market.can_trade((Energy("sell", self._zone),))
        if given.tobytes() != self._given.tobytes() or self._is_amended():
            self._read(given)
        self.renew()

    def stop(self) -> None:
        """Send nothing more until the next `keep`."""
        self._given = np.zeros(0)

    def _is_amended(self) -> bool:
        """The view keeps each setting's array for as long as the rules stay as they are."""
        return self._fees is not self._market.setting("fee")

    def _read(self, given: FloatArray) -> None:
        setting, widths_mw, prices = self._market.setting, given[1::2], given[2::2]
        if not np.isfinite(given).all() or (widths_mw < 0).any():
            raise ValueError("a quote needs finite numbers, and blocks of zero MW or more")
        if np.count_nonzero(prices[1:] < prices[:-1]):
            raise ValueError("the prices of a quote's blocks must not fall")
        self._given, self._sent_for = given, b""
        self._edges_kw = to_kw_array(np.concatenate([given[:1], widths_mw]).cumsum(axis=0))
        self._fees = setting("fee")
        tick, floor, cap = (
            np.rint(setting(name) * CENTS_PER_USD) for name in ("tick", "price_floor", "price_cap")
        )
        sell = np.ceil(((prices + self._fees) / setting("tick")).round(6)) * tick
        buy = np.floor(((prices - self._fees) / setting("tick")).round(6)) * tick
        # With no fee the two could meet, and the block would be sold and bought back for ever.
        buy = np.minimum(buy, sell - tick)
        self._cents = cents = np.empty((len(given) + 1, given.shape[1]), np.int64)
        cents[0], cents[-1] = floor, cap
        cents[1 : len(sell) + 1] = np.minimum(np.maximum(sell, floor), cap + tick)
        cents[len(sell) + 1 : -1] = np.minimum(np.maximum(buy, floor - tick), cap)
        if len(self._cents) != len(self._strips):
            self._drop([ticket for strips in self._strips for ticket in strips])
            self._strips, self._broken = [[] for _ in self._cents], set()
            self._resting_kw, self._resting_cents = np.zeros_like(self._cents), self._cents.copy()

    def renew(self) -> None:
        position = self._portfolio.positions_kw[self._zone].tobytes()
        is_current = self._given.size and self._first_hour == self._market.first_hour
        if position == self._sent_for or not is_current:
            return
        wanted_kw, resting_kw = self._wanted_kw(), self._resting_kw
        moved = (self._cents != self._resting_cents) & (resting_kw > 0)
        is_stale = np.any(moved | (wanted_kw < resting_kw), axis=1)
        is_short = np.any(wanted_kw > resting_kw, axis=1)
        for row, strips in enumerate(self._strips):
            is_crowded = is_short[row] and len(strips) >= _MOST_STRIPS
            if is_stale[row] or is_crowded or row in self._broken:
                self._drop(strips)
                self._strips[row], resting_kw[row] = [], 0
        self._broken.clear()
        if not self._withdrawing:
            missing_kw = wanted_kw - resting_kw
            for row in np.flatnonzero(missing_kw.any(axis=1)).tolist():
                self._add(row, missing_kw[row])
            self._resting_kw, self._resting_cents = wanted_kw, self._cents.copy()
            self._sent_for = position

    def _wanted_kw(self) -> IntArray:
        sold_kw, edges_kw = -self._portfolio.positions_kw[self._zone][None], self._edges_kw
        reached_kw, held_kw = np.maximum(edges_kw, sold_kw), np.minimum(edges_kw, sold_kw)
        kw: IntArray = np.concatenate([reached_kw, held_kw[1:], sold_kw])
        kw -= np.concatenate([sold_kw, reached_kw[:-1], held_kw])
        return np.minimum(kw, to_kw(self._market.rules.max_bid_mw), out=kw)

    def _add(self, row: int, kw: IntArray) -> None:
        span = used_span(kw)
        legs = (Energy("sell" if 2 * row < len(self._strips) else "buy", self._zone),)
        mw, hour = (kw[span] / KW_PER_MW).tolist(), self._first_hour + span.start * HOUR
        limits = (self._cents[row, span] / CENTS_PER_USD).tolist()
        price = limits[0] if limits.count(limits[0]) == len(limits) else limits
        ticket = self._place(lambda id: Bid(id + QUOTE_MARK, legs, hour, mw, price, "gtc"))
        ticket.watcher = partial(self._on_answer, row, ticket)
        self._strips[row].append(ticket)

    def _on_answer(self, row: int, ticket: Ticket, message: object) -> None:
        if isinstance(message, Fill):
            self._sent_for = b""
            start = (message.hour - self._first_hour) // HOUR
            self._resting_kw[row, start : start + len(message.mw)] -= to_kw_array(message.mw)
        if not ticket.can_fill:
            self._strips[row].remove(ticket)
            if ticket.status not in ("filled", "closed"):
                self._broken.add(row)
                self._sent_for = b""

    def _drop(self, tickets: list[Ticket]) -> None:
        for ticket in tickets:
            self._sent_for = b""
            ticket.watcher = partial(self._on_withdrawal, ticket)
            self._withdrawing.add(ticket)
            self._withdraw(ticket)

    def _on_withdrawal(self, ticket: Ticket, message: object) -> None:
        """Its successor goes out at once, or the depth would have a hole in it for a round."""
        if not ticket.can_fill:
            self._withdrawing.discard(ticket)
            if not self._withdrawing:
                self.renew()

    def _follow_hours(self) -> None:
        if closed := (self._market.first_hour - self._first_hour) // HOUR:
            self._first_hour, self._given = self._market.first_hour, np.zeros(0)
            shift(self._resting_kw, closed)
            shift(self._resting_cents, closed)
