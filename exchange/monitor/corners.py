"""Finds participants who hold much of a path, or of the supply, and cannot use it.

The rules stop a corner from taking the transmission owners' money. They cannot stop it from
taking that of traders who need what it holds.
"""

from collections.abc import Iterator

import numpy as np

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.window import Window
from exchange.core.views.surveillance import Surveillance
from exchange.monitor.alerts import Corner
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects
from exchange.protocol.base.units import KW_PER_MW
from iso.schedule import FinalSchedule

# A trader may hold transmission for a few rounds while it finds the energy to go with it.
_ROUNDS = 10
_PATH_SHARE, _SUPPLY_SHARE = 0.25, 0.1


class CornerWatch:
    """The watch on financial positions. One on a path counts while that path is full and has a
    price. One in energy counts if it is sold again, since its buyer may have a load that is not
    registered."""

    def __init__(self, market: Surveillance, window: Window) -> None:
        # The rounds in which it has held a path.
        self.holders = Suspects(window, 1)
        # The most that it had bought beyond its loads as any round ended.
        self.buyers = Suspects(window, 1)
        self._market = market

    def weigh(self, sizes: Sizes) -> Iterator[Corner]:
        """Call as a round is about to end."""
        for who, kw in self._market.purchases_kw(self._least_kw(sizes)):
            if who != EXCHANGE:
                [peak_kw] = self.buyers.of(who)
                np.maximum(peak_kw, kw, out=peak_kw)
        for who, paths, held_kw, limit_kw in self._market.unbacked_on_full_paths():
            if not (is_large := held_kw > _PATH_SHARE * limit_kw).any():
                continue
            [rounds] = self.holders.of(who)
            rounds += is_large.any(axis=0)
            if (flagged := is_large.any(axis=0) & (rounds >= _ROUNDS)).any():
                held_kw = held_kw * is_large
                hours, worst, column = self.holders.hours(flagged, held_kw.max(axis=0))
                row = int(held_kw[:, column].argmax())
                mw, limit_mw = (x.item(row, column) / KW_PER_MW for x in (held_kw, limit_kw))
                yield Corner(who, hours, worst, mw, f"the path {paths[row]}", limit_mw)

    def alerts(self, schedule: FinalSchedule, sizes: Sizes) -> Iterator[Corner]:
        """For the hour that is closing."""
        for who, [peak_kw] in self.buyers:
            closing_kw = -sum(x.kw for x in schedule.injections if x.participant == who)
            resold_kw = peak_kw.item(0) - max(closing_kw, 2 * sizes.load_kw(who))
            if resold_kw > self._least_kw(sizes):
                mw, plant_mw = resold_kw / KW_PER_MW, sizes.system_kw / KW_PER_MW
                yield Corner(who, (schedule.hour,), schedule.hour, mw, "the supply", plant_mw)

    def _least_kw(self, sizes: Sizes) -> int:
        return max(round(_SUPPLY_SHARE * sizes.system_kw), sizes.material_kw)
