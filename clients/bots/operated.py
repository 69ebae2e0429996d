"""A built-in bot's part in real time: it bids, sends telemetry, obeys, and reads its meter."""

from abc import ABC, abstractmethod
from datetime import datetime

import numpy as np

from clients.bot import Bot
from clients.bots.profile import Actuals
from clients.facility import Facility
from clients.trader import Trader
from exchange.protocol.hours import HOUR, INTERVAL, INTERVALS_PER_HOUR, hour_number
from exchange.protocol.messages import Notice
from exchange.protocol.real_time import Dispatched, ResourceSchedule
from exchange.protocol.resource_requests import MAX_STEPS
from exchange.protocol.units import FloatArray

Blocks = list[tuple[float, float]]


class Operated(Bot, ABC):
    """It runs the resource that has its participant's name. An hour's telemetry is sent at once,
    which the dispatch cannot use to look ahead: it reads one interval at a time."""

    def __init__(self, actuals: Actuals) -> None:
        self._actuals = actuals
        self._prepared: set[datetime] = set()
        self._metered: set[datetime] = set()
        self._has_resumed = False

    @abstractmethod
    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[Blocks, Blocks]:
        """The increments and decrements to offer."""

    def free_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        """By interval, what a plant can generate or a load would take."""
        return self._actuals(hour_number(schedule.hour)).clip(max=facility.resource.peak_mw)

    def on_round(self, trader: Trader) -> None:
        if not self._has_resumed:
            self._has_resumed = True
            self._operate(trader)

    def on_notice(self, trader: Trader, notice: Notice) -> None:
        if isinstance(notice, ResourceSchedule):
            self._operate(trader)

    def on_dispatch(self, trader: Trader, dispatched: Dispatched) -> None:
        if dispatched.hourly_prices:
            self._operate(trader)

    def _operate(self, trader: Trader) -> None:
        if (facility := trader.facilities.get(trader.name)) is None:
            return
        market, schedules = trader.market, facility.schedules
        done = market.dispatched.time + INTERVAL if market.dispatched else None
        for hour, schedule in schedules.items():
            if done is not None and done >= hour + HOUR:
                if hour not in self._metered:
                    self._metered.add(hour)
                    facility.meter(hour, self._metered_mw(facility, schedule).round(3))
            elif hour not in self._prepared:
                self._prepared.add(hour)
                facility.telemeter(hour, self.free_mw(facility, schedule).round(3))
                inc, dec = self.supplemental(trader, facility, schedule)
                if (inc or dec) and market.time <= market.rules.supplemental_deadline(
                    hour_number(hour)
                ):
                    facility.supplement(hour, inc[:MAX_STEPS], dec[:MAX_STEPS])
        self._prepared &= schedules.keys()
        self._metered &= schedules.keys()

    def _metered_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        free_mw = self.free_mw(facility, schedule)
        mw = free_mw.copy() if facility.resource.is_load else np.minimum(free_mw, schedule.mw)
        for i in range(INTERVALS_PER_HOUR):
            if instruction := facility.instruction(schedule.hour + i * INTERVAL):
                mw[i] = (
                    instruction.mw if facility.resource.is_load else min(instruction.mw, free_mw[i])
                )
        return mw * ~facility.is_out(schedule.hour, INTERVALS_PER_HOUR, INTERVAL)
