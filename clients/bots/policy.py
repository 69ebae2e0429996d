"""A bot that lets a policy choose its plant's output, one hour at a time.

The learning environments run this same bot, so a policy sees the same in them as on a live market.
"""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clients.bots.location import Location
from clients.bots.plant_bot import Outlook, PlantBot, SupplementalBlocks
from clients.bots.store_level import StoreLevel
from clients.facility import Facility
from clients.planning.residual import Supply
from clients.plant import Commitment, Store, as_forecast, charging_name, no_flow
from clients.stated_plant import Plant
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.errors import InputError
from exchange.protocol.base.hours import HOUR, hour_number, shift
from exchange.protocol.base.units import FloatArray
from exchange.protocol.real_time import ResourceSchedule
from exchange.protocol.rules import Rules

Observation = NDArray[np.float32]
# The hour that is decided is this far beyond the first open one, so its bid has time to fill.
LEAD_HOURS = 6
SEEN_HOURS, _OTHER_VALUES = 18, 5
OBSERVED_VALUES = SEEN_HOURS + _OTHER_VALUES
# An observed price is in these $/MWh, and is no further from zero than this many of them.
PRICE_UNIT, MOST_OBSERVED = 100.0, 10.0


class PolicyBot(PlantBot):
    """A bot that calls `policy(observation)` as each hour closes, for the share of its `plant`'s MW
    to make in a later hour. It bids for as much of that as the plant can run, at any price."""

    def __init__(self, policy: Callable[[Observation], ArrayLike], plant: Plant) -> None:
        super().__init__(as_forecast(plant.available_mw))
        self.resource, self.policy, self.plant = plant.name, policy, plant
        self._trader: Trader | None = None
        self._level: StoreLevel | None = None
        self._bid_on = b""

    def running_costs(self, market: MarketView) -> Sequence[Plant]:
        return [self.plant]

    def facilities(self, trader: Trader) -> list[Facility]:
        names = self.plant.name, charging_name(self.plant.name)
        return [trader.facilities[name] for name in names if name in trader.facilities]

    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
        return [], []

    def free_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        free_mw = self._level.free_mw if self._level else super().free_mw
        return free_mw(facility, schedule)

    def on_metered(self, trader: Trader, hour: datetime, output_mw: float) -> None:
        if self._level:
            self._level.take_reading(self.facility(trader), hour_number(hour), output_mw)

    def on_round(self, trader: Trader) -> None:
        if self._follow(trader):
            self._decide(trader, self.policy(self.observe(trader)))
        super().on_round(trader)
        _, sold_mw, delivered = self._location.position(trader)
        # Only a fill can let a battery do more of what was decided.
        if (held := sold_mw.tobytes()) == self._bid_on:
            self._location.renew(trader)
            return
        self._bid_on, mw = held, self._wanted_mw
        if self._store:
            mw = self._within_store(self._store, trader, sold_mw)
        self._location.quote(trader, Supply(np.where(mw > 0, mw * delivered, mw)))

    def observe(self, trader: Trader) -> Observation:
        """For the hour that is next to be decided: its posted price and those after it; the share
        of the battery that is then full; the share of the plant that is available, and that is
        planned for the hour before; and the sine and the cosine of its time of day in UTC."""
        market, lead = trader.market, lead_hours(trader.market.rules)
        self._follow(trader)
        prices = self._location.position(trader).prices
        seen = prices.take(np.arange(lead, lead + SEEN_HOURS), mode="clip") / PRICE_UNIT
        shares = np.array([self._available_mw(trader)[lead], self._outputs_mw(trader)[-1]])
        store, mwh = self._store, self._planned_mwh(trader)
        angle = 2 * np.pi * (market.first_hour + lead * HOUR).hour / 24
        others = [mwh / (store.capacity_mwh or 1) if store else 0, *(shares / self.plant.mw)]
        values = np.array([*seen, *others, np.sin(angle), np.cos(angle)])
        return values.clip(-MOST_OBSERVED, MOST_OBSERVED).astype(np.float32)

    def _follow(self, trader: Trader) -> bool:
        """Take in the hours that have closed. Return whether a decision is due."""
        market, plant = trader.market, self.plant
        if self._trader is not trader:
            self._trader, self._store = trader, plant.store
            self._location = Location(plant.zone, plant.resources[0].buses)
            self._available = Outlook(plant.available_mw)
            self._level = StoreLevel(self._store, no_flow) if self._store else None
            _, sold_mw, delivered = self._location.position(trader)
            # After a restart, the plan is whatever its positions imply.
            self._wanted_mw = np.where(sold_mw > 0, sold_mw / delivered, sold_mw)
            self._first_hour, self._bid_on = market.first_hour, b""
            self._decided: datetime | None = None
        if closed := (market.first_hour - self._first_hour) // HOUR:
            shift(self._wanted_mw, closed)
            self._first_hour = market.first_hour
        if self._decided == market.first_hour:
            return False
        if self._level:
            delivered = self._location.position(trader).delivered
            self._level.follow(trader, self.facility(trader), self._location, delivered)
        return True

    def _decide(self, trader: Trader, action: ArrayLike) -> None:
        share, lead = read_action(action), lead_hours(trader.market.rules)
        most_mw = float(self._available_mw(trader)[lead])
        if store := self._store:
            mwh = self._planned_mwh(trader)
            charge_mw = store.charge_mw * most_mw / store.discharge_mw
            least_mw = -min(charge_mw, (store.capacity_mwh - mwh) / store.efficiency)
            mw = share * (store.discharge_mw if share > 0 else store.charge_mw)
            mw = min(max(mw, least_mw), most_mw, mwh)
        elif unit := self.plant.commitment:
            mw = _runnable_mw(unit, share * self.plant.mw, most_mw, self._outputs_mw(trader))
        else:
            mw = min(max(share * self.plant.mw, 0), most_mw)
        self._wanted_mw[lead] = mw
        self._decided, self._bid_on = trader.market.first_hour, b""

    def _available_mw(self, trader: Trader) -> FloatArray:
        mw, facility = self._available.mw(trader.market), self.facility(trader)
        return mw * ~facility.is_out(trader.market.first_hour, len(mw)) if facility else mw

    def _outputs_mw(self, trader: Trader) -> FloatArray:
        """In the hours before the one that is next to be decided."""
        unit = self.plant.commitment or Commitment(0.0)
        closed_mw = self._location.closed_sales_mw(trader, max(unit.up_hours, unit.down_hours))
        return np.append(closed_mw, self._wanted_mw[: lead_hours(trader.market.rules)])

    def _planned_mwh(self, trader: Trader) -> float:
        """What a battery will hold as that hour starts."""
        if self._store is None or self._level is None:
            return 0.0
        change_mwh = -self._store.drawn_mwh(self._wanted_mw[: lead_hours(trader.market.rules)])
        level_mwh = self._level.at(hour_number(trader.market.first_hour))
        return float(self._store.levels_mwh(level_mwh, change_mwh)[-1])

    def _within_store(self, store: Store, trader: Trader, sold_mw: FloatArray) -> FloatArray:
        """What is decided, as far as the battery could run it whichever of its bids fill."""
        assert self._level is not None
        low_mwh = high_mwh = self._level.at(hour_number(trader.market.first_hour))
        drawn_mwh, held_mwh = store.drawn_mwh(self._wanted_mw), store.drawn_mwh(sold_mw)
        for i, held in enumerate(held_mwh[: LEAD_HOURS + 1].tolist()):
            room_mwh = max(store.capacity_mwh - high_mwh, 0)
            drawn_mwh[i] = mwh = min(max(float(drawn_mwh[i]), -room_mwh), max(low_mwh, 0))
            low_mwh, high_mwh = low_mwh - max(mwh, held), high_mwh - min(mwh, held)
        mw: FloatArray = np.trunc((store.output_mw(drawn_mwh) * 1000).round(3)) / 1000
        return mw


