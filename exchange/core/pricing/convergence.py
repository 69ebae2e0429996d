"""Holds an hour's prices still once they have converged, and wakes it when there is news.

A price whose equilibrium lies between two ticks would flip between them for ever, filling feeds
and journals with noise. Around a full path it would also keep selling capacity a tick too cheaply
and buying it back a tick too dearly, at the transmission owners' cost.
"""

import numpy as np
from msgspec import Struct, field

from exchange.core.base.part import Growth, Part
from exchange.core.book.bids import AnyBid, HourBid, ServiceBid, StripBid
from exchange.core.forward.state import ForwardState
from exchange.core.pricing.stepper import Prices
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, IntArray
from iso.grid import PPM

# Trade that goes on for this many times `settle_rounds` within the band is going in circles.
_CHURN_FACTOR = 10
# Prices that have kept within the band for this many times `settle_rounds` have been found.
_SEARCH_FACTOR = 2
# A bidder who misses a round or two has not left.
_WAKE_ROUNDS = 3
_GRACE_DIVISOR = 6
_PRIME, _BOOK_STRIDE = 1_000_003, 7_919


class _Saved(Struct):
    """The convergence of each hour in a checkpoint."""

    low_cents: IntArray
    high_cents: IntArray
    surplus_kw: IntArray
    unmatched_kw: IntArray
    traded_kw: IntArray
    news: IntArray
    quoted: IntArray
    depth_change: IntArray
    converged: IntArray = field(name="resting")
    counts: IntArray


