"""The one-hour bids on one side of one market, for one hour."""

import heapq
from collections.abc import Iterator

from sortedcontainers import SortedDict

from exchange.core.bids import HourBid


class HourQueue:
    """Live bids wait in a heap by arrival. Limits are indexed, so that a price move touches
    only the bids it crosses."""

    __slots__ = ("_departed", "_heap", "_limits", "bids")

    def __init__(self) -> None:
        self.bids: dict[int, HourBid] = {}
        self._heap: list[tuple[int, HourBid]] = []
        self._limits: SortedDict[int, dict[int, HourBid]] = SortedDict()
        self._departed = 0

    def add(self, bid: HourBid) -> None:
        self.bids[bid.arrival] = bid
        if bid.kind == "gtc":
            self._limits.setdefault(bid.most_cents, {})[bid.arrival] = bid
        if bid.live:
            self._enqueue(bid)

    def remove(self, bid: HourBid) -> None:
        del self.bids[bid.arrival]
        bid.live = False
        if bid.kind == "gtc":
            level = self._limits[bid.most_cents]
            del level[bid.arrival]
            if not level:
                del self._limits[bid.most_cents]
        # A heap cannot drop from its middle, so departed bids are swept out in bulk.
        self._departed += 1
        if self._departed > 16 + len(self.bids):
            self._heap = [entry for entry in self._heap if entry[0] in self.bids]
            heapq.heapify(self._heap)
            self._departed = 0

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
        gained_kw = 0
        for bid in self._between(min(old_cost, new_cost), max(old_cost, new_cost)):
            bid.live = waking
            gained_kw += bid.left_kw if waking else -bid.left_kw
            if waking and not bid.queued:
                self._enqueue(bid)
        return gained_kw

    def _between(self, low: int, high: int) -> Iterator[HourBid]:
        for limit in self._limits.irange(low, high, inclusive=(True, False)):
            yield from self._limits[limit].values()

    def _enqueue(self, bid: HourBid) -> None:
        heapq.heappush(self._heap, (bid.arrival, bid))
        bid.queued = True
