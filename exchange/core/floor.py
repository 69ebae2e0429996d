"""The trading floor: every open bid, and what has been traded and scheduled."""

import numpy as np

from exchange.core.bids import AnyBid, StripBid
from exchange.core.book import Book
from exchange.core.clearing import Clearing
from exchange.core.commands import Event
from exchange.core.prices import PostedPrices
from exchange.core.schedules import TransmissionSchedules
from exchange.core.window import Window
from exchange.protocol.hours import hour_start, shift
from exchange.protocol.messages import Ended, EndReason
from exchange.protocol.rules import Rules
from exchange.protocol.units import IntArray, to_cents
from iso.grid import Grid
from iso.schedule import FinalSchedule, Injection, Transfer


class Floor:
    """Plain bids rest in a book for each zone. Joint, transmission and all-or-none bids are
    `conditional`: they wait in arrival order for the end of the round."""

    def __init__(self, rules: Rules, grid: Grid, window: Window, events: list[Event]) -> None:
        self.grid = grid
        self.window = window
        self.prices = PostedPrices(grid, window, to_cents(rules.opening_price))
        self.clearing = Clearing(window, self.prices, to_cents(rules.fee), events)
        self.schedules = TransmissionSchedules(grid, window)
        self.books = [Book(window, self.clearing, posted) for posted in self.prices.energy]
        self.conditional: dict[int, StripBid] = {}
        self.open_bids = self.clearing.open_bids
        self._match_on_arrival = rules.matching == "continuous"
        self._this_round: list[AnyBid] = []
        self._events = events

    def add(self, bid: AnyBid) -> None:
        self.open_bids[bid.participant, bid.id] = bid
        if bid.kind == "posted":
            self._this_round.append(bid)
        if isinstance(bid, StripBid) and not bid.is_plain:
            self.conditional[bid.arrival] = bid
        else:
            self.books[bid.shape.zone].add(bid, match=self._match_on_arrival)

    def end(self, bid: AnyBid, reason: EndReason) -> None:
        del self.open_bids[bid.participant, bid.id]
        if self.conditional.pop(bid.arrival, None) is None:
            self.books[bid.shape.zone].side(bid.shape.sign).remove(bid)
        self._events.append((bid.participant, Ended(bid.id, reason)))

    def live_conditional(self) -> list[StripBid]:
        """The conditional bids, each with `live_kw` set for the posted prices."""
        for bid in self.conditional.values():
            bid.live_kw = bid.left_kw * (self.prices.cost(bid.shape) <= bid.most_cents)
            if not bid.allows(bid.live_kw):
                bid.live_kw = self.window.zeros()
        return list(self.conditional.values())

    def fill_conditional(self, bid: StripBid, kw: IntArray) -> None:
        if bid.shape.route is not None:
            self.schedules.accept(bid.shape.route, kw)
        if self.clearing.fill_strip(bid, kw):
            del self.conditional[bid.arrival]

    def unmatched_kw(self) -> tuple[IntArray, IntArray]:
        """Live plain supply and demand, each of shape (zones, hours)."""
        supply = np.array([book.sellers.live_kw for book in self.books])
        return supply, np.array([book.buyers.live_kw for book in self.books])

    def reject_posted_bids(self) -> None:
        for bid in self._this_round:
            if self.open_bids.get((bid.participant, bid.id)) is bid:
                self.end(bid, "rejected")
        self._this_round.clear()

    def reprice(self) -> None:
        """Take up new posted prices. Resting bids that now meet trade at once."""
        self.prices.price_transmission()
        for book, posted in zip(self.books, self.prices.energy, strict=True):
            book.reprice(posted, match=self._match_on_arrival)

    def close_hour(self) -> FinalSchedule:
        """Drop the first hour from everything but the prices, and open an empty one."""
        hour, zones = self.window.first, self.grid.zones
        sides = [side for book in self.books for side in (book.buyers, book.sellers)]
        strips = list(self.conditional.values())
        ending: list[AnyBid] = []
        for side in sides:
            ending += side.hour_bids(hour)
            strips += side.strips()
        ending += [
            bid
            for bid in strips
            if bid.left_kw[0] and (bid.all_or_none or not bid.left_kw[1:].any())
        ]
        for bid in sorted(ending, key=lambda bid: bid.arrival):
            self.end(bid, "closed")
        for strip in strips:
            strip.missed_an_hour |= bool(strip.left_kw[0])
            for values in (strip.left_kw, strip.most_cents, strip.live_kw):
                shift(values)
        for side in sides:
            side.close_hour()
        self.window.first += 1

        positions = sorted(self.clearing.close_hour().items())
        transfers = sorted(self.schedules.close_hour().items())
        return FinalSchedule(
            hour_start(hour),
            tuple(Injection(who, zones[zone], -kw) for (who, zone), kw in positions),
            tuple(Transfer(zones[source], zones[sink], kw) for (source, sink), kw in transfers),
        )
