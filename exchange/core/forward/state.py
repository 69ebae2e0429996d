"""The forward market's state: every open bid, and what has been traded and scheduled."""

import numpy as np
from msgspec import Struct

from exchange.core.accounts.booking import TradeBooking
from exchange.core.accounts.congestion import CongestionAccounts
from exchange.core.base.commands import Event
from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.core.book.bids import AnyBid, HourBid, ServiceBid, StripBid
from exchange.core.book.book import Book, BookSide
from exchange.core.book.depth import SavedDepth
from exchange.core.book.posted_prices import PostedPrices
from exchange.core.book.saved_bids import SavedBids, restore_bids, save_bids
from exchange.core.forward.backing import Backing
from exchange.core.forward.pre_open import PreOpen
from exchange.core.forward.waiting import Waiting
from exchange.core.grid.must_run import MustRunSchedules
from exchange.core.grid.references import References
from exchange.core.grid.registry import Registry
from exchange.core.grid.topology import Grids
from exchange.core.grid.transmission import TransmissionSchedules
from exchange.protocol.base.units import BoolArray, IntArray
from exchange.protocol.messages import Ended, EndReason
from exchange.protocol.rules import Rules
from iso.grid import Grid


class _Saved(Struct):
    """The open bids in a checkpoint. `depth` is by zone, the buyers' before the sellers'. `waiting`
    is by participant and id."""

    bids: SavedBids
    depth: list[SavedDepth]
    waiting: list[tuple[tuple[str, str], Waiting]]


