import random
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clients.bots.costs import bid_price
from clients.bots.location import Location, ZonePosition
from clients.bots.plant_bot import Outlook, PlantBot, SupplementalBlocks
from clients.bots.reserves import EnergyPlan, ReserveSeller, idling_mw
from clients.bots.store_level import StoreLevel
from clients.facility import Facility
from clients.planning.residual import Supply
from clients.planning.store_plan import StoreBounds, StorePlan
from clients.planning.turns import Turns
from clients.plant import Profile, Store, as_forecast, charging_name
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import FloatArray
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.rules import Rules
from exchange.protocol.services import UPWARD

# A battery gives way to load in a shortage: it charges only below this share of the price cap.
_CHARGING_SHARE = 0.9
# What real time takes must be made good at short notice, so it asks this much more for it.
_REPLACEMENT_FACTOR = 1.5
# It holds out for its price while the posted one could still move this far, less these ticks.
_PATIENT_TICKS, _GIVEN_TICKS = 400, 2
# In an hour whose price can move no further than this, a bid may not fill.
_LATE_TICKS, _MOST_LATE_HOURS = 8, 12


class Storage(PlantBot):
    """A bot for anything with a store of energy: a battery, a hydro plant or a flexible load.

    `in_service` is 1 in the hours in which it can run. `inflow` is a river's MW, or the negative
    of what a flexible load needs, which is worth `value`. In its turn it plans all the open hours,
    allowing for its own effect on the price, and bids that plan.
    """

    def __init__(
        self,
        location: Location,
        store: Store,
        in_service: Profile,
        inflow: Profile,
        value: float | None = None,
        readiness_price: float = 0.0,
        *,
        rng: random.Random,
    ) -> None:
        super().__init__(as_forecast(in_service))
        self._location = location
        self._store = store
        self._in_service = Outlook(in_service)
        self._inflow = Outlook(inflow)
        self._value = value
        self._readiness_price = readiness_price
        self._rng = rng
        self._turns = Turns(rng, location.rests_curve)
        self._level = StoreLevel(store, inflow)
        self._plan = StorePlan(store, value)
        self._reserves: ReserveSeller | None = None
        self._lead_hours = _MOST_LATE_HOURS

    def facilities(self, trader: Trader) -> list[Facility]:
        names = (own := self.resource or trader.name), charging_name(own)
        return [trader.facilities[name] for name in names if name in trader.facilities]

    def on_round(self, trader: Trader) -> None:
        market, facility, plan = trader.market, self.facility(trader), self._plan
        position, held_mw = self._follow(trader)
        super().on_round(trader)
        reserves, bounds = self._seller(trader, facility), self._bounds(trader, facility)

        if self._turns.is_mine(market):
            whole = Supply(bounds.most_mw - bounds.least_mw)
            residual = self._turns.residual(
                market, self._location.shares(market), whole, self._location.quoted(market)
            )
            prospects = reserves.prospects(UPWARD) if reserves else []
            # A battery can wait. It would sell at one price on the way, and buy back at the next.
            waits = self._turns.expected(market).is_young & self._store.is_battery
            reach_usd = np.where(waits, -1, self._turns.expected(market).reach_usd)
            prices, _, delivered = position
            if plan.revise(bounds, residual, prices, delivered, reach_usd, prospects):
                self._turns.note_change(market)
        sold_mw = reserves.sold_up_mw() if reserves else np.zeros_like(held_mw)
        is_late = self._turns.expected(market).reach_usd < _LATE_TICKS * market.rules.tick
        exposure_hours = _exposure_hours(market.rules)
        # What real time takes cannot be bought back in the late hours either.
        self._lead_hours = exposure_hours + int(is_late[:_MOST_LATE_HOURS].sum())
        if reserves:
            if reserves.is_due():
                self._sell_reserves(reserves, position, bounds, exposure_hours)
            bounds = self._leave_headroom(reserves, bounds, market.rules)
        backing_mwh = exposure_hours * _windows(sold_mw, self._lead_hours, 1).max(axis=1)
        output_mw = plan.within_limits(bounds, held_mw, is_late, backing_mwh)
        supply = self._supply(trader, output_mw, bounds, position.delivered)
        self._location.quote(trader, self._guarded(market, supply, position, bounds))

    def _follow(self, trader: Trader) -> tuple[ZonePosition, FloatArray]:
        """Take up the open hours, and return the output that its positions imply."""
        _, sold_mw, delivered = position = self._location.position(trader)
        self._level.follow(trader, self.facility(trader), self._location, delivered)
        held_mw = np.where(sold_mw > 0, sold_mw / delivered, sold_mw)
        self._plan.follow(trader.market, held_mw)
        return position, held_mw

    def _bounds(self, trader: Trader, facility: Facility | None) -> StoreBounds:
        market, store = trader.market, self._store
        in_service = self._in_service.mw(market)
        is_out = facility.is_out(market.first_hour, len(in_service)) if facility else False
        in_service = np.where(is_out, 0, in_service)
        most_mw = store.discharge_mw * in_service
        must_run_mw = np.minimum((facility or trader).must_run_mw, most_mw)
        least_mw = np.where(must_run_mw > 0, must_run_mw, -store.charge_mw * in_service)
        level_mwh = self._level.at(hour_number(market.first_hour))
        return StoreBounds(level_mwh, self._inflow.mw(market), least_mw, most_mw)

    def _seller(self, trader: Trader, facility: Facility | None) -> ReserveSeller | None:
        """It leaves no offer for the backstop, which would not know how much energy it holds."""
        market = trader.market
        if facility is None or not market.rules.real_time or not facility.resource.services:
            self._reserves = None
        elif self._reserves is None or self._reserves.is_outdated(facility):
            self._reserves = ReserveSeller(
                facility, market, self._readiness_price, self._rng, shows_depth=True
            )
        return self._reserves

    def _sell_reserves(
        self,
        reserves: ReserveSeller,
        position: ZonePosition,
        bounds: StoreBounds,
        exposure_hours: int,
    ) -> None:
        store, output_mw, levels_mwh = self._store, self._plan.output_mw, self._levels_mwh(bounds)
        backed_mw = _windows(levels_mwh, 0, self._lead_hours).min(axis=1)[:-1] / exposure_hours
        # A plant's reserve starts from zero while it charges; a load's is what it could give up.
        free_mw = bounds.most_mw - (output_mw.clip(0) if store.discharge_mw else output_mw)
        none_mw, free_mw = np.zeros_like(free_mw), np.minimum(free_mw, backed_mw).clip(0)
        is_running = (position.sold_mw > 0) | (not reserves.resource.start_minutes)
        reserves.set_costs(self._plan.worth, self._plan.worth)
        reserves.trade(
            EnergyPlan(position.prices, is_running, none_mw, np.zeros_like, none_mw, free_mw)
        )

    def _levels_mwh(self, bounds: StoreBounds) -> FloatArray:
        change_mwh = bounds.inflow_mw - self._store.drawn_mwh(self._plan.output_mw)
        return self._store.levels_mwh(bounds.level_mwh, change_mwh)

    def _leave_headroom(
        self, reserves: ReserveSeller, bounds: StoreBounds, rules: Rules
    ) -> StoreBounds:
        least_mw, base_mw = bounds.least_mw, bounds.least_mw * (not self._store.discharge_mw)
        top_mw = bounds.most_mw - base_mw
        if self._store.discharge_mw:
            running_mw = least_mw.clip(idling_mw(rules))
            least_mw = np.where(reserves.must_be_running(), running_mw, least_mw)
        most_mw = base_mw + reserves.leave_headroom(top_mw, 0 * top_mw, top_mw)
        return bounds._replace(least_mw=least_mw, most_mw=np.maximum(most_mw, least_mw))

    def _supply(
        self, trader: Trader, output_mw: FloatArray, bounds: StoreBounds, delivered: FloatArray
    ) -> Supply:
        sales_mw, purchases_mw = output_mw.clip(0) * delivered, -output_mw.clip(max=0)
        if not self._store.charge_mw:
            # A river can be spilt, so it is not worth selling at less than nothing.
            firm_mw = np.minimum(sales_mw, bounds.least_mw * delivered)
            return Supply(firm_mw, [(sales_mw - firm_mw, np.zeros_like(sales_mw))])
        cap = trader.market.rules.price_cap
        price = _CHARGING_SHARE * cap if self._value is None else self._value
        optional_mw = (purchases_mw + bounds.most_mw.clip(max=0)).clip(0)
        return Supply(sales_mw - purchases_mw, [(optional_mw, np.full_like(sales_mw, price))])

    def _guarded(
        self, market: MarketView, supply: Supply, position: ZonePosition, bounds: StoreBounds
    ) -> Supply:
        """While an hour has time, it moves towards its plan only at prices that make that pay.
        Young prices swing widely, and would otherwise take more than it earns."""
        store, rules, worth = self._store, market.rules, self._plan.hourly_worth
        [(optional_mw, price)] = supply.blocks
        planned_mw = supply.firm_mw + optional_mw * (not store.charge_mw)
        held_mw = position.sold_mw.clip(bounds.least_mw, bounds.most_mw * position.delivered)
        change_mw = planned_mw - held_mw
        has_time = self._turns.expected(market).reach_usd > _PATIENT_TICKS * rules.tick
        is_guarded = has_time & np.isfinite(worth) & (np.abs(change_mw) > idling_mw(rules))

        stored = np.where(planned_mw + held_mw < 0, store.efficiency, 1 / position.delivered)
        limit = worth * stored - np.sign(change_mw) * _GIVEN_TICKS * rules.tick
        firm_mw = np.where(is_guarded, np.minimum(planned_mw, held_mw), supply.firm_mw)
        mw = np.where(is_guarded, np.abs(change_mw), optional_mw)
        limit = np.where(is_guarded, limit.clip(rules.price_floor, rules.price_cap), price)
        return Supply(firm_mw, [(mw, limit)])

    def free_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        return self._level.free_mw(facility, schedule)

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
        """It offers energy that no hour about to close can need, and that it can later replace."""
        market, store, hour = trader.market, self._store, hour_number(schedule.hour)
        if facility.resource.is_load:
            return [], []
        self._follow(trader)
        closed = range(hour + 1, hour_number(market.first_hour))
        planned_mwh = self._levels_mwh(self._bounds(trader, facility))[: self._lead_hours]
        spare_mw = min(planned_mwh.min(), *map(self._level.at, closed), np.inf) / self._lead_hours
        sold_mw = sum(schedule.services_mw.get(service, 0) for service in UPWARD)
        mw = round(min(float(spare_mw), store.discharge_mw - schedule.mw) - sold_mw, 3)
        price = bid_price(_REPLACEMENT_FACTOR * max(self._plan.worth, 0), market.rules, 1)
        return [(min(mw, market.rules.max_bid_mw), price)] if mw > 0 else [], []

    def on_metered(self, trader: Trader, hour: datetime, output_mw: float) -> None:
        self._level.take_reading(self.facility(trader), hour_number(hour), output_mw)


def _exposure_hours(rules: Rules) -> int:
    """Real time may draw on it for this long before it can trade the energy back."""
    return -(-rules.gate_closure_minutes // 60) + 2


def _windows(values: FloatArray, before: int, after: int) -> FloatArray:
    """A row for each hour, of the values from `before` it to `after` it."""
    return sliding_window_view(np.pad(values, (before, after), "edge"), before + after + 1)
