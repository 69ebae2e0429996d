"""The one-hour bids on one side of one market, for one hour."""

import heapq
from collections.abc import Iterable
from operator import attrgetter

from exchange.core.book.bids import HourBid


class HourQueue:
    """Live bids wait in a heap by arrival. All are filed by limit, so that a price move touches
    only the bids it crosses."""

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
