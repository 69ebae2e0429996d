from collections.abc import Sequence

import numpy as np

from clients.bot import Bot
from clients.bots.profile import Outlook, Profile
from clients.trader import Trader


class Generator(Bot):
    """Sells every block that the posted price pays for, and buys back those it no longer does.

    `curve` lists (up to MW, $/MWh) with both rising. The exchange never sees it.
    """

    def __init__(self, zone: str, curve: Sequence[tuple[float, float]], available: Profile) -> None:
        self._zone = zone
        self._output_mw = np.array([0.0, *(mw for mw, _ in curve)])
        self._costs = np.array([cost for _, cost in curve])
        self._available = Outlook(available)

    def on_round(self, trader: Trader) -> None:
        prices, fee = trader.market.prices(self._zone), trader.market.rules.fee
        # Within a fee of its cost, a block is worth neither selling nor buying back.
        least = self._output_mw[self._costs.searchsorted(prices - fee, "left")]
        most = self._output_mw[self._costs.searchsorted(prices + fee, "right")]
        output = np.minimum(np.maximum(-trader.position(self._zone), least), most)
        trader.trade_to(self._zone, -np.minimum(output, self._available.mw(trader.market)))
