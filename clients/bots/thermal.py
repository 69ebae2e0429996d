import random
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from clients.bots.costs import bid_price
from clients.bots.generator import Generator, Range
from clients.bots.location import Location, ZonePosition
from clients.bots.plant_bot import SupplementalBlocks
from clients.bots.reserves import MARGIN_MW, EnergyPlan, idling_mw
from clients.bots.thermal_planner import LEAST_GAIN_TICKS, SPIKE_FACTOR, ThermalPlanner
from clients.facility import Facility
from clients.planning.ramps import best_outputs, outputs_to_try, ramp_band, ramp_limits
from clients.planning.residual import Supply
from clients.plant import Actuals, Commitment, Profile
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR
from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.resources import SLOW_MINUTES
from exchange.protocol.services import UPWARD


class Thermal(Generator):
    """A bot for a unit that commits itself. In its turn, it finds the hours in which running is
    worth most, allowing for its own effect on the price. It sells its minimum load in those at any
    price, and its blocks as any generator does."""

    def __init__(
        self,
        location: Location,
        curve: Sequence[tuple[float, float]],
        unit: Commitment,
        available: Profile,
        actuals: Actuals | None = None,
        readiness_price: float = 0.0,
        *,
        rng: random.Random,
    ) -> None:
        super().__init__(
            location, curve, available, actuals, readiness_price, rng=rng, shows_depth=True
        )
        self._unit = unit
        self._planner = ThermalPlanner(unit, self._costs, location, rng)
        self._turns, self._plan = self._planner.turns, self._planner.plan
        self._is_turn = self._is_waiting = False
        self._aim: tuple[datetime, FloatArray] | None = None
        self._is_slow = unit.ramp_mw_per_hour < self._costs.most_mw - unit.min_mw

    def _is_due(self, trader: Trader) -> bool:
        self._is_turn = self._turns.is_mine(trader.market)
        if is_unfilled := bool(self._planner.is_unfilled.any()):
            self._is_turn |= self._turns.is_retry(trader.market)
        if self._reserves and self._plan.is_leaving.any():
            self._is_turn |= self._plan.is_released(self._reserves.must_be_running())
        return super()._is_due(trader) or self._is_turn or self._is_waiting or is_unfilled

    def _trade(self, trader: Trader, position: ZonePosition, limits: Range) -> None:
        unit, plan, reserves = self._unit, self._plan, self._reserves
        if not plan.is_for(trader.market):
            self._follow(trader, position)
        is_out = limits.most_mw < unit.min_mw
        is_forced = plan.force(is_out, limits.least_mw > 0)
        # Rounding at the meter must not take it under its minimum or over its capacity.
        margin_mw = MARGIN_MW * (position.delivered != 1)
        least_mw = np.maximum(limits.least_mw, unit.min_mw + margin_mw)
        running = Range(np.minimum(least_mw, limits.most_mw), limits.most_mw)

        self._planner.watch_fills(trader.market, position, is_out)
        has_changed = (self._is_turn or is_forced) and self._planner.revise(
            trader.market, position, running, limits, reserves, is_forced
        )

        on, is_stopped = plan.on, ~plan.on & ~is_out
        most_mw = running.most_mw * on
        limits = Range(*ramp_limits(unit, running.least_mw * on, most_mw, is_stopped, plan.last_mw))
        range_mw = np.array(limits)
        if reserves:
            # From cold it offers only what would leave headroom for its minimum load.
            cold_mw = running.most_mw - running.least_mw - idling_mw(trader.market.rules)
            cold_mw = cold_mw.clip(0) * is_stopped
            if has_changed or reserves.is_due():
                reserves.trade(self._running_energy(trader, position, limits, cold_mw))
            range_mw = reserves.leave_headroom(range_mw, limits.least_mw, running.most_mw) * on
        if self._is_slow:
            near_mw = self._aim_mw(trader, position, limits, Range(*range_mw))
            range_mw = range_mw.clip(*ramp_band(unit, *limits, near_mw))
        supply = self._costs.supply(*Range(*range_mw), position.delivered)
        self._location.quote(trader, self._guarded(trader.market, supply, position, is_stopped))

    def _guarded(
        self, market: MarketView, supply: Supply, position: ZonePosition, is_stopped: BoolArray
    ) -> Supply:
        """A unit that stops buys back only once others have come forward, and not in the spike
        that its own going makes."""
        mw = position.sold_mw.clip(0) * (is_stopped & self._turns.expected(market).is_maturing)
        self._is_waiting = bool(mw.any())
        dearest = float((self._costs.highest / position.delivered).max())
        limit = max(SPIKE_FACTOR * self._planner.full_load_cost(), dearest + market.rules.tick)
        return Supply(supply.firm_mw, [*supply.blocks, (mw, np.full_like(mw, limit))])

    def _aim_mw(
        self, trader: Trader, position: ZonePosition, limits: Range, allowed: Range
    ) -> FloatArray:
        """A slow unit may have to run at a loss in one hour, to reach more in the next."""
        market, unit, delivered = trader.market, self._unit, position.delivered
        sold_mw = position.sold_mw / delivered
        is_new = sold_mw < unit.min_mw - MARGIN_MW
        now_mw = np.where(is_new, self._output_mw(trader, position, limits), sold_mw)
        if self._is_turn:
            residual = self._planner.residual(market, self._costs.supply(*limits, delivered))
            tried_mw = outputs_to_try(unit, *allowed, now_mw)
            outcomes = [residual.outcome(Supply(mw * delivered)) for mw in tried_mw]
            usd, left_at = np.array(outcomes).swapaxes(0, 1)
            moved_mw = tried_mw - tried_mw[0]
            usd -= [self._costs.cost_usd(mw) for mw in tried_mw]
            usd -= LEAST_GAIN_TICKS * market.rules.tick * np.abs(moved_mw)
            distance = (np.sign(moved_mw) * (position.prices - left_at)).clip(0)
            usd[(distance > self._turns.expected(market).reach_usd) & (moved_mw != 0)] = -np.inf
            self._aim = market.first_hour, best_outputs(unit, tried_mw, usd)
            self._turns.note_change(market)
        if self._aim is not None:
            aim_mw = self._aim[1][(market.first_hour - self._aim[0]) // HOUR :]
            now_mw[: len(aim_mw)] = np.where(aim_mw > 0, aim_mw, now_mw[: len(aim_mw)])
        return now_mw

    def _follow(self, trader: Trader, position: ZonePosition) -> None:
        market, hours, facility = trader.market, self._plan.memory_hours, self.facility(trader)
        closed_mw = self._location.closed_sales_mw(trader, hours)
        was_out = np.zeros(hours, dtype=np.bool_)
        if facility is not None:
            was_out = facility.is_out(market.first_hour - hours * HOUR, hours)
        self._plan.follow(market, closed_mw, was_out, position.sold_mw, position.delivered)

    def _running_energy(
        self, trader: Trader, position: ZonePosition, limits: Range, cold_mw: FloatArray
    ) -> EnergyPlan:
        plan, energy = self._plan, self._energy(trader, position, limits)
        return energy._replace(
            is_running=plan.on & (position.sold_mw / position.delivered >= self._unit.min_mw),
            output_at=lambda price: self._costs.output_mw(price).clip(*limits),
            available_mw=limits.most_mw + cold_mw,
            wants_services=~plan.is_leaving,
        )

    def _dispatch_cost(self) -> float:
        return max(self._costs.highest, self._planner.full_load_cost())

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
        """A unit that is off offers all of itself, at a price that pays for a start."""
        if schedule.mw:
            return super().supplemental(trader, facility, schedule)
        rules, sold = trader.market.rules, schedule.services_mw
        mw = round(facility.resource.mw - sum(sold.get(service, 0) for service in UPWARD), 3)
        if mw <= 0 or facility.resource.start_minutes >= SLOW_MINUTES:
            return [], []
        price = bid_price(self._planner.full_load_cost(self._unit.start_cost), rules, 1)
        return [(min(mw, rules.max_bid_mw), price)], []
