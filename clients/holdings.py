"""What a participant knows of one of its resources, kept up to date from the messages."""

from collections import defaultdict
from datetime import datetime

import numpy as np

from exchange.protocol.base.hours import HOUR, shift
from exchange.protocol.base.units import IntArray, to_kw_array
from exchange.protocol.real_time import Holdings, Instruction, ResourceSchedule, Tripped


class ResourceState:
    """`sold_kw` is by service and whether it is self-provided."""

    def __init__(self, holdings: Holdings, hours: int) -> None:
        self.resource = holdings.resource
        self.reset(holdings, hours)

    def reset(self, holdings: Holdings, hours: int) -> None:
        # Bots take a new object for a new registration.
        if holdings.resource != self.resource:
            self.resource = holdings.resource
        self.must_run_kw = to_kw_array(holdings.must_run_mw or np.zeros(hours))
        self.sold_kw: defaultdict[tuple[str, bool], IntArray] = defaultdict(
            lambda: np.zeros(hours, dtype=np.int64)
        )
        for own, by_service in ((False, holdings.sold_mw), (True, holdings.self_provided_mw)):
            self.sold_kw.update({(x, own): to_kw_array(mw) for x, mw in by_service.items()})
        self.stored = holdings.stored
        self.trips = {trip.id: trip for trip in holdings.trips}
        self.schedules = {schedule.hour: schedule for schedule in holdings.schedules}
        self.instructions = {instruction.time: instruction for instruction in holdings.instructions}

    def take(self, notice: Tripped | ResourceSchedule | Instruction) -> None:
        if isinstance(notice, Tripped):
            self.trips[notice.id] = notice
        elif isinstance(notice, ResourceSchedule):
            self.schedules[notice.hour] = notice
        else:
            self.instructions[notice.time] = notice

    def roll(self, hours: int) -> None:
        for kw in (self.must_run_kw, *self.sold_kw.values()):
            shift(kw, hours)

    def forget(self, delivering: datetime) -> None:
        """Keep the hour before the one now being delivered, whose meters are still to be read."""
        since = delivering - HOUR
        self.schedules = {hour: x for hour, x in self.schedules.items() if hour >= since}
        self.instructions = {time: x for time, x in self.instructions.items() if time >= since}
        self.trips = {k: x for k, x in self.trips.items() if x.until is None or x.until > since}
