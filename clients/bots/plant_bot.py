"""A built-in bot's part in real time: it bids, sends telemetry, obeys, and reads its meter."""

from abc import ABC, abstractmethod
from collections import defaultdict
from datetime import datetime

import numpy as np

from clients.bot import Bot
from clients.facility import Facility
from clients.plant import Actuals, Profile
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, INTERVAL, INTERVALS_PER_HOUR, hour_number
from exchange.protocol.base.units import FloatArray
from exchange.protocol.messages import Error, Notice
from exchange.protocol.real_time import Dispatched, ResourceSchedule
from exchange.protocol.resource_requests import MAX_STEPS

SupplementalBlocks = list[tuple[float, float]]


class PlantBot(Bot, ABC):
    """A bot that operates `resource`, or else the one with its participant's name. It sends an
    hour's telemetry at once. The dispatch reads one interval at a time, so cannot look ahead."""

    def __init__(self, actuals: Actuals) -> None:
        self.resource: str | None = None
        self._actuals = actuals
        self._prepared: set[tuple[str, datetime]] = set()
        self._metered: set[datetime] = set()
        self._has_resumed = False
        self._may_read = True

    def facility(self, trader: Trader) -> Facility | None:
        return trader.facilities.get(self.resource or trader.name)

    def facilities(self, trader: Trader) -> list[Facility]:
        return [facility] if (facility := self.facility(trader)) else []

    def on_metered(self, trader: Trader, hour: datetime, output_mw: float) -> None:
        """An hour has been delivered, with this generation less consumption."""

    @abstractmethod
    def supplemental(
        self, trader: Trader, facility: Facility, schedule: ResourceSchedule
    ) -> tuple[SupplementalBlocks, SupplementalBlocks]:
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

    def on_error(self, trader: Trader, error: Error) -> None:
        if error.code == "forbidden" and error.field == "readings[0].resource":
            # Somebody else reads this meter.
            self._may_read = False
        else:
            super().on_error(trader, error)

    def _operate(self, trader: Trader) -> None:
        market, by_hour = trader.market, defaultdict(list)
        for facility in self.facilities(trader):
            for hour, schedule in facility.schedules.items():
                by_hour[hour].append((facility, schedule))
        done = market.dispatched.time + INTERVAL if market.dispatched else None
        for hour, scheduled in by_hour.items():
            if done is not None and done >= hour + HOUR:
                if hour not in self._metered:
                    self._metered.add(hour)
                    self.on_metered(trader, hour, sum(self._meter(*x) for x in scheduled))
            else:
                for facility, schedule in scheduled:
                    if (facility.name, hour) not in self._prepared:
                        self._prepared.add((facility.name, hour))
                        self._prepare(trader, facility, schedule)
        self._prepared = {key for key in self._prepared if key[1] in by_hour}
        self._metered &= by_hour.keys()

    def _prepare(self, trader: Trader, facility: Facility, schedule: ResourceSchedule) -> None:
        market, hour = trader.market, schedule.hour
        facility.telemeter(hour, self.free_mw(facility, schedule).round(3))
        inc, dec = self.supplemental(trader, facility, schedule)
        if (inc or dec) and market.time <= market.rules.supplemental_deadline(hour_number(hour)):
            facility.supplement(hour, inc[:MAX_STEPS], dec[:MAX_STEPS])

    def _meter(self, facility: Facility, schedule: ResourceSchedule) -> float:
        mw = self._metered_mw(facility, schedule).round(3)
        if self._may_read:
            facility.meter(schedule.hour, mw)
        return float(-mw.mean() if facility.resource.is_load else mw.mean())

    def _metered_mw(self, facility: Facility, schedule: ResourceSchedule) -> FloatArray:
        free_mw = self.free_mw(facility, schedule)
        mw = free_mw.copy() if facility.resource.is_load else np.minimum(free_mw, schedule.mw)
        for i in range(INTERVALS_PER_HOUR):
            if instruction := facility.instruction(schedule.hour + i * INTERVAL):
                mw[i] = (
                    instruction.mw if facility.resource.is_load else min(instruction.mw, free_mw[i])
                )
        return mw * ~facility.is_out(schedule.hour, INTERVALS_PER_HOUR, INTERVAL)


class Outlook:
    """A profile's MW over the open hours, looked up again only when those move on."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._last: tuple[datetime, FloatArray] | None = None

    def mw(self, market: MarketView) -> FloatArray:
        if self._last is None or self._last[0] != market.first_hour:
            values = self._profile(hour_number(market.first_hour), market.rules.horizon_hours)
            self._last = market.first_hour, values
        return self._last[1]
