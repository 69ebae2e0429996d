"""How a profile turns out: forecasts that improve as the hour nears, and the ten-minute MW.

Those MW are recorded in actuals.csv, or else are the forecast with a made-up error.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from clients.plant import Profile
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import FloatArray
from replay.io.tables import TableFile
from replay.scenario.profiles import ProfileColumn, read_dated

_ISSUED_EVERY_HOURS = 6
# The scenario's own series is the forecast a day ahead.
_EXACT_HOURS, _WEEK_HOURS = 24, 168
_WEATHER_HOURS = 12


@dataclass(frozen=True, eq=False)
class ActualMw:
    """An `Actuals`. The error is a normal draw at the start of each hour, joined by straight lines.
    It depends on the name and the hour alone, so every run and every restart sees the same."""

    name: str
    forecast: Profile
    error_share: float
    recorded: ProfileColumn | None

    def __call__(self, hour: int) -> FloatArray:
        steps = np.arange(INTERVALS_PER_HOUR)
        mw = np.repeat(self.forecast(hour, 1), INTERVALS_PER_HOUR)
        if self.error_share:
            errors = np.interp(
                steps, [0, INTERVALS_PER_HOUR], [self._draw(hour), self._draw(hour + 1)]
            )
            mw *= (1 + self.error_share * errors).clip(0)
        if self.recorded is not None and self.name in self.recorded.mw:
            offsets = steps + hour * INTERVALS_PER_HOUR - self.recorded.periods.start
            known = (offsets >= 0) & (offsets < len(self.recorded.periods))
            mw = np.where(known, self.recorded.mw[self.name].take(offsets, mode="clip"), mw)
        return mw.round(3)

    def _draw(self, hour: int) -> float:
        return normal_draw(f"{self.name}:{hour}")


def normal_draw(key: str) -> float:
    bits = int.from_bytes(hashlib.shake_128(key.encode()).digest(4))
    return NormalDist().inv_cdf((bits + 0.5) / 2**32)


def read_actuals(file: TableFile, most_mw: Mapping[str, float], hours: range) -> ProfileColumn:
    needed = range(hours.start * INTERVALS_PER_HOUR, hours.stop * INTERVALS_PER_HOUR)
    return read_dated(file, "time", most_mw, needed)


@dataclass(frozen=True, eq=False)
class NoisyForecast:
    """A `Profile` as it looks while `first_hour` is the first open one. The error is a normal draw
    for every half day, joined by straight lines, and shrinks with the root of the time left."""

    name: str
    profile: Profile
    most_mw: float
    week_ahead_error: float

    def __call__(self, first_hour: int, hours: int) -> FloatArray:
        numbers = first_hour + np.arange(hours)
        lead = numbers - (first_hour - first_hour % _ISSUED_EVERY_HOURS) - _EXACT_HOURS
        size = self.week_ahead_error * np.sqrt((lead / (_WEEK_HOURS - _EXACT_HOURS)).clip(0, 1))
        knots = range(first_hour // _WEATHER_HOURS, int(numbers[-1]) // _WEATHER_HOURS + 2)
        draws = [normal_draw(f"{self.name}:week:{knot}") for knot in knots]
        error = size * np.interp(numbers / _WEATHER_HOURS, knots, draws)
        mw: FloatArray = self.profile(first_hour, hours) * (1 + error)
        return mw.clip(0, self.most_mw).round(3)
