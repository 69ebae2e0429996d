"""Finds bids that press on prices round after round, and are far too large to be meant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from exchange.core.bids import AnyBid, StripBid
from exchange.core.floor import Floor
from exchange.core.window import Window
from exchange.monitor.alerts import UnfilledBids
from exchange.monitor.live_bids import conditional_kw, plain_kw
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects, filled_kw
from exchange.protocol.messages import Fill
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, IntArray

_ROUNDS = 30
_LIVE_PER_FILLED = 20
# An arbitrageur needs no plant. A gain of $1/MWh explains this much, or more in a large market.
_KW_PER_USD = 200 * KW_PER_MW

# A participant's live kW, and how much of that nothing but its own resources could explain.
_Weight = tuple[str, IntArray, IntArray]


class UnfilledWatch:
    def __init__(self, floor: Floor, window: Window) -> None:
        # Rounds with too much live, the sum of that over them, and all that filled since the first.
        self.suspects = Suspects(window, 3)
        self._floor = floor
        self._window = window

    def weigh(self, sizes: Sizes) -> None:
        """Call as a round is about to end."""
        totals: defaultdict[str, IntArray] = defaultdict(lambda: self._window.zeros(2))
        for who, *kw in (*self._conditional(sizes), *self._plain(sizes)):
            totals[who] += kw
        for who, (live_kw, unexplained_kw) in totals.items():
            if (hours := unexplained_kw > sizes.swing_kw(who) + sizes.material_kw).any():
                self.suspects.of(who)[:2] += hours, live_kw * hours

    def count(self, fills: Mapping[str, Sequence[Fill]]) -> None:
        for who, (rounds, _, kw) in self.suspects:
            if who in fills:
                kw += filled_kw(fills[who], self._window) * (rounds > 0)

    def alerts(self, sizes: Sizes) -> Iterator[UnfilledBids]:
        for who, (rounds, live_kw, traded_kw) in self.suspects:
            if (guilty := (rounds >= _ROUNDS) & (live_kw > _LIVE_PER_FILLED * traded_kw)).any():
                mean_kw = live_kw // np.maximum(rounds, 1)
                hours, worst, i = self.suspects.hours(guilty, mean_kw)
                mw, filled_mw = int(mean_kw[i]) / KW_PER_MW, int(traded_kw[i]) / KW_PER_MW
                registered_mw = sizes.registered_kw[who] / KW_PER_MW
                yield UnfilledBids(who, hours, worst, mw, int(rounds[i]), filled_mw, registered_mw)

    def _conditional(self, sizes: Sizes) -> Iterator[_Weight]:
        by_participant: defaultdict[str, list[StripBid]] = defaultdict(list)
        for bid in self._floor.conditional.values():
            by_participant[bid.participant].append(bid)
        kw_per_cent = max(_KW_PER_USD, sizes.material_kw) // CENTS_PER_USD
        for who, bids in by_participant.items():
            most_kw = np.sum([bid.left_kw for bid in bids], axis=0).max()
            if most_kw > sizes.swing_kw(who) + sizes.material_kw:
                live_kw, gain_cents = conditional_kw(bids, self._floor)
                unexplained_kw = np.maximum(live_kw - kw_per_cent * np.maximum(gain_cents, 0), 0)
                yield who, live_kw.sum(axis=0), unexplained_kw.sum(axis=0)

    def _plain(self, sizes: Sizes) -> Iterator[_Weight]:
        """Anyone can take a plain bid, so it is meant unless all plants together could not."""
        floor = self._floor
        if np.sum(floor.unmatched_kw(), axis=(0, 1)).max() <= sizes.system_kw:
            return
        totals: defaultdict[str, IntArray] = defaultdict(self._window.zeros)
        for side in (side for book in floor.books for side in (book.buyers, book.sellers)):
            bids: list[AnyBid] = [*side.strips()]
            for column in side.live_kw.nonzero()[0].tolist():
                bids += side.hour_bids(floor.window.first + column)
            for bid in bids:
                totals[bid.participant] += plain_kw(bid, floor)
        for who, kw in totals.items():
            yield who, kw, np.maximum(kw - sizes.system_kw, 0)
