"""A resource's MW over time.

Hourly MW are dated values from series.csv, or repeating patterns from shapes.csv. Forecasts of them
improve as the hour nears. Ten-minute MW are in actuals.csv, or else have a made-up error.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np

from clients.plant import Profile
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_start
from exchange.protocol.base.units import FloatArray, IntArray
from replay.io.tables import Table, TableFile
from replay.scenario.folder import named_rows
from replay.scenario.series import DatedMw

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
PERIODS = (*_MONTHS, *_DAYS, *(f"h{hour:02}" for hour in range(24)))
_ISSUED_EVERY_HOURS = 6
# The scenario's own series is the forecast a day ahead.
_EXACT_HOURS, _WEEK_HOURS = 24, 168
_WEATHER_HOURS = 12


@dataclass(frozen=True, eq=False)
class HourlyMw:
    """An hourly `Profile`, zero outside `span`. `shape` has a factor for each of `PERIODS`."""

    mw: float
    timezone: str
    shape: FloatArray | None = None
    span: range | None = None
    dated_mw: FloatArray | None = None

    @property
    def peak_mw(self) -> float:
        if self.dated_mw is not None:
            return max(self.mw, float(self.dated_mw.max()))
        if self.shape is None:
            return self.mw
        groups = np.split(self.shape, [len(_MONTHS), len(_MONTHS) + len(_DAYS)])
        return self.mw * max(float(np.prod([group.max() for group in groups])), 1)

    def __call__(self, first_hour: int, hours: int) -> FloatArray:
        mw = np.full(hours, self.mw)
        if self.shape is not None:
            mw *= self.shape[_periods(first_hour, hours, self.timezone)].prod(axis=1)
        if self.span is not None:
            start = first_hour - self.span.start
            if self.dated_mw is not None:
                mw = self.dated_mw.take(np.arange(start, start + hours), mode="clip")
            mw[: max(-start, 0)] = mw[max(len(self.span) - start, 0) :] = 0
        return mw.round(3)


@lru_cache(maxsize=8)
def _periods(first_hour: int, hours: int, timezone: str) -> IntArray:
    """Each hour's local month, weekday and hour of day, as indexes of `PERIODS`."""
    local = (hour_start(first_hour + i).astimezone(ZoneInfo(timezone)) for i in range(hours))
    days, times = len(_MONTHS), len(_MONTHS) + len(_DAYS)
    return np.array([(t.month - 1, days + t.weekday(), times + t.hour) for t in local])


def read_shapes(file: TableFile) -> dict[str, FloatArray]:
    """A period with no row, or an empty cell, has a factor of one."""
    table = Table(file, ["period"])
    shapes = {name: np.ones(len(PERIODS)) for name in table.value_columns("period")}
    for row in named_rows(table, "period").values():
        if row.text("period").casefold() not in map(str.casefold, PERIODS):
            raise row.error("period", "the periods are Jan to Dec, Mon to Sun and h00 to h23")
        index = PERIODS.index(row.one_of("period", PERIODS))
        for name, factors in shapes.items():
            factors[index] = row.number(name, 0, 10, default=1.0)
    return shapes


@dataclass(frozen=True, eq=False)
class ActualMw:
    """A resource's ten-minute `Actuals`. The error is a normal draw at each hour's start, joined by
    straight lines. It depends on name, `weather` and hour alone, so a restart sees the same."""

    name: str
    forecast: Profile
    error_share: float
    recorded: DatedMw | None
    weather: str = ""

    def __call__(self, hour: int) -> FloatArray:
        steps = np.arange(INTERVALS_PER_HOUR)
        mw = np.repeat(self.forecast(hour, 1), INTERVALS_PER_HOUR)
        if self.error_share:
            draws = [_normal_draw(f"{self.name}{self.weather}:{x}") for x in (hour, hour + 1)]
            errors = np.interp(steps, [0, INTERVALS_PER_HOUR], draws)
            mw *= (1 + self.error_share * errors).clip(0)
        if self.recorded is not None:
            offsets = steps + hour * INTERVALS_PER_HOUR - self.recorded.periods.start
            known = (offsets >= 0) & (offsets < len(self.recorded.periods))
            mw = np.where(known, self.recorded.mw.take(offsets, mode="clip"), mw)
        return mw.round(3)


def _normal_draw(key: str) -> float:
    bits = int.from_bytes(hashlib.shake_128(key.encode()).digest(4))
    return NormalDist().inv_cdf((bits + 0.5) / 2**32)


@dataclass(frozen=True, eq=False)
class NoisyForecast:
    """A `Profile` as it looks while `first_hour` is the first open one. The error is a normal draw
    for every half day, joined by straight lines, and shrinks with the root of the time left."""

    name: str
    profile: Profile
    most_mw: float
    week_ahead_error: float
    weather: str = ""

    def __call__(self, first_hour: int, hours: int) -> FloatArray:
        numbers = first_hour + np.arange(hours)
        lead = numbers - (first_hour - first_hour % _ISSUED_EVERY_HOURS) - _EXACT_HOURS
        size = self.week_ahead_error * np.sqrt((lead / (_WEEK_HOURS - _EXACT_HOURS)).clip(0, 1))
        knots = range(first_hour // _WEATHER_HOURS, int(numbers[-1]) // _WEATHER_HOURS + 2)
        draws = [_normal_draw(f"{self.name}{self.weather}:week:{knot}") for knot in knots]
        error = size * np.interp(numbers / _WEATHER_HOURS, knots, draws)
        mw: FloatArray = self.profile(first_hour, hours) * (1 + error)
        return mw.clip(0, self.most_mw).round(3)
