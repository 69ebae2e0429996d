"""Finds bids that press on prices round after round, and are far too large to be meant."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from exchange.core.base.window import Window
from exchange.core.views.surveillance import Surveillance
from exchange.monitor.alerts import UnfilledBids
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects, filled_kw
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, IntArray
from exchange.protocol.messages import Fill

_ROUNDS = 30
_LIVE_PER_FILLED = 20
# An arbitrageur needs no plant. Over all the routes from a zone, a gain of $1/MWh explains this
# share of the market's size.
_SHARE_PER_USD = 0.25


class UnfilledWatch:
    """The watch on large bids that stay live and do not fill."""

    def __init__(self, market: Surveillance, window: Window) -> None:
        # Rounds with too much live, the sum of that over them, and all that filled since the first.
        self.suspects = Suspects(window, 3)
        self._market = market
        self._window = window

    def weigh(self, sizes: Sizes) -> None:
        """Call as a round is about to end."""
        totals: defaultdict[str, IntArray] = defaultdict(lambda: self._window.zeros(2))
        for who, bid_kw, unexplained_kw in self._live(sizes):
            totals[who][0] += bid_kw
            totals[who][1] += unexplained_kw
        for who, (bid_kw, unexplained_kw) in totals.items():
            if (hours := unexplained_kw > sizes.swing_kw(who) + sizes.material_kw).any():
                self.suspects.of(who)[:2] += hours, bid_kw * hours

    def count(self, fills: Mapping[str, Sequence[Fill]]) -> None:
        for who, (rounds, _, kw) in self.suspects:
            if who in fills:
                kw += filled_kw(fills[who], self._window) * (rounds > 0)

    def alerts(self, sizes: Sizes) -> Iterator[UnfilledBids]:
        for who, (rounds, bid_kw, traded_kw) in self.suspects:
            if (flagged := (rounds >= _ROUNDS) & (bid_kw > _LIVE_PER_FILLED * traded_kw)).any():
                mean_kw = bid_kw // np.maximum(rounds, 1)
                hours, worst, i = self.suspects.hours(flagged, mean_kw)
                mw, filled_mw = int(mean_kw[i]) / KW_PER_MW, int(traded_kw[i]) / KW_PER_MW
                registered_mw = sizes.registered_kw[who] / KW_PER_MW
                yield UnfilledBids(who, hours, worst, mw, int(rounds[i]), filled_mw, registered_mw)

    def _live(self, sizes: Sizes) -> Iterator[tuple[str, IntArray, IntArray]]:
        """A participant's live kW, and how much of that only its own resources could explain."""
        kw_per_cent = math.ceil(_SHARE_PER_USD * self._market.route_size_kw / CENTS_PER_USD)
        yield from self._market.excess_conditional_kw(
            kw_per_cent, lambda who: sizes.swing_kw(who) + sizes.material_kw
        )
        # Anyone can take a plain bid, so it is meant unless all plants together could not.
        for who, kw in self._market.plain_bids_kw(sizes.system_kw).items():
            yield who, kw, np.maximum(kw - sizes.system_kw, 0)
