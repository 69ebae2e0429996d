"""A weather forecast that improves as its hour comes nearer."""

from dataclasses import dataclass

import numpy as np

from clients.bots.profile import Profile
from exchange.protocol.base.units import FloatArray
from replay.scenario.actuals import normal_draw

_ISSUED_EVERY_HOURS = 6
# The scenario's own series is the forecast a day ahead.
_EXACT_HOURS, _WEEK_HOURS = 24, 168
_WEATHER_HOURS = 12


@dataclass(frozen=True, eq=False)
class Forecast:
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
