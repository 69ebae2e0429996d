from collections.abc import Sequence

import numpy as np

from clients.bot import Bot
from clients.bots.location import Location
from clients.bots.profile import Outlook, Profile
from clients.trader import Trader


class Generator(Bot):
    """Sells every block that the posted price pays for, and buys back those it no longer does.

    `curve` lists (up to MW, $/MWh) with both rising. The exchange never sees it. The plant is
    paid for what its meter multiplier delivers, and sells what it must run at any price.
    """

    def __init__(
        self, location: Location, curve: Sequence[tuple[float, float]], available: Profile
    ) -> None:
        self._location = location
        self._output_mw = np.array([0.0, *(mw for mw, _ in curve)])
        self._costs = np.array([cost for _, cost in curve])
        self._available = Outlook(available)

    def on_round(self, trader: Trader) -> None:
        market, fee = trader.market, trader.market.rules.fee
        for zone, share in self._location.shares(market).items():
            prices = market.prices(zone)
            delivered = market.meter_multipliers(zone, self._location.bus)
            # Within a fee of its cost, a block is worth neither selling nor buying back.
            least = self._output_mw[self._costs.searchsorted((prices - fee) * delivered, "left")]
            most = self._output_mw[self._costs.searchsorted((prices + fee) * delivered, "right")]
            output = np.minimum(np.maximum(-trader.position(zone) / delivered, least), most)
            output = np.maximum(np.minimum(output, self._available.mw(market)), trader.must_run_mw)
            trader.trade_to(zone, -output * delivered * share)
