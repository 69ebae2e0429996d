"""Good-until-cancelled MW on one side of a book, summed by hour and limit price."""

from collections import defaultdict
from collections.abc import Iterator

from exchange.core.bids import HourBid, StripBid
from exchange.core.window import Window
from exchange.protocol.units import IntArray

# Hour, limit in cents, kW.
Level = tuple[int, int, int]


class Depth:
    """Changes gather during a round and are published together at its end."""

    def __init__(self, sign: int, window: Window) -> None:
        self._sign = sign
        self._window = window
        self._published: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._pending: defaultdict[tuple[int, int], int] = defaultdict(int)

    def change_hour(self, bid: HourBid, kw: int) -> None:
        if bid.kind == "gtc":
            self._pending[bid.hour, self._sign * bid.most_cents] += kw

    def change_strip(self, bid: StripBid, kw: IntArray, direction: int) -> None:
        if bid.kind == "gtc":
            columns = kw.nonzero()[0]
            hours = (columns + self._window.first).tolist()
            limits = (self._sign * bid.most_cents[columns]).tolist()
            for hour, limit, amount in zip(hours, limits, kw[columns].tolist(), strict=True):
                self._pending[hour, limit] += direction * amount

    def publish(self) -> list[Level]:
        """The new totals of the levels that changed; zero means that a level is gone."""
        changed = []
        for (hour, limit), kw in sorted(self._pending.items()):
            if kw and hour >= self._window.first:
                levels = self._published[hour]
                total_kw = levels[limit] = levels.get(limit, 0) + kw
                if not total_kw:
                    del levels[limit]
                changed.append((hour, limit, total_kw))
        self._pending.clear()
        return changed

    def published(self) -> Iterator[Level]:
        for hour, levels in sorted(self._published.items()):
            for limit, kw in sorted(levels.items()):
                yield hour, limit, kw

    def close_hour(self) -> None:
        self._published.pop(self._window.first, None)
