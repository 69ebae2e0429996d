"""Finds forward sales that the seller could never have delivered."""

from collections.abc import Iterator

import numpy as np

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.base.window import Window
from exchange.core.views.surveillance import Surveillance
from exchange.monitor.alerts import BuyBack, UnbackedSale
from exchange.monitor.sizes import Sizes
from exchange.monitor.suspects import Suspects
from exchange.protocol.base.units import KW_PER_MW
from iso.schedule import FinalSchedule

# A meter multiplier can pass one, and a forecast can pass the registered MW.
_OVERSALE_SHARE = 0.25


class BuyBackWatch:
    """The watch on sales, netted over all zones so that transmission and joint bids cancel."""

    def __init__(self, market: Surveillance, window: Window) -> None:
        # The most that it had sold as any round ended.
        self.suspects = Suspects(window, 1)
        self._market = market

    def weigh(self, sizes: Sizes) -> None:
        """Call as a round is about to end."""
        for who, sold_kw in self._market.sales_kw(lambda x: sizes.plant_kw[x] + sizes.material_kw):
            if who != EXCHANGE:
                [peak_kw] = self.suspects.of(who)
                np.maximum(peak_kw, sold_kw, out=peak_kw)

    def alerts(
        self, schedule: FinalSchedule, sizes: Sizes, *, is_settled: bool
    ) -> Iterator[BuyBack | UnbackedSale]:
        """For the hour that is closing. With real time, a sale that stays `is_settled` there."""
        for who, [peak_kw] in self.suspects:
            plant_kw, sold_kw = sizes.plant_kw[who], int(peak_kw[0])
            closing_kw = sum(x.kw for x in schedule.injections if x.participant == who)
            hour, least_kw = schedule.hour, _OVERSALE_SHARE * plant_kw + sizes.material_kw
            closing_mw, plant_mw = max(closing_kw, 0) / KW_PER_MW, plant_kw / KW_PER_MW
            if sold_kw - max(closing_kw, plant_kw) > least_kw:
                yield BuyBack(who, (hour,), hour, sold_kw / KW_PER_MW, closing_mw, plant_mw)
            if closing_kw - plant_kw > least_kw and not is_settled:
                yield UnbackedSale(who, (hour,), hour, closing_mw, plant_mw)
