from collections.abc import Sequence

import numpy as np

from clients.bot import Bot
from clients.bots.costs import Costs
from clients.bots.location import Location
from clients.bots.plant_bot import Outlook
from clients.plant import Profile
from clients.trader import Trader


class Withholder(Bot):
    """A plant that asks `markup` above its costs in the dearest `peak_share` of the open hours,
    when supply is tightest and a price is easiest to raise. In the others it is honest.

    It trades forward energy only, and in real time is taken to follow its schedule.
    """

    def __init__(
        self,
        location: Location,
        curve: Sequence[tuple[float, float]],
        available: Profile,
        markup: float,
        peak_share: float,
    ) -> None:
        if markup < 0:
            raise ValueError("markup must not be negative")
        if not 0 <= peak_share <= 1:
            raise ValueError("peak_share must be from 0 to 1")
        self._location = location
        self._costs = Costs(curve)
        self._available = Outlook(available)
        self._markup = markup
        self._peak_share = peak_share

    def on_round(self, trader: Trader) -> None:
        market, available = trader.market, self._available.mw(trader.market)
        must_run = trader.must_run_mw
        if (facility := trader.facilities.get(trader.name)) is not None:
            in_service = ~facility.is_out(market.first_hour, len(available))
            available, must_run = available * in_service, must_run * in_service
        for zone, share in self._location.shares(market).items():
            delivered = market.meter_multipliers(zone, self._location.bus)
            earned = (market.prices(zone) - market.rules.fee) * delivered
            is_peak = np.zeros(len(earned), dtype=np.bool_)
            dearest_first = np.argsort(-earned, kind="stable")
            is_peak[dearest_first[: round(self._peak_share * len(earned))]] = True
            output = self._costs.output_mw(earned - self._markup * is_peak)
            output = np.maximum(np.minimum(output, available), must_run)
            trader.trade_to(zone, -output * delivered * share)
