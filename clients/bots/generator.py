from collections.abc import Sequence
from datetime import datetime

import numpy as np

from clients.bots.costs import Costs, bid_price
from clients.bots.location import Location
from clients.bots.operated import Blocks, Operated
from clients.bots.profile import Actuals, Outlook, Profile, as_forecast
from clients.bots.reserves import IDLING_MW, Energy, ReserveSeller
from clients.facility import Facility
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.hours import HOUR
from exchange.protocol.messages import Error
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.services import UPWARD
from exchange.protocol.units import FloatArray


class Generator(Operated):
    """Sells every block that the posted price pays for, and buys back those it no longer does.

    `curve` lists (up to MW, $/MWh) with both rising. The exchange never sees it. The plant is
    paid for what its meter multiplier delivers, and sells what it must run at any price.
    """

    def __init__(
        self,
        location: Location,
        curve: Sequence[tuple[float, float]],
        available: Profile,
        actuals: Actuals | None = None,
        readiness_price: float = 0.0,
    ) -> None:
        super().__init__(actuals or as_forecast(available))
        self._location = location
        self._costs = Costs(curve)
        self._available = Outlook(available)
        self._readiness_price = readiness_price
        self._reserves: ReserveSeller | None = None
        self._declared_until: datetime | None = None

    def on_round(self, trader: Trader) -> None:
        super().on_round(trader)
        market, fee = trader.market, trader.market.rules.fee
        shares, facility = self._location.shares(market), trader.facilities.get(trader.name)
        prices, position, delivered = self._at_home(trader, shares)

        # Within a fee of its cost, a block is worth neither selling nor buying back.
        least = self._costs.output_mw((prices - fee) * delivered, "left")
        most = self._costs.output_mw((prices + fee) * delivered, "right")
        output = np.minimum(np.maximum(-position / delivered, least), most)
        available, must_run = self._available.mw(market), (facility or trader).must_run_mw
        if facility is not None and facility.is_tripped:
            in_service = ~facility.is_out(market.first_hour, len(available))
            available, must_run = available * in_service, must_run * in_service
        output = np.maximum(np.minimum(output, available), must_run)

        if facility is not None and market.rules.real_time and facility.resource.services:
            if self._reserves is None or self._reserves.resource is not facility.resource:
                self._reserves = ReserveSeller(facility, market, self._costs, self._readiness_price)
            self._declare(facility, market)
            energy = Energy(
                prices * delivered,
                position < 0,
                output,
                must_run,
                available.clip(max=self._costs.most_mw),
            )
            output = self._reserves.trade(energy)
        for zone, share in shares.items():
            trader.trade_to(zone, -output * delivered * share)

    def _at_home(self, trader: Trader, shares: dict[str, FloatArray]) -> Sequence[FloatArray]:
        """The price, its position and its multiplier, in the one zone that it lies in each hour."""
        market, bus = trader.market, self._location.bus
        by_zone = [
            (market.prices(z), trader.position(z), market.meter_multipliers(z, bus)) for z in shares
        ]
        if len(by_zone) == 1:
            return by_zone[0]
        return list((np.array(by_zone) * np.array([*shares.values()])[:, None]).sum(axis=0))

    def on_error(self, trader: Trader, error: Error) -> None:
        # Over a socket, a service can fill while an energy bid for the same MW is on its way.
        if error.code != "capacity_sold":
            super().on_error(trader, error)

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[Blocks, Blocks]:
        rules, sold = trader.market.rules, schedule.services_mw
        top_mw = facility.resource.mw - sum(sold.get(service, 0) for service in UPWARD)
        inc = self._costs.blocks(schedule.mw, top_mw)
        # It must stay running for what it has sold.
        bottom_mw = max(
            sold.get("regulation_down", 0),
            IDLING_MW * bool(sold and facility.resource.start_minutes),
        )
        dec = self._costs.blocks(bottom_mw, schedule.mw)[::-1]
        up, down = (
            [(min(mw, rules.max_bid_mw), bid_price(cost, rules, sign)) for mw, cost in blocks]
            for sign, blocks in ((1, inc), (-1, dec))
        )
        return up, down

    def _declare(self, facility: Facility, market: MarketView) -> None:
        """The backstop and the check on MW sold twice need to know what is available."""
        start = max(self._declared_until or market.first_hour, market.first_hour)
        mw = self._available.mw(market)[(start - market.first_hour) // HOUR :]
        if (mw < facility.resource.mw).any():
            facility.declare(mw.clip(max=facility.resource.mw), start)
        self._declared_until = start + len(mw) * HOUR
