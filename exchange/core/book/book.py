"""The plain bids resting in one market. All trade at the posted price, earliest first.

A book takes what trades off its bids, and returns those matches. Its caller books the money.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from exchange.core.base.window import Window
from exchange.core.book.bids import NO_LIMIT, HourBid, StripBid, hour_set
from exchange.core.book.depth import Depth
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, IntArray

# A bid and the kW that it has traded: a number for a one-hour bid, or else one for each open hour.
Match = tuple[HourBid, int] | tuple[StripBid, IntArray]


class HourQueue:
    """The one-hour bids of one side in one hour. Live bids wait in a heap by arrival. All are filed
    by limit, so that a price move touches only the bids it crosses."""

    __slots__ = ("_departed", "_heap", "by_limit")

    def __init__(self) -> None:
        self.by_limit: dict[int, dict[int, HourBid]] = {}
        self._heap: list[tuple[int, HourBid]] = []
        self._departed = 0

    def bids(self) -> list[HourBid]:
        bids = (bid for level in self.by_limit.values() for bid in level.values())
        return sorted(bids, key=attrgetter("arrival"))

    def add(self, bid: HourBid) -> None:
        if level := self.by_limit.get(bid.most_cents):
            level[bid.arrival] = bid
        else:
            self.by_limit[bid.most_cents] = {bid.arrival: bid}
        if bid.live:
            heapq.heappush(self._heap, (bid.arrival, bid))
            bid.queued = True

    def remove(self, bid: HourBid) -> None:
        level = self.by_limit[bid.most_cents]
        del level[bid.arrival]
        if not level:
            del self.by_limit[bid.most_cents]
        bid.live = False
        if bid.queued and self._heap[0][1] is bid:
            heapq.heappop(self._heap)
        elif bid.queued:
            # A heap cannot drop from its middle, so departed bids are swept out in bulk.
            self._departed += 1
            if 2 * self._departed > 16 + len(self._heap):
                self._sweep()

    def first(self) -> HourBid | None:
        """The earliest live bid."""
        while self._heap:
            bid = self._heap[0][1]
            if bid.live:
                return bid
            heapq.heappop(self._heap)
            bid.queued = False
        return None

    def reprice(self, old_cost: int, new_cost: int) -> int:
        """Wake or still the bids whose limits lie between two costs; return the live kW gained."""
        waking = new_cost < old_cost
        crossed_kw = 0
        for limit in self._limits_in(range(min(old_cost, new_cost), max(old_cost, new_cost))):
            for bid in self.by_limit[limit].values():
                bid.live = waking
                crossed_kw += bid.left_kw
                if waking and not bid.queued:
                    heapq.heappush(self._heap, (bid.arrival, bid))
                    bid.queued = True
        return crossed_kw if waking else -crossed_kw

    def _limits_in(self, cents: range) -> Iterable[int]:
        if len(cents) < 2 * len(self.by_limit):
            return self.by_limit.keys() & cents
        return [limit for limit in self.by_limit if cents.start <= limit < cents.stop]

    def _sweep(self) -> None:
        for _, bid in self._heap:
            bid.queued = bid.live
        self._heap = [entry for entry in self._heap if entry[1].live]
        heapq.heapify(self._heap)
        self._departed = 0


class BookSide:
    """The buyers (sign +1) or the sellers (sign -1). `live_kw` is their total by hour."""

    def __init__(self, sign: int, window: Window, posted: IntArray) -> None:
        self.live_kw = window.zeros()
        self.cost_cents = sign * posted
        self.live_cells = self.live_kw.data
        self.cost_cells = self.cost_cents.data
        self.depth = Depth(sign, window)
        self._sign = sign
        self._window = window
        self._queues: dict[int, HourQueue] = {}
        self._strips: dict[int, StripBid] = {}
        # Most resting strips are far from the price, and a fill need not look at those.
        self._live_strips: dict[int, StripBid] = {}
        self._strip_kw = window.zeros()

    def add_hour_bid(self, bid: HourBid) -> None:
        queue = self._queues.get(bid.hour)
        if queue is None:
            queue = self._queues[bid.hour] = HourQueue()
        queue.add(bid)
        if bid.live:
            self.live_cells[bid.hour - self._window.first] += bid.left_kw
        self.depth.change_hour(bid, bid.left_kw)

    def add_strip(self, bid: StripBid) -> None:
        self._strips[bid.arrival] = bid
        bid.live_hours = hour_set(bid.live_kw)
        if bid.live_hours:
            self._live_strips[bid.arrival] = bid
            self._count_strips(bid.live_kw)
        self.depth.change_strip(bid, bid.left_kw, np.add)

    def remove_hour_bid(self, bid: HourBid) -> None:
        if bid.live:
            self.live_cells[bid.hour - self._window.first] -= bid.left_kw
        self._queues[bid.hour].remove(bid)
        self.depth.change_hour(bid, -bid.left_kw)

    def remove_strip(self, bid: StripBid) -> None:
        del self._strips[bid.arrival]
        if self._live_strips.pop(bid.arrival, None):
            self.live_kw -= bid.live_kw
            self._strip_kw -= bid.live_kw
        self.depth.change_strip(bid, bid.left_kw, np.subtract)

    def fill(self, kw: IntArray) -> list[Match]:
        """Fill `kw` of the live bids in each hour; it is at most `live_kw`."""
        from_strips, matches = kw.copy(), list[Match]()
        if self._queues:
            for column in np.logical_and(kw, self.live_kw - self._strip_kw).nonzero()[0].tolist():
                from_strips[column] = self._fill_hour_bids(column, int(kw[column]), matches)
        self._fill_strips(from_strips, matches)
        return matches

    def fill_hour(self, column: int, kw: int) -> list[Match]:
        matches: list[Match] = []
        if not self._live_strips:
            self._fill_queue(
                self._queues[self._window.first + column], column, kw, NO_LIMIT, matches
            )
        elif kw := self._fill_hour_bids(column, kw, matches):
            from_strips = self._window.zeros()
            from_strips[column] = kw
            self._fill_strips(from_strips, matches)
        return matches

    def reprice(self, posted: IntArray) -> None:
        cost_cents = self._sign * posted
        moved = (cost_cents != self.cost_cents).nonzero()[0].tolist()
        if not moved:
            return
        first, new_cells = self._window.first, cost_cents.data
        for column in moved if self._queues else ():
            if (queue := self._queues.get(first + column)) and queue.by_limit:
                self.live_cells[column] += queue.reprice(self.cost_cells[column], new_cells[column])
        self.cost_cents[:] = cost_cents
        self._count_strips(-self._strip_kw)
        if self._strips:
            strips = list(self._strips.values())
            live_kw = np.array([strip.left_kw for strip in strips])
            live_kw *= cost_cents <= np.array([strip.most_cents for strip in strips])
            hours, width = live_kw.astype(np.bool_).tobytes(), len(cost_cents)
            for i, (strip, kw) in enumerate(zip(strips, live_kw, strict=True)):
                strip.live_kw = kw
                strip.live_hours = int.from_bytes(hours[i * width : (i + 1) * width], "little")
            self._live_strips = {strip.arrival: strip for strip in strips if strip.live_hours}
            self._count_strips(live_kw.sum(axis=0))

    def hour_bids(self, hour: int) -> Iterable[HourBid]:
        return self._queues[hour].bids() if hour in self._queues else ()

    def live_by_participant(self, hours: BoolArray) -> dict[str, IntArray]:
        """Each participant's live kW, of which only these hours are whole."""
        totals: defaultdict[str, IntArray] = defaultdict(self._window.zeros)
        for strip in self._live_strips.values():
            totals[strip.participant] += strip.live_kw
        for column in (hours & (self.live_kw != self._strip_kw)).nonzero()[0].tolist():
            for bid in self.hour_bids(self._window.first + column):
                totals[bid.participant][column] += bid.left_kw * bid.live
        return totals

    def strips(self) -> Iterable[StripBid]:
        return self._strips.values()

    def roll(self) -> None:
        """Forget the hour that closed. The bids themselves are ended or shifted by their owner."""
        self._queues.pop(self._window.first - 1, None)
        self.depth.roll()
        for values in (self.live_kw, self._strip_kw, self.cost_cents):
            shift(values)

    def _fill_hour_bids(self, column: int, kw: int, matches: list[Match]) -> int:
        """Fill the one-hour bids whose turn comes within `kw`; return the strips' share."""
        queue = self._queues.get(self._window.first + column)
        if queue is None:
            return kw
        for_strips = 0
        for strip in self._live_strips.values():
            if live_kw := strip.live_kw.item(column):
                kw = self._fill_queue(queue, column, kw, strip.arrival, matches)
                share = min(kw, live_kw)
                for_strips += share
                kw -= share
                if not kw:
                    break
        self._fill_queue(queue, column, kw, NO_LIMIT, matches)
        return for_strips

    def _fill_queue(
        self, queue: HourQueue, column: int, kw: int, before: int, matches: list[Match]
    ) -> int:
        while kw and (bid := queue.first()) and bid.arrival < before:
            share = kw if kw < bid.left_kw else bid.left_kw
            kw -= share
            self.live_cells[column] -= share
            self.depth.change_hour(bid, -share)
            bid.left_kw -= share
            matches.append((bid, share))
            if not bid.left_kw:
                queue.remove(bid)
        return kw

    def _fill_strips(self, kw: IntArray, matches: list[Match]) -> None:
        if not (hours := hour_set(kw)):
            return
        self.live_kw -= kw
        self._strip_kw -= kw
        spent = []
        for strip in self._live_strips.values():
            if strip.live_hours & hours:
                share = np.minimum(kw, strip.live_kw)
                self.depth.change_strip(strip, share, np.subtract)
                matches.append((strip, share))
                if not _take(strip, share):
                    del self._strips[strip.arrival]
                    strip.live_hours = 0
                else:
                    strip.live_hours = hour_set(strip.live_kw)
                if not strip.live_hours:
                    spent.append(strip.arrival)
                kw -= share
                if not (hours := hour_set(kw)):
                    break
        for arrival in spent:
            del self._live_strips[arrival]

    def _count_strips(self, kw: IntArray) -> None:
        self.live_kw += kw
        self._strip_kw += kw


