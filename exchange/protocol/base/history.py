"""The positions that hours closed with, from which a bot that starts again finds its plant."""

from datetime import datetime

import numpy as np
from msgspec import Struct

from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import KW_PER_MW, IntArray, to_kw

# The longest horizon. So however long a bot is away, all that it had traded is still here.
KEPT_HOURS = 744


class Strip(Struct, frozen=True):
    """MW for each of a run of hours that starts at `hour`."""

    hour: datetime
    mw: list[float]


class PositionHistory:
    """One participant's closed positions in one zone, back from the last that was not zero."""

    def __init__(self, strip: Strip | None = None) -> None:
        self.by_hour: dict[int, int] = {}
        if strip is not None:
            for hour, mw in enumerate(strip.mw, hour_number(strip.hour)):
                self.record(hour, to_kw(mw))

    def record(self, hour: int, kw: int) -> None:
        """Hours must come in order."""
        if kw:
            self.by_hour[hour] = kw
            while (oldest := next(iter(self.by_hour))) <= hour - KEPT_HOURS:
                del self.by_hour[oldest]

    def kw(self, hours: range) -> IntArray:
        return np.array([self.by_hour.get(hour, 0) for hour in hours], dtype=np.int64)

    def strip(self) -> Strip:
        """Something must have been recorded."""
        hours = range(next(iter(self.by_hour)), next(reversed(self.by_hour)) + 1)
        return Strip(hour_start(hours.start), (self.kw(hours) / KW_PER_MW).tolist())
