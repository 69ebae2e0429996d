"""A resource's own hourly MW, lined up with the open hours."""

from collections.abc import Callable
from datetime import datetime

from clients.view import MarketView
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_number
from exchange.protocol.base.units import FloatArray

# Given a first hour's number and a count, the MW in each of those hours.
Profile = Callable[[int, int], FloatArray]
# Given an hour's number, the MW in each of its intervals as they turn out.
Actuals = Callable[[int], FloatArray]


def as_forecast(profile: Profile) -> Actuals:
    return lambda hour: profile(hour, 1).repeat(INTERVALS_PER_HOUR)


class Outlook:
    """Looks the profile up again only when the open hours have moved on."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._last: tuple[datetime, FloatArray] | None = None

    def mw(self, market: MarketView) -> FloatArray:
        if self._last is None or self._last[0] != market.first_hour:
            values = self._profile(hour_number(market.first_hour), market.rules.horizon_hours)
            self._last = market.first_hour, values
        return self._last[1]