def read_action(action: ArrayLike) -> float:
    try:
        [share] = np.asarray(action, dtype=np.float64).reshape(-1).tolist()
    except (TypeError, ValueError):
        share = np.nan
    if np.isnan(share):
        raise InputError(f"an action is one number from -1 to 1, not {action!r:.60}")
    return float(min(max(share, -1), 1))


def lead_hours(rules: Rules) -> int:
    return min(LEAD_HOURS, rules.horizon_hours - 1)


def _runnable_mw(unit: Commitment, mw: float, most_mw: float, before_mw: FloatArray) -> float:
    """The nearest output that the unit can reach. It stays on or off for its minimum times."""
    last_mw, was_on = float(before_mw[-1]), before_mw > 0
    if last_mw > 0:
        may_stop = was_on[-unit.up_hours :].all() and last_mw <= unit.start_mw
        is_on = mw >= unit.min_mw / 2 or not may_stop
        least_mw, reach_mw = last_mw - unit.ramp_mw_per_hour, last_mw + unit.ramp_mw_per_hour
    else:
        is_on = mw >= unit.min_mw / 2 and not was_on[-unit.down_hours :].any()
        least_mw, reach_mw = 0.0, unit.start_mw
    if not is_on or most_mw < unit.min_mw:
        return 0.0
    return min(max(mw, unit.min_mw, least_mw), reach_mw, most_mw)