class Convergence(Part[_Saved]):
    """The test of which hours have converged, so that their prices hold still."""

    def __init__(self, forward: ForwardState, service_prices: Prices) -> None:
        self._service_prices = service_prices
        self._forward = forward
        self._low = forward.prices.cents.copy()
        self._high = forward.prices.cents.copy()
        self._traded_kw = forward.window.zeros()
        self._news = forward.window.zeros()
        # Of this round's plain strips: the hours that they are news in, unless they change nothing.
        self._quoted, self._depth_change = forward.window.zeros(2)
        self._converged = forward.window.zeros()
        # What a converged hour had as it converged.
        self._surplus_kw = np.zeros_like(self._low)
        self._unmatched_kw = self._read_unmatched_kw()
        # By hour, how many rounds in a row: prices kept within the band; none went anywhere new;
        # nothing traded; the surplus differed from the one that the hour converged with;
        # no plain strip was news.
        self._counts = forward.window.zeros(5)
        self._in_band, self._familiar, self._idle, self._disturbed, self._unquoted = self._counts

    @property
    def may_wake(self) -> bool:
        """Whether some converged hour may be about to wake."""
        return bool(self._disturbed.any())

    @property
    def is_converged(self) -> BoolArray:
        return self._converged > 0

    @property
    def is_searching(self) -> BoolArray:
        """The hours whose energy prices have not long kept within the band."""
        needed = self._forward.rules.now.settle_rounds
        hours: BoolArray = (self._in_band < _SEARCH_FACTOR * needed) | (not needed)
        return hours

    @property
    def _band_cents(self) -> IntArray:
        """Energy prices that swing further are still searching, and must not stop mid-swing."""
        return self._forward.rules.now.settle_ticks * self._forward.rules.cents("tick")

    def notice(self, bid: AnyBid) -> None:
        """A bid that can trade at other prices is news, even if it leaves the surplus as it was."""
        if bid.kind == "posted":
            return
        if isinstance(bid, HourBid):
            self._news[bid.hour - self._forward.window.first] = 1
        elif isinstance(bid, ServiceBid):
            self._news |= (bid.left_kw > 0) & (
                bid.most_cents != bid.leg_set.sign * self._service_prices.cents[bid.market]
            )
        else:
            is_news = np.logical_and(
                bid.left_kw, bid.most_cents - self._forward.prices.cost(bid.leg_set)
            )
            if bid.is_plain:
                self._quoted |= is_news
                self._depth_change += _fingerprint(bid)
            else:
                self._news |= is_news

    def notice_withdrawal(self, bid: AnyBid) -> None:
        """A strip cannot be amended, so a change in one hour replaces it in all the others."""
        if type(bid) is StripBid and bid.is_plain and bid.kind != "posted":
            self._depth_change -= _fingerprint(bid)

    def wake(self, hours: BoolArray) -> None:
        self._news |= hours

    def grow(self, growth: Growth) -> None:
        self._low, self._high, self._surplus_kw = map(
            growth.markets, (self._low, self._high, self._surplus_kw)
        )
        supply, demand, conditional = np.split(self._unmatched_kw, [growth.old_zones, -1])
        self._unmatched_kw = np.vstack([growth.zones(supply), growth.zones(demand), conditional])

    def awake(self, surplus_kw: IntArray, pressure: IntArray) -> BoolArray:
        """The hours whose prices may move after this round. Call it while the round's bids are
        still open; `pressure` is the sign of the move that each price would make."""
        converged, unmatched_kw = self.is_converged, self._read_unmatched_kw()
        _count(self._disturbed, converged & (surplus_kw != self._surplus_kw).any(axis=0))
        more_bid = converged & (unmatched_kw > self._unmatched_kw).any(axis=0)
        # Prices that are still moving will meet a new strip by themselves, given a few rounds.
        is_requoted = (self._quoted > 0) & (self._depth_change != 0)
        _count(self._unquoted, ~is_requoted)
        is_news = (self._news > 0) | (converged & is_requoted)
        woken = is_news | more_bid | (self._disturbed >= _WAKE_ROUNDS)
        self._news[:] = self._quoted[:] = self._depth_change[:] = 0

        self._watch(woken, is_news | (woken & self._forward.rules.now.waking_restarts_count))
        self._surplus_kw = np.where(converged, self._surplus_kw, surplus_kw)
        self._unmatched_kw = np.where(converged, self._unmatched_kw, unmatched_kw)
        self._converged[:] = (converged & ~woken) | self._converging(pressure)
        awake: BoolArray = self._converged == 0
        return awake

    def state(self) -> list[IntArray]:
        band, baseline = [self._low, self._high], [self._surplus_kw, self._unmatched_kw]
        news = [self._news, self._quoted, self._depth_change]
        return [*band, *baseline, self._traded_kw, *news, self._converged, self._counts]

    def save(self) -> _Saved:
        return _Saved(*self.state())

    def restore(self, saved: _Saved) -> None:
        self._low, self._high = saved.low_cents, saved.high_cents
        self._surplus_kw, self._unmatched_kw = saved.surplus_kw, saved.unmatched_kw
        self._traded_kw, self._news, self._converged = saved.traded_kw, saved.news, saved.converged
        self._quoted, self._depth_change = saved.quoted, saved.depth_change
        self._counts[:] = saved.counts

    def roll(self) -> None:
        for values in self.state():
            shift(values)
        self._low[:, -1] = self._high[:, -1] = self._forward.prices.cents[:, -1]
        # A bidder who came just as an hour converged looks no different from those who were there,
        # so every hour gets another turn.
        self._converged[:] = self._familiar[:] = 0

    def _watch(self, woken: BoolArray, is_afresh: BoolArray) -> None:
        prices = self._forward.prices
        low, high = np.minimum(self._low, prices.cents), np.maximum(self._high, prices.cents)
        has_left = (high - low)[: len(prices.energy)].max(axis=0) > self._band_cents
        restart = woken | has_left
        _count(self._in_band, ~(is_afresh | has_left))
        _count(self._familiar, ~restart & (high - low == self._high - self._low).all(axis=0))
        self._low = np.where(restart, prices.cents, low)
        self._high = np.where(restart, prices.cents, high)
        traded_kw = self._forward.booking.traded_kw.sum(axis=0)
        _count(self._idle, traded_kw == self._traded_kw)
        self._traded_kw = traded_kw

    def _converging(self, pressure: IntArray) -> BoolArray:
        prices, needed = self._forward.prices, self._forward.rules.now.settle_rounds
        converging: BoolArray = (self._familiar >= needed) & (self._converged == 0) & (needed > 0)
        converging &= self._unquoted >= needed // _GRACE_DIVISOR
        if not converging.any():
            return converging
        # A price that is pushed where it has not been has yet to answer the push.
        edge = np.where(pressure > 0, self._high, self._low)
        converging &= ~((pressure != 0) & (prices.cents == edge)).any(axis=0)
        unused = (
            self._forward.schedules.headroom.values > self._forward.rules.now.negligible_kw * PPM
        )
        paths_full = ~(unused & (prices.paths > self._band_cents)).any(axis=0)
        circling = (self._in_band >= _CHURN_FACTOR * needed) & (self._idle > 0) & paths_full
        converging &= (self._idle >= needed) | circling
        return converging

    def _read_unmatched_kw(self) -> IntArray:
        """Plain supply and demand by zone, then all the conditional bids together."""
        conditional_kw = self._forward.window.zeros(1)
        for bid in self._forward.conditional.values():
            conditional_kw += bid.live_kw
        return np.concatenate([*self._forward.unmatched_kw(), conditional_kw])


def _fingerprint(bid: StripBid) -> IntArray:
    """By hour. It adds up over bids, however the same MW at the same limits are divided."""
    book = 2 * bid.leg_set.zone + (bid.leg_set.sign > 0) + 1
    cents = bid.most_cents if bid.flat_cents is None else bid.flat_cents
    return bid.left_kw * ((cents % _PRIME + book * _BOOK_STRIDE) ** 2 % _PRIME + 1)


def _count(rounds: IntArray, holds: BoolArray) -> None:
    rounds += 1
    rounds *= holds
