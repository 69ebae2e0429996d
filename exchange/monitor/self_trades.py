"""Finds participants who are both the buyer and the seller of their trades."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from exchange.core.base.window import Window
from exchange.monitor.alerts import SelfTrade
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects, filled_kw
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import KW_PER_MW, IntArray
from exchange.protocol.messages import Fill
from exchange.protocol.requests import Energy

# A trader that replaces its bids can cross its own now and then.
_MATCHES = 5


class SelfTradeWatch:
    """The watch on self-trades. The exchange is everyone's counterparty, so one is a purchase and a
    sale that one command fills in the same zone and hour, at the same price."""

    def __init__(self, window: Window) -> None:
        # Matches with itself, their kW, and all that it has bought since the first.
        self.suspects = Suspects(window, 3)
        self._window = window

    def count(self, fills: Mapping[str, Sequence[Fill]]) -> None:
        """`fills` are those of one command."""
        for who, own in fills.items():
            if len(own) == 1 and who not in self.suspects.counts:
                continue
            sides: defaultdict[tuple[str, str], list[Fill]] = defaultdict(list)
            for fill in own:
                if len(fill.legs) == 1 and isinstance(leg := fill.legs[0], Energy):
                    sides[leg.side, leg.zone].append(fill)
            for (side, zone), purchases in sides.items():
                if side == "buy":
                    self._count_zone(who, purchases, sides.get(("sell", zone), []))

    def alerts(self, sizes: Sizes) -> Iterator[SelfTrade]:
        for who, (matches, kw, bought_kw) in self.suspects:
            flagged = (kw > sizes.swing_kw(who)) & (2 * kw >= bought_kw)
            flagged &= (matches >= _MATCHES) | (kw > sizes.material_kw)
            if flagged.any():
                hours, worst, i = self.suspects.hours(flagged, kw)
                mw, bought_mw = int(kw[i]) / KW_PER_MW, int(bought_kw[i]) / KW_PER_MW
                yield SelfTrade(who, hours, worst, mw, int(matches[i]), bought_mw)

    def _count_zone(self, who: str, purchases: list[Fill], sales: list[Fill]) -> None:
        if sales and (kw := self._crossed_kw(purchases, sales)).any():
            self.suspects.of(who)[:2] += kw > 0, kw
        if who in self.suspects.counts:
            matches, _, bought_kw = self.suspects.of(who)
            bought_kw += filled_kw(purchases, self._window) * (matches > 0)

    def _crossed_kw(self, purchases: list[Fill], sales: list[Fill]) -> IntArray:
        kw = self._window.zeros()
        both = np.minimum(filled_kw(purchases, self._window), filled_kw(sales, self._window))
        # A round's end has trades both before and after its price step.
        for column in both.nonzero()[0].tolist():
            hour = self._window.first + column
            if _prices(purchases, hour) & _prices(sales, hour):
                kw[column] = both[column]
        return kw


def _prices(fills: list[Fill], hour: int) -> set[float]:
    offsets = ((fill, hour - hour_number(fill.hour)) for fill in fills)
    return {fill.price[i] for fill, i in offsets if 0 <= i < len(fill.mw) and fill.mw[i]}