class ForwardState(Part[_Saved]):
    """The forward market's bids, and the grid, prices and accounts that they trade on. Plain bids
    rest in a book for each zone. Joint, transmission and all-or-none bids are `conditional`: they
    wait in arrival order for the end of the round. `trades` wait for their counterparties.
    `rejected_export_kw` is what this round's balanced schedules were denied."""

    def __init__(self, rules: Rules, grid: Grid, window: Window, events: list[Event]) -> None:
        self.window = window
        self.rules = RuleBook(rules, window)
        self.grids = Grids(grid, window)
        self.references = References(self.grids, window)
        self.registry = Registry(self.grids, window)
        self.must_run = MustRunSchedules(self.registry, window, events)
        self.prices = PostedPrices(self.grids, window, self.rules)
        self.booking = TradeBooking(self.grids, window, self.prices, self.rules, events)
        self.schedules = TransmissionSchedules(self.rules, self.grids, self.references, window)
        self.congestion = CongestionAccounts(self.booking.ledger, self.rules, window)
        self.backing = Backing(
            self.registry, self.grids, self.booking, self.schedules, self.rules, window
        )
        self.pre_open = PreOpen(
            rules=self.rules,
            grids=self.grids,
            prices=self.prices,
            schedules=self.schedules,
            backing=self.backing,
            booking=self.booking,
            window=window,
        )
        self.books = [Book(window, posted) for posted in self.prices.energy]
        self.conditional: dict[int, StripBid] = {}
        self.trades: dict[int, StripBid] = {}
        self.service_bids: dict[int, ServiceBid] = {}
        self.waiting: dict[tuple[str, str], Waiting] = {}
        self.rejected_export_kw = window.zeros(len(self.books))
        self.open_bids = self.booking.open_bids
        self._match_on_arrival = rules.matching == "continuous"
        self._this_round: list[AnyBid] = []
        self._events = events

    def save(self) -> _Saved:
        depth = [side.depth.save() for side in self._sides()]
        return _Saved(save_bids(self.open_bids.in_order()), depth, list(self.waiting.items()))

    def restore(self, saved: _Saved) -> None:
        self.books = [Book(self.window, posted) for posted in self.prices.energy]
        self.rejected_export_kw = self.window.zeros(len(self.books))
        for bid in restore_bids(saved.bids):
            self._place(bid, match=False)
        for side, depth in zip(self._sides(), saved.depth, strict=True):
            side.depth.restore(depth)
        self.waiting.update(saved.waiting)

    def roll(self) -> None:
        for strip in self._strips():
            strip.roll()
        for side in self._sides():
            side.roll()

    def grow(self, growth: Growth) -> None:
        self.rejected_export_kw = growth.zones(self.rejected_export_kw)
        new_prices = self.prices.energy[len(self.books) :]
        self.books += [Book(self.window, posted) for posted in new_prices]

    def add(self, bid: AnyBid) -> None:
        if self._match_on_arrival and (
            isinstance(bid, HourBid) or (type(bid) is StripBid and bid.is_plain)
        ):
            self.pre_open.notice(bid)
        self._place(bid, self._match_on_arrival)

    def _place(self, bid: AnyBid, match: bool) -> None:
        self.open_bids.add(bid)
        if bid.kind == "posted":
            self._this_round.append(bid)
        if isinstance(bid, HourBid):
            held = self.pre_open.held_for(bid)
            match &= held is None or not held[bid.hour - self.window.first]
            if matches := self.books[bid.leg_set.zone].add_hour_bid(bid, match):
                self.booking.book(matches)
        elif isinstance(bid, ServiceBid):
            self.service_bids[bid.arrival] = bid
        elif bid.is_plain:
            held = self.pre_open.held_for(bid)
            self.booking.book(self.books[bid.leg_set.zone].add_strip(bid, match, held))
        elif bid.counterparty is None:
            self.conditional[bid.arrival] = bid
        else:
            self._match_trade(bid)

    def end(self, bid: AnyBid, reason: EndReason) -> None:
        self.open_bids.remove(bid)
        if isinstance(bid, HourBid):
            self.books[bid.leg_set.zone].side(bid.leg_set.sign).remove_hour_bid(bid)
        elif not (
            self.conditional.pop(bid.arrival, None)
            or self.service_bids.pop(bid.arrival, None)
            or self.trades.pop(bid.arrival, None)
        ):
            self.books[bid.leg_set.zone].side(bid.leg_set.sign).remove_strip(bid)
        self._events.append((bid.participant, Ended(bid.id, reason)))

    def waiting_ids(self, participant: str) -> list[str]:
        return [request_id for who, request_id in self.waiting if who == participant]

    def end_waiting(self, participant: str, request_id: str, reason: EndReason) -> None:
        del self.waiting[participant, request_id]
        self._events.append((participant, Ended(request_id, reason)))

    def live_conditional(self) -> list[StripBid]:
        """The conditional bids, each with `live_kw` set for the posted prices."""
        if bids := list(self.conditional.values()):
            live_kw = np.array([bid.left_kw for bid in bids])
            costs = self.prices.costs([bid.leg_set for bid in bids])
            live_kw *= costs <= np.array([bid.most_cents for bid in bids])
            for bid, kw in zip(bids, live_kw, strict=True):
                bid.live_kw = kw if bid.allows(kw) else self.window.zeros()
        return bids

    def fill_conditional(self, bid: StripBid, kw: IntArray) -> None:
        if bid.leg_set.route is not None:
            self.schedules.accept(bid.leg_set.route, kw)
        if self.booking.fill_legs(bid, kw):
            del self.conditional[bid.arrival]

    def unmatched_kw(self) -> tuple[IntArray, IntArray]:
        """The part of `live_kw` that is left over, and would be so without a pre-open."""
        return self.pre_open.net(*self.live_kw())

    def live_kw(self) -> tuple[IntArray, IntArray]:
        """Live plain supply and demand, each of shape (zones, hours)."""
        supply = np.array([book.sellers.live_kw for book in self.books])
        return supply, np.array([book.buyers.live_kw for book in self.books])

    def physical_hours(self) -> BoolArray:
        """The hours in which only backed bids for transmission move its price: those in which
        energy is traded or bid for, in a market that has resources."""
        hours = self.backing.tested_hours()
        if hours.any():
            hours &= np.any([self.booking.traded_kw, *self.unmatched_kw()], axis=(0, 1))
        return hours

    def reject_posted_bids(self) -> IntArray:
        """Return the live supply less demand of the plain ones, which no depth shows."""
        rejected_kw = self.window.zeros(len(self.books))
        cells = rejected_kw.data
        for bid in self._this_round:
            if self.open_bids.get(bid.participant, bid.id) is not bid:
                continue
            if isinstance(bid, HourBid):
                if bid.live:
                    column = bid.hour - self.window.first
                    cells[bid.leg_set.zone, column] -= bid.leg_set.sign * bid.left_kw
            elif bid.is_plain and not isinstance(bid, ServiceBid):
                row = rejected_kw[bid.leg_set.zone]
                (np.subtract if bid.leg_set.sign > 0 else np.add)(row, bid.live_kw, row)
            self.end(bid, "rejected")
        self._this_round.clear()
        self.rejected_export_kw[:] = 0
        return rejected_kw

    def reprice(self, *, match: bool) -> None:
        """Take up the posted energy prices. With `match`, resting bids that now meet trade."""
        for book, posted in zip(self.books, self.prices.energy, strict=True):
            self.booking.book(
                book.reprice(posted, self.pre_open.held, match=match and self._match_on_arrival)
            )

    def end_closing_bids(self) -> None:
        """Those that cannot outlast the first open hour."""
        ending: list[AnyBid] = [
            x for side in self._sides() for x in side.hour_bids(self.window.first)
        ]
        ending += [
            bid
            for bid in self._strips()
            if bid.left_kw[0] and (bid.all_or_none or not bid.left_kw[1:].any())
        ]
        for bid in sorted(ending, key=lambda bid: bid.arrival):
            self.end(bid, "closed")

    def _sides(self) -> list[BookSide]:
        return [side for book in self.books for side in (book.buyers, book.sellers)]

    def _strips(self) -> list[StripBid]:
        plain = (strip for side in self._sides() for strip in side.strips())
        return [
            *self.conditional.values(),
            *self.trades.values(),
            *self.service_bids.values(),
            *plain,
        ]

    def _match_trade(self, bid: StripBid) -> None:
        for other in self.trades.values():
            if (
                (other.participant, other.counterparty) == (bid.counterparty, bid.participant)
                and (other.leg_set.zone, other.leg_set.sign)
                == (bid.leg_set.zone, -bid.leg_set.sign)
                and np.array_equal(other.left_kw, bid.left_kw)
            ):
                self.booking.fill_trade(self.trades.pop(other.arrival))
                self.booking.fill_trade(bid)
                return
        self.trades[bid.arrival] = bid
