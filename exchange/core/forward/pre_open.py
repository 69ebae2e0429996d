"""The pre-open, in which an hour's prices are found before its load is traded.

A first price is a guess. Without a pre-open the whole load would be bought at that guess, and each
path sold before it had a price, so that much of the surplus went to whoever was first.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np
from msgspec import Struct

from exchange.core.accounts.booking import TradeBooking
from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.core.book.bids import HourBid, StripBid
from exchange.core.book.book import Book
from exchange.core.book.posted_prices import PostedPrices
from exchange.core.forward.backing import Backing
from exchange.core.grid.topology import Grids
from exchange.core.grid.transmission import PathCapacity, TransmissionSchedules
from exchange.protocol.base.hours import EPOCH, shift
from exchange.protocol.base.units import BoolArray, IntArray

_SECOND = timedelta(seconds=1)
# A pre-open takes one side's bids in a round of more than one part in this many of the registered
# load: in a new hour, and in one that is already trading. Smaller bids are never kept waiting.
_NEW_PARTS, _LATER_PARTS = 6, 2
# It ends once, for this many rounds, the energy prices have kept within this many ticks and no bid
# has come to rest. Those who plan across hours replace their bids until their plans agree.
_BAND_TICKS, _STEADY_ROUNDS = 8, 20
# Traders with no resources do not wait, until one part in this many of the load has traded.
_EARLY_PARTS = 10
# It takes at most this share of the time that was left to the gate.
_TIME_SHARE = 0.8
# An hour's count of rounds, where it is not being held.
_NEW, _AWAITED, _OVER = 0, -1, -2


class _Saved(Struct):
    """The pre-opens in a checkpoint."""

    by_hour: IntArray
    by_zone: IntArray


class PreOpen(Part[_Saved]):
    """Which hours are `held` in their pre-open, if any are. In those, bids move the prices as usual
    but no energy trades. Joint bids build up indicative exports instead, which bind nobody.

    Such bids carry no risk, so only those count that resources back, or that carry power at a gain.
    Anyone could otherwise push a price, withdraw, and trade at it as the hour opened."""

    def __init__(
        self,
        *,
        rules: RuleBook,
        grids: Grids,
        prices: PostedPrices,
        schedules: TransmissionSchedules,
        backing: Backing,
        booking: TradeBooking,
        window: Window,
    ) -> None:
        self._rules = rules
        self._grids = grids
        self._prices = prices
        self._schedules = schedules
        self._backing = backing
        self._booking = booking
        self._window = window
        self.restore_unsaved()

    def save(self) -> _Saved:
        return _Saved(self._by_hour, self._by_zone)

    def restore(self, saved: _Saved) -> None:
        self._by_hour, self._by_zone = saved.by_hour, saved.by_zone
        self._rounds, self._steady, self._deadline = self._by_hour[:3]
        self._bid_kw = self._by_hour[3:]
        self._export_kw, self._low_cents, self._high_cents = self._by_zone
        self._unbacked_kw, self._unused_kw = self._window.zeros(2, len(self._export_kw))
        self._follow()

    def restore_unsaved(self) -> None:
        self.restore(_Saved(self._window.zeros(5), self._window.zeros(3, len(self._grids.zones))))

    def roll(self) -> None:
        shift(self._by_hour)
        shift(self._by_zone)
        self._follow()

    def grow(self, growth: Growth) -> None:
        self.restore(_Saved(self._by_hour, np.array([*map(growth.zones, self._by_zone)])))

    def state(self) -> object:
        return self._by_hour.any() and [self._by_hour.tolist(), self._by_zone.tolist()]

    def published(self) -> tuple[IntArray, IntArray]:
        """A row with a one for each held hour, and each zone's indicative export."""
        return (self._rounds[None] > 0) * 1, self._export_kw

    def notice(self, bid: HourBid | StripBid) -> None:
        """Count a plain bid, before it can trade. A new hour is held for its first round in any
        case, or the order of arrival would decide how much traded before its bids were large."""
        if not self._may_begin or not (load_kw := self._backing.registered_load_kw):
            return
        if not (applies := self._rules.applies("pre_open_rounds")).any():
            return
        kw, left_kw = self._bid_kw[int(bid.leg_set.sign > 0)], self._spread(bid)
        if self._backing.has_resources(bid.participant):
            kw += left_kw * (applies & (self._prices.cost(bid.leg_set) <= bid.most_cents))
        if bid.kind != "posted":
            self._steady *= left_kw == 0
        is_large = (self._rounds == _AWAITED) & (kw * _LATER_PARTS > load_kw)
        if (begins := is_large | (applies & (self._rounds == _NEW))).any():
            self._rounds[begins] = 1
            self._follow()

    def held_for(self, bid: HourBid | StripBid) -> BoolArray | None:
        """The hours in which a plain bid may not trade as it arrives."""
        if self.held is None or self._backing.has_resources(bid.participant):
            return self.held
        traded_kw = self._booking.traded_kw.sum(axis=0) + self._spread(bid)
        held: BoolArray = self.held & (traded_kw * _EARLY_PARTS > self._backing.registered_load_kw)
        return held

    def net(self, supply_kw: IntArray, demand_kw: IntArray) -> tuple[IntArray, IntArray]:
        """What would be left of these plain bids, had the held hours traded."""
        if (held := self.held) is None:
            return supply_kw, demand_kw
        left_kw = supply_kw - demand_kw - self._export_kw - self._unbacked_kw
        over_kw, short_kw = left_kw.clip(0), -left_kw.clip(max=0)
        return np.where(held, over_kw, supply_kw), np.where(held, short_kw, demand_kw)

    def headroom(self) -> IntArray:
        """What the indicative exports would leave of each path, if only backed transmission had
        been bought."""
        values, export_kw = self._schedules.headroom.values, self._export_kw - self._unused_kw
        return values if self.held is None else values - self._grids.flows(export_kw)

    def carry(self, bids: Iterable[StripBid], supply_kw: IntArray, demand_kw: IntArray) -> None:
        """As an indication, match with these plain bids the joint ones that buy, carry and sell."""
        if self.held is None:
            return
        supply_kw, demand_kw = (kw * self.held for kw in self.net(supply_kw, demand_kw))
        headroom = PathCapacity(self._grids, self.headroom())
        for bid in bids:
            if (route := bid.leg_set.route) is None or bid.leg_set.bought or bid.all_or_none:
                continue
            source, sink = route
            kw = np.minimum(bid.live_kw, np.minimum(supply_kw[source], demand_kw[sink]))
            if np.count_nonzero(kw):
                kw = headroom.feasible(route, kw * (self._prices.cost(bid.leg_set) <= 0))
                headroom.use(route, kw)
                bid.live_kw = bid.live_kw - kw
                supply_kw[source] -= kw
                demand_kw[sink] -= kw
                self._export_kw[source] += kw
                self._export_kw[sink] -= kw

    def advance(self, time: datetime, books: Sequence[Book], staying: BoolArray) -> bool:
        """Count a round, before its match. The hours that are not `staying` close with this
        round. Return whether any hour has opened."""
        rounds, load_kw = self._rounds, self._backing.registered_load_kw
        applies = self._rules.applies("pre_open_rounds")
        is_small = self._bid_kw.max(axis=0) * _NEW_PARTS <= load_kw
        has_traded = self._booking.traded_kw.sum(axis=0) * _LATER_PARTS > load_kw
        self._bid_kw[:] = 0
        rounds[applies & (rounds == _NEW)] = _AWAITED
        rounds[has_traded & (rounds == _AWAITED)] = _OVER
        if (opens := self.held) is not None:
            is_first = rounds == 1
            is_even = np.all([x.buyers.live_kw == x.sellers.live_kw for x in books], axis=0)
            is_needless = is_first & (is_small | has_traded | is_even)
            opens = opens & (self._is_over(time, is_first) | is_needless | ~staying | ~applies)
            rounds += rounds > 0
            self._by_hour[:, opens] = self._by_zone[:, :, opens] = 0
            rounds[opens] = np.where(is_first, _AWAITED, _OVER)[opens]
        self._follow()
        self._weigh(books)
        return opens is not None and bool(opens.any())

    def _is_over(self, time: datetime, is_first: BoolArray) -> BoolArray:
        """Whether each held hour's prices are steady, or it has had all its rounds or its time."""
        rules, cents, now = self._rules, self._prices.energy, (time - EPOCH) // _SECOND
        hours = self._window.first + is_first.nonzero()[0]
        left = 60 * (60 * hours - rules.now.gate_closure_minutes) - now
        self._deadline[is_first] = now + (left * _TIME_SHARE).astype(np.int64)

        low, high = np.minimum(self._low_cents, cents), np.maximum(self._high_cents, cents)
        band_cents, held = _BAND_TICKS * rules.cents("tick"), self._rounds > 0
        has_moved = is_first | ((high - low).max(axis=0) > band_cents)
        self._low_cents[:] = np.where(has_moved, cents, low) * held
        self._high_cents[:] = np.where(has_moved, cents, high) * held
        self._steady[:] = (self._steady + 1) * (held & ~has_moved)
        is_over: BoolArray = (self._steady >= _STEADY_ROUNDS) | (now >= self._deadline)
        for span, hourly in rules.spans:
            is_over[span] |= self._rounds[span] >= hourly.pre_open_rounds
        return is_over

    def _weigh(self, books: Sequence[Book]) -> None:
        """Find the supply less demand, and the exports, that do not count in this round."""
        self._unbacked_kw[:] = self._unused_kw[:] = 0
        if (held := self.held) is None:
            return
        for _, route, kw in self._backing.unbacked_transfers():
            self._unused_kw += self._grids.exports_kw({route: kw * held})
        for zone, book in enumerate(books):
            for sign in (1, -1):
                if bid_kw := book.side(sign).live_by_participant(held):
                    self._unbacked_kw[zone] -= sign * self._backing.unbacked_kw(zone, sign, bid_kw)

    def _spread(self, bid: HourBid | StripBid) -> IntArray:
        if isinstance(bid, StripBid):
            return bid.left_kw
        column = bid.hour - self._window.first
        return self._window.spread(bid.left_kw, slice(column, column + 1))

    def _follow(self) -> None:
        self._may_begin = bool((self._rounds != _OVER).any())
        self.held: BoolArray | None = held if (held := self._rounds > 0).any() else None
