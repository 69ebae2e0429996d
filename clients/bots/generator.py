"""Bots for plants that treat each hour by itself: those with a cost curve, and renewables."""

import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clients.bots.costs import Costs, bid_price
from clients.bots.location import Location, ZonePosition
from clients.bots.plant_bot import Outlook, PlantBot, SupplementalBlocks
from clients.bots.reserves import EnergyPlan, ReserveSeller, idling_mw
from clients.facility import Facility
from clients.plant import Actuals, Profile, as_forecast
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, hour_number, used_span
from exchange.protocol.base.units import FloatArray
from exchange.protocol.messages import Error
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.services import UPWARD


class Range(NamedTuple):
    """A plant's least and most output at its meter, by open hour."""

    least_mw: FloatArray
    most_mw: FloatArray


class Generator(PlantBot):
    """A bot that sells each block that the posted price pays for, and buys back the others.

    `curve` lists (up to MW, $/MWh) with both rising. The plant is paid for what its meter
    multiplier delivers, and sells what it must run at any price. One that `shows_depth`
    leaves its blocks on the book, for others to plan by.
    """

    def __init__(
        self,
        location: Location,
        curve: Sequence[tuple[float, float]],
        available: Profile,
        actuals: Actuals | None = None,
        readiness_price: float = 0.0,
        *,
        rng: random.Random,
        shows_depth: bool,
    ) -> None:
        super().__init__(actuals or as_forecast(available))
        self._location = location
        self._costs = Costs(curve)
        self._available = Outlook(available)
        self._readiness_price = readiness_price
        self._rng = rng
        self._shows_depth = shows_depth
        self._reserves: ReserveSeller | None = None
        self._declared: tuple[int, FloatArray] | None = None
        self._traded_on: object = None
        self._limits = Range(np.zeros(0), np.zeros(0))

    def on_round(self, trader: Trader) -> None:
        super().on_round(trader)
        market, facility = trader.market, self.facility(trader)
        available, must_run = self._available.mw(market), (facility or trader).must_run_mw
        if facility is not None and facility.is_tripped:
            in_service = ~facility.is_out(market.first_hour, len(available))
            available, must_run = available * in_service, must_run * in_service
        if facility is not None and market.rules.real_time and facility.resource.services:
            if self._reserves is None or self._reserves.is_outdated(facility):
                self._reserves = ReserveSeller(
                    facility,
                    market,
                    self._readiness_price,
                    self._rng,
                    shows_depth=self._shows_depth,
                )
                self._reserves.set_costs(self._dispatch_cost(), self._costs.lowest)
                self._reserves.stand_by()
            self._declare(facility, market)
        else:
            self._reserves = None
        position = self._location.position(trader)
        hourly = must_run.tobytes(), available.tobytes(), position.delivered.tobytes()
        inputs = market.first_hour, self._location.is_held_back is None, market.spans, hourly
        is_due = self._is_due(trader)
        if inputs != self._traded_on:
            self._traded_on, is_due = inputs, True
            self._limits = Range(must_run, np.minimum(available, self._costs.most_mw))
        if is_due:
            self._trade(trader, position, self._limits)
        else:
            self._location.renew(trader)

    def _is_due(self, trader: Trader) -> bool:
        """Whether its bids need thought even though its plant is as it was."""
        return not self._shows_depth or bool(self._reserves and self._reserves.is_due())

    def _trade(self, trader: Trader, position: ZonePosition, limits: Range) -> None:
        if reserves := self._reserves:
            if reserves.is_due():
                reserves.trade(self._energy(trader, position, limits))
            range_mw = np.array([limits.least_mw, np.maximum(*limits)])
            limits = Range(*reserves.leave_headroom(range_mw, *limits))
        elif self._shows_depth:
            limits = Range(limits.least_mw, np.maximum(*limits))
        if self._shows_depth:
            self._location.quote(trader, self._costs.supply(*limits, position.delivered))
            return
        sales_mw = self._output_mw(trader, position, limits) * position.delivered
        for zone, share in self._location.offered_shares(trader.market).items():
            trader.trade_to(zone, -sales_mw * share)

    def _output_mw(self, trader: Trader, position: ZonePosition, limits: Range) -> FloatArray:
        """Within a fee of its cost, a block is worth neither selling nor buying back."""
        (prices, sold_mw, delivered), fee = position, trader.market.setting("fee")
        least = self._costs.output_mw((prices - fee) * delivered, "left")
        most = self._costs.output_mw((prices + fee) * delivered, "right")
        output = np.minimum(np.maximum(sold_mw / delivered, least), most)
        return np.maximum(np.minimum(output, limits.most_mw), limits.least_mw)

    def _energy(self, trader: Trader, position: ZonePosition, limits: Range) -> EnergyPlan:
        price = position.prices * position.delivered
        output_mw = self._output_mw(trader, position, limits)
        return EnergyPlan(price, position.sold_mw > 0, output_mw, self._costs.output_mw, *limits)

    def _dispatch_cost(self) -> float:
        return self._costs.highest

    def on_error(self, trader: Trader, error: Error) -> None:
        # Over a socket, a service can fill while an energy bid for the same MW is on its way.
        if error.code != "capacity_sold":
            super().on_error(trader, error)

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
        rules, sold = trader.market.rules, schedule.services_mw
        top_mw = facility.resource.mw - sum(sold.get(service, 0) for service in UPWARD)
        inc = self._costs.blocks(schedule.mw, top_mw)
        # It must stay running for what it has sold.
        bottom_mw = max(
            sold.get("regulation_down", 0) + facility.resource.min_mw,
            idling_mw(rules) * bool(sold and facility.resource.start_minutes),
        )
        dec = self._costs.blocks(bottom_mw, schedule.mw)[::-1]
        up, down = (
            [(min(mw, rules.max_bid_mw), bid_price(cost, rules, sign)) for mw, cost in blocks]
            for sign, blocks in ((1, inc), (-1, dec))
        )
        return up, down

    def _declare(self, facility: Facility, market: MarketView) -> None:
        """The backstop and the check on MW sold twice need to know what is available."""
        first, mw = hour_number(market.first_hour), self._available.mw(market)
        if self._declared is not None and self._declared[0] == first:
            return
        mw, known_mw = mw.clip(max=facility.resource.mw), np.full_like(mw, facility.resource.mw)
        if self._declared is not None:
            before_mw = self._declared[1][first - self._declared[0] :]
            known_mw[: len(before_mw)] = before_mw
        if (mw != known_mw).any():
            span = used_span(mw != known_mw)
            facility.declare(mw[span], market.first_hour + span.start * HOUR)
        self._declared = first, mw
