import random
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from clients.bots.costs import bid_price
from clients.bots.generator import Generator, Range
from clients.bots.location import Location, ZonePosition
from clients.bots.plant_bot import SupplementalBlocks
from clients.bots.reserves import MARGIN_MW, EnergyPlan, idling_mw
from clients.facility import Facility
from clients.planning.expectations import expectations
from clients.planning.ramps import best_outputs, outputs_to_try, ramp_band, ramp_limits
from clients.planning.residual import Earnings, Residual, Supply
from clients.planning.run_plan import RunPlan, Worth
from clients.planning.turns import Turns
from clients.plant import Actuals, Commitment, Profile
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR
from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.resources import SLOW_MINUTES
from exchange.protocol.services import SYNCHRONISED, UPWARD

# A change of plan must gain this many ticks on the minimum load that it moves, which covers the
# fees and the rounding of limits.
_LEAST_GAIN_TICKS = 0.1
# A price this many times its own cost is a spike. A lower limit would hide a real shortage.
_SPIKE_FACTOR = 5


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
        self._turns = Turns(rng)
        self._plan = RunPlan(unit)
        self._is_turn = self._is_waiting = False
        self._aim: tuple[datetime, FloatArray] | None = None
        self._is_slow = unit.ramp_mw_per_hour < self._costs.most_mw - unit.min_mw

    def _is_due(self, trader: Trader) -> bool:
        self._is_turn = self._turns.is_mine(trader.market)
        if self._reserves and self._plan.is_leaving.any():
            self._is_turn |= self._plan.is_released(self._reserves.must_be_running())
        return super()._is_due(trader) or self._is_turn or self._is_waiting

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

        has_changed = (self._is_turn or is_forced) and self._replan(
            trader, position, running, limits, is_forced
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
        mw = position.sold_mw.clip(0) * (is_stopped & expectations(market).is_maturing)
        self._is_waiting = bool(mw.any())
        dearest = float((self._costs.highest / position.delivered).max())
        limit = max(_SPIKE_FACTOR * self._full_load_cost(0), dearest + market.rules.tick)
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
            residual = self._residual(market, self._costs.supply(*limits, delivered))
            tried_mw = outputs_to_try(unit, *allowed, now_mw)
            outcomes = [residual.outcome(Supply(mw * delivered)) for mw in tried_mw]
            usd, left_at = np.array(outcomes).swapaxes(0, 1)
            moved_mw = tried_mw - tried_mw[0]
            usd -= [self._costs.cost_usd(mw) for mw in tried_mw]
            usd -= _LEAST_GAIN_TICKS * market.rules.tick * np.abs(moved_mw)
            distance = (np.sign(moved_mw) * (position.prices - left_at)).clip(0)
            usd[(distance > expectations(market).reach_usd) & (moved_mw != 0)] = -np.inf
            self._aim = market.first_hour, best_outputs(unit, tried_mw, usd)
            self._turns.note_change(market)
        if self._aim is not None:
            aim_mw = self._aim[1][(market.first_hour - self._aim[0]) // HOUR :]
            now_mw[: len(aim_mw)] = np.where(aim_mw > 0, aim_mw, now_mw[: len(aim_mw)])
        return now_mw

    def _residual(self, market: MarketView, possible: Supply) -> Residual:
        shares, quoted = self._location.shares(market), self._location.quoted(market)
        return self._turns.residual(market, shares, possible, quoted)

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

    def _replan(
        self, trader: Trader, position: ZonePosition, running: Range, limits: Range, is_forced: bool
    ) -> bool:
        market, unit, reserves = trader.market, self._unit, self._reserves
        if reserves:
            running = Range(*reserves.leave_headroom(np.array(running), *running))
        residual = self._residual(market, self._costs.supply(*running, position.delivered))
        idle = residual.outcome(Supply(np.zeros_like(position.prices)))
        busy = self._outcome(residual, running, position)
        running_usd = busy.usd - idle.usd - unit.no_load_cost
        for mw, gain in reserves.prospects(SYNCHRONISED) if reserves else ():
            running_usd += mw * gain
        held_back_usd = np.zeros_like(running_usd)
        if unit.start_mw < self._costs.most_mw:
            capped = Range(running.least_mw, running.most_mw.clip(max=unit.start_mw))
            held_back_usd = busy.usd - self._outcome(residual, capped, position).usd
        worth = Worth(running_usd, unit.start_cost + held_back_usd, np.roll(held_back_usd, 1))

        # A change must have time to fill, or the hour would close on a part of its minimum load.
        distance = np.where(
            self._plan.on, idle.price - position.prices, position.prices - busy.price
        )
        is_too_late = distance.clip(0) > expectations(market).reach_usd
        if not (is_forced or self._plan.is_leaving.any()):
            is_too_late |= ~self._turns.open_hours(market)
        has_changed = self._plan.revise(
            worth,
            is_out=limits.most_mw < unit.min_mw,
            must_run=limits.least_mw > 0,
            is_too_late=is_too_late,
            is_sold=reserves.must_be_running() if reserves else None,
            least_gain_usd=_LEAST_GAIN_TICKS * market.rules.tick * unit.min_mw,
            is_forced=is_forced,
        )
        if has_changed:
            self._turns.note_change(market)
        return has_changed

    def _outcome(self, residual: Residual, running: Range, position: ZonePosition) -> Earnings:
        usd, price = residual.outcome(self._costs.supply(*running, position.delivered))
        return Earnings(usd - self._costs.cost_usd(running.least_mw), price)

    def _dispatch_cost(self) -> float:
        return max(self._costs.highest, self._full_load_cost(0))

    def _full_load_cost(self, start_cost: float) -> float:
        mw = self._costs.most_mw
        fuel_usd = float(self._costs.cost_usd(np.array([mw]))[0])
        return (fuel_usd + self._unit.no_load_cost + start_cost) / mw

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
        price = bid_price(self._full_load_cost(self._unit.start_cost), rules, 1)
        return [(min(mw, rules.max_bid_mw), price)], []