class Book:
    """The plain bids of one zone, on both sides."""

    def __init__(self, window: Window, posted: IntArray) -> None:
        self.buyers = BookSide(1, window, posted)
        self.sellers = BookSide(-1, window, posted)
        self._sides = {1: (self.buyers, self.sellers), -1: (self.sellers, self.buyers)}
        self._window = window

    def side(self, sign: int) -> BookSide:
        return self._sides[sign][0]

    def add_hour_bid(self, bid: HourBid, match: bool) -> list[Match]:
        """Rest a bid, after trading what it can against the other side if `match` is set."""
        own, other = self._sides[bid.leg_set.sign]
        column, matches = bid.hour - self._window.first, []
        bid.live = own.cost_cells[column] <= bid.most_cents
        if match and bid.live and (kw := other.live_cells[column]):
            kw = kw if kw < bid.left_kw else bid.left_kw
            matches = other.fill_hour(column, kw)
            matches.append((bid, kw))
            bid.left_kw -= kw
        if bid.left_kw:
            own.add_hour_bid(bid)
        return matches

    def add_strip(self, bid: StripBid, match: bool, held: BoolArray | None) -> list[Match]:
        (own, other), matches = self._sides[bid.leg_set.sign], []
        bid.live_kw = bid.left_kw * (own.cost_cents <= bid.most_cents)
        if match and np.count_nonzero(kw := _common_kw(bid.live_kw, other.live_kw, held)):
            matches = other.fill(kw)
            matches.append((bid, kw))
            if not _take(bid, kw):
                return matches
        own.add_strip(bid)
        return matches

    def reprice(self, posted: IntArray, held: BoolArray | None, *, match: bool) -> list[Match]:
        self.buyers.reprice(posted)
        self.sellers.reprice(posted)
        if match and np.count_nonzero(
            kw := _common_kw(self.buyers.live_kw, self.sellers.live_kw, held)
        ):
            return self.buyers.fill(kw) + self.sellers.fill(kw)
        return []


def _common_kw(kw: IntArray, other_kw: IntArray, held: BoolArray | None) -> IntArray:
    """What two sides can trade, outside the hours that are `held` in their pre-open."""
    return np.minimum(kw, other_kw) if held is None else np.minimum(kw, other_kw) * ~held


def _take(strip: StripBid, kw: IntArray) -> bool:
    """Return whether any of it is left."""
    strip.left_kw -= kw
    strip.live_kw -= kw
    return bool(np.count_nonzero(strip.left_kw))
