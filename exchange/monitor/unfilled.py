"""Finds bids that press on prices round after round, and are far too large to be meant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from exchange.core.base.window import Window
from exchange.core.book.bids import AnyBid, StripBid
from exchange.core.forward.state import ForwardState
from exchange.monitor.alerts import UnfilledBids
from exchange.monitor.live_bids import live_kw
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects, filled_kw
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, IntArray
from exchange.protocol.messages import Fill

_ROUNDS = 30
_LIVE_PER_FILLED = 20
# An arbitrageur needs no plant. A gain of $1/MWh explains this much, or more in a large market.
_KW_PER_USD = 200 * KW_PER_MW

# A participant's live kW, and how much of that nothing but its own resources could explain.
_Weight = tuple[str, IntArray, IntArray]


class UnfilledWatch:
    def __init__(self, forward: ForwardState, window: Window) -> None:
        # Rounds with too much live, the sum of that over them, and all that filled since the first.
        self.suspects = Suspects(window, 3)
        self._forward = forward
        self._window = window

    def weigh(self, sizes: Sizes) -> None:
        """Call as a round is about to end."""
        totals: defaultdict[str, IntArray] = defaultdict(lambda: self._window.zeros(2))
        for who, bid_kw, unexplained_kw in chain(self._conditional(sizes), self._plain(sizes)):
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
            if (guilty := (rounds >= _ROUNDS) & (bid_kw > _LIVE_PER_FILLED * traded_kw)).any():
                mean_kw = bid_kw // np.maximum(rounds, 1)
                hours, worst, i = self.suspects.hours(guilty, mean_kw)
                mw, filled_mw = int(mean_kw[i]) / KW_PER_MW, int(traded_kw[i]) / KW_PER_MW
                registered_mw = sizes.registered_kw[who] / KW_PER_MW
                yield UnfilledBids(who, hours, worst, mw, int(rounds[i]), filled_mw, registered_mw)

    def _conditional(self, sizes: Sizes) -> Iterator[_Weight]:
        by_participant: defaultdict[str, list[StripBid]] = defaultdict(list)
        for bid in self._forward.conditional.values():
            by_participant[bid.participant].append(bid)
        prices, kw_per_usd = self._forward.prices, max(_KW_PER_USD, sizes.material_kw)
        worth_kw = (prices.energy - prices.delivery) * (kw_per_usd // CENTS_PER_USD)
        for who, bids in by_participant.items():
            sources, sinks = np.array([bid.shape.route or (0, 0) for bid in bids]).T
            excess_kw = np.array([bid.left_kw for bid in bids])
            excess_kw -= np.maximum(worth_kw[sinks] - worth_kw[sources], 0)
            np.maximum(excess_kw, 0, out=excess_kw)
            if excess_kw.sum(axis=0).max() > sizes.swing_kw(who) + sizes.material_kw:
                for row in np.flatnonzero(excess_kw.any(axis=1)).tolist():
                    kw = live_kw(bids[row], self._forward) * (excess_kw[row] > 0)
                    yield who, kw, np.minimum(kw, excess_kw[row])

    def _plain(self, sizes: Sizes) -> Iterator[_Weight]:
        """Anyone can take a plain bid, so it is meant unless all plants together could not."""
        forward = self._forward
        if np.sum(forward.unmatched_kw(), axis=(0, 1)).max() <= sizes.system_kw:
            return
        totals: defaultdict[str, IntArray] = defaultdict(self._window.zeros)
        for side in (side for book in forward.books for side in (book.buyers, book.sellers)):
            bids: list[AnyBid] = [*side.strips()]
            for column in side.live_kw.nonzero()[0].tolist():
                bids += side.hour_bids(forward.window.first + column)
            for bid in bids:
                totals[bid.participant] += live_kw(bid, forward)
        for who, kw in totals.items():
            yield who, kw, np.maximum(kw - sizes.system_kw, 0)
