"""How a thermal unit chooses the hours in which it runs."""

import random

import numpy as np

from clients.bots.costs import Costs
from clients.bots.generator import Range
from clients.bots.location import Location, ZonePosition
from clients.bots.reserves import MARGIN_MW, ReserveSeller
from clients.planning.fit import Fit
from clients.planning.ramps import too_soon_to_stop
from clients.planning.residual import Earnings, Residual, Supply
from clients.planning.run_plan import RunPlan, Worth
from clients.planning.turns import Turns
from clients.plant import Commitment
from clients.view import MarketView
from exchange.protocol.base.units import BoolArray, FloatArray
from exchange.protocol.services import SYNCHRONISED

# A change of plan must gain this many ticks on the MW that it moves, which covers the fees and the
# rounding of limits.
LEAST_GAIN_TICKS = 0.1
# A price this many times its own cost is a spike, and so is one above this share of the cap. A
# lower limit would hide a real shortage.
SPIKE_FACTOR, _SPIKE_SHARE = 5, 0.9
_MOST_RAMP_HOURS = 12


class ThermalPlanner:
    """A unit's `plan`, and its `turns` to revise that. `is_unfilled` is where it holds less than
    the minimum load that it plans, or has yet to buy back one that it does not."""

    def __init__(
        self, unit: Commitment, costs: Costs, location: Location, rng: random.Random
    ) -> None:
        self.turns = Turns(rng, location.rests_curve)
        self.plan = RunPlan(unit)
        self.is_unfilled = np.zeros(0, dtype=np.bool_)
        self._unit = unit
        self._costs = costs
        self._location = location
        self._fit = Fit(unit.min_mw, costs.most_mw, rng)
        self._unfilled_mw = 0.0

    def full_load_cost(self, start_cost: float = 0.0) -> float:
        """In $/MWh, for one hour."""
        mw = self._costs.most_mw
        fuel_usd = float(self._costs.cost_usd(np.array([mw]))[0])
        return (fuel_usd + self._unit.no_load_cost + start_cost) / mw

    def watch_fills(self, market: MarketView, position: ZonePosition, is_out: BoolArray) -> None:
        forecast, sold_mw = self.turns.expected(market), position.sold_mw / position.delivered
        differs = np.where(self.plan.on, sold_mw < self._unit.min_mw - MARGIN_MW, sold_mw > 0)
        self.is_unfilled = differs & ~(forecast.is_maturing | forecast.is_opening | is_out)
        if (unfilled_mw := float(position.sold_mw @ self.is_unfilled)) != self._unfilled_mw:
            self._unfilled_mw = unfilled_mw
            self.turns.note_fill(market)

    def residual(self, market: MarketView, possible: Supply) -> Residual:
        shares, quoted = self._location.shares(market), self._location.quoted(market)
        return self.turns.residual(market, shares, possible, quoted)

    def revise(
        self,
        market: MarketView,
        position: ZonePosition,
        running: Range,
        limits: Range,
        reserves: ReserveSeller | None,
        is_forced: bool,
    ) -> bool:
        """Return whether the plan has changed. `running` is its range while it is on, and `limits`
        what it must run and has available."""
        unit, plan = self._unit, self.plan
        if reserves:
            running = Range(*reserves.leave_headroom(np.array(running), *running))
        residual = self.residual(market, self._costs.supply(*running, position.delivered))
        idle = residual.outcome(Supply(np.zeros_like(position.prices)))
        busy = self._outcome(residual, running, position)
        running_usd = self._energy_usd(market, busy.usd - idle.usd, running, position)
        running_usd -= unit.no_load_cost
        for mw, gain in reserves.prospects(SYNCHRONISED) if reserves else ():
            running_usd += mw * gain
        guard_usd = self._guard_usd(market, residual, running, position)
        start_usd, stop_usd = self._change_costs_usd(residual, running, position, busy.usd)
        is_kept = self._kept_hours(market, position, idle.price, busy.price, guard_usd)
        if not (is_forced or plan.is_leaving.any() or guard_usd.any() or self.is_unfilled.any()):
            is_kept |= ~self.turns.open_hours(market)
        has_changed = plan.revise(
            Worth(running_usd + guard_usd, start_usd, stop_usd),
            is_out=limits.most_mw < unit.min_mw,
            must_run=limits.least_mw > 0,
            is_too_late=is_kept,
            is_sold=reserves.must_be_running() if reserves else None,
            least_gain_usd=LEAST_GAIN_TICKS * market.rules.tick * unit.min_mw,
            is_forced=is_forced,
        )
        if has_changed:
            self.turns.note_change(market)
        return has_changed

    def _energy_usd(
        self, market: MarketView, by_depth_usd: FloatArray, running: Range, position: ZonePosition
    ) -> FloatArray:
        """Each hour's gain from energy. Where the depth misleads, a change must also pay at the
        posted price. Offers of reserves take supply out of it, so they mislead only a start."""
        forecast, on = self.turns.expected(market), self.plan.on
        if not (is_doubted := forecast.is_unsettled & (forecast.is_opening | ~on)).any():
            return by_depth_usd
        price = position.prices * position.delivered
        mw = self._costs.output_mw(price).clip(*running)
        posted_usd = mw * price - self._costs.cost_usd(mw)
        return np.where(is_doubted & ((posted_usd > by_depth_usd) == on), posted_usd, by_depth_usd)

    def _guard_usd(
        self, market: MarketView, residual: Residual, running: Range, position: ZonePosition
    ) -> FloatArray:
        """What is added to each hour's gain, so that it closes on a schedule that can be run."""
        forecast, on = self.turns.expected(market), self.plan.on
        min_mw, spike = running.least_mw * position.delivered, self._spike_price(market)
        usd = self._fit.room_usd(market.rules, forecast, residual, on, min_mw, spike)
        is_far = (position.sold_mw > min_mw / 2) != on
        is_stuck = self._may_retry(market) & is_far & ~forecast.can_undo
        return np.where(is_stuck, self._fit.undoing_usd(market.rules, on), usd)

    def _change_costs_usd(
        self, residual: Residual, running: Range, position: ZonePosition, busy_usd: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Of starting in each hour, and of stopping before it, with what its ramp then forgoes."""
        unit, start_usd, stop_usd = self._unit, np.zeros_like(busy_usd), np.zeros_like(busy_usd)
        most_mw = unit.start_mw
        for hours in range(min(_MOST_RAMP_HOURS, len(busy_usd))):
            if most_mw >= self._costs.most_mw:
                break
            capped = Range(running.least_mw, running.most_mw.clip(max=most_mw))
            lost_usd = busy_usd - self._outcome(residual, capped, position).usd
            start_usd[: len(lost_usd) - hours] += lost_usd[hours:]
            stop_usd[hours + 1 :] += lost_usd[: -hours - 1]
            most_mw += unit.ramp_mw_per_hour
        return start_usd + unit.start_cost, stop_usd

    def _kept_hours(
        self,
        market: MarketView,
        position: ZonePosition,
        idle_price: FloatArray,
        busy_price: FloatArray,
        guard_usd: FloatArray,
    ) -> BoolArray:
        """Where a change might not fill, so that the hour would close on part of a minimum load."""
        forecast, on, posted = self.turns.expected(market), self.plan.on, position.prices
        left_at = np.where(on, idle_price, busy_price.clip(market.rules.price_floor))
        is_kept = ((left_at - posted) * np.where(on, 1, -1)).clip(0) > forecast.reach_usd
        # With no time to undo a change, it makes one only for a shortage or a glut.
        is_late = ~forecast.can_undo
        is_called = (is_late & ~on & (idle_price >= self._spike_price(market))).any()
        is_kept |= is_late & np.where(on, guard_usd >= 0, not is_called)
        late_mw = position.sold_mw / position.delivered * is_late
        is_kept |= on & too_soon_to_stop(self._unit, late_mw)
        if forecast.guess:
            # It cannot see whether others could make up for it, unless it is not needed at all.
            is_kept |= on & ~forecast.is_maturing & (posted > self._costs.lowest)
        return is_kept & ~self._may_retry(market)

    def _may_retry(self, market: MarketView) -> BoolArray:
        has_time = self.turns.expected(market).reach_usd >= 0
        return self.is_unfilled & has_time & self.turns.is_overdue(market)

    def _spike_price(self, market: MarketView) -> FloatArray:
        """A price that shows a shortage. Loads that are waiting hold it down."""
        spike = self.turns.expected(market).spike_price(market, self._location.shares(market))
        most = min(SPIKE_FACTOR * self.full_load_cost(), _SPIKE_SHARE * market.rules.price_cap)
        return spike.clip(max=most)

    def _outcome(self, residual: Residual, running: Range, position: ZonePosition) -> Earnings:
        usd, price = residual.outcome(self._costs.supply(*running, position.delivered))
        return Earnings(usd - self._costs.cost_usd(running.least_mw), price)
