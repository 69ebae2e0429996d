"""A quantity that a trader wants round after round, and the next bid to send for it."""

from datetime import datetime

import numpy as np
from msgspec import UNSET

from clients.portfolio import Ticket
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift, used_span
from exchange.protocol.base.units import KW_PER_MW, FloatArray
from exchange.protocol.requests import Bid, Leg, Service, Step

# After this many identical rejections, a target bid is left resting instead of being sent again.
_MOST_REJECTIONS = 10
# Ends the id of such a bid, so that a later connection knows it for what it is.
RESTING_MARK = "-standing"

_BACK_OFF = 0.8
_RECOVERY = 2.0
_SMALLEST_SHARE = 0.02

_Terms = tuple[datetime, bytes, bytes, float | None]


def is_resting_target(ticket: Ticket) -> bool:
    return ticket.bid.id.endswith(RESTING_MARK)


class TargetBid:
    """A bid that is renewed each round, for a quantity that is still wanted. `kw` arguments span
    the open hours. `ticket` is the last bid sent."""

    def __init__(self, legs: tuple[Leg, ...], ticket: Ticket | None = None) -> None:
        self.ticket = ticket
        self._legs = legs
        self._terms: _Terms | None = None
        self._repeats = 0
        self._share: FloatArray | None = None

    def is_outdated(self, market: MarketView, kw: FloatArray, dispatch_price: float | None) -> bool:
        """Whether a resting bid no longer says what is wanted."""
        if self.ticket is None or not is_resting_target(self.ticket):
            return False
        return bool(self.ticket.fills) or self._terms != _terms(
            market, kw, market.posted(self._legs), dispatch_price
        )

    def next_bid(
        self, bid_id: str, market: MarketView, kw: FloatArray, dispatch_price: float | None
    ) -> Bid:
        posted = market.posted(self._legs)
        terms = _terms(market, kw, posted, dispatch_price)
        is_repeat = terms == self._terms and self.ticket is not None and not self.ticket.fills
        if market.rules.matching == "tolerance" and not isinstance(self._legs[0], Service):
            kw = np.ceil(kw * self._share_to_bid(market))
        self._terms, self._repeats = terms, self._repeats + 1 if is_repeat else 0

        span = used_span(kw)
        mw = np.minimum(kw[span] / KW_PER_MW, market.rules.max_bid_mw).tolist()
        hour, price = market.first_hour + span.start * HOUR, posted[span].tolist()
        curve = UNSET if dispatch_price is None else [Step(float(dispatch_price))]
        if self._repeats < _MOST_REJECTIONS:
            return Bid(bid_id, self._legs, hour, mw, price, curve=curve)
        return Bid(bid_id + RESTING_MARK, self._legs, hour, mw, price, "gtc", curve=curve)

    def _share_to_bid(self, market: MarketView) -> FloatArray:
        """Tolerance matching fills nothing in part, and whole blocks seldom balance. So ask for
        less in an hour that was rejected, and for more in one that traded."""
        if self._share is None or self.ticket is None or self._terms is None:
            self._share = np.ones(market.rules.horizon_hours)
            return self._share
        first_hour = self._terms[0]
        change = np.ones(len(self._share))
        bid = self.ticket.bid
        assert isinstance(bid, Bid)
        for trade, factor in [(bid, _BACK_OFF)] + [(f, _RECOVERY) for f in self.ticket.fills]:
            change[(trade.hour - first_hour) // HOUR + np.flatnonzero(trade.mw)] = factor
        share = np.clip(self._share * change, _SMALLEST_SHARE, 1)
        shift(share, (market.first_hour - first_hour) // HOUR)
        self._share = np.where(share > 0, share, 1)
        return self._share


def _terms(
    market: MarketView, kw: FloatArray, posted: FloatArray, dispatch_price: float | None
) -> _Terms:
    return market.first_hour, kw.tobytes(), posted[kw > 0].tobytes(), dispatch_price
