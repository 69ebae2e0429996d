"""The fields that requests share, checked and converted to the market's integers."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import floor

import numpy as np

from exchange.core.base.window import Window
from exchange.protocol.base.hours import EPOCH, INTERVAL, LAST_HOUR, hour_name, hour_start
from exchange.protocol.base.names import RESERVED_MARK
from exchange.protocol.base.units import (
    CENTS_PER_USD,
    KW_PER_MW,
    MAX_PRICE,
    ROUNDING_NOISE,
    BoolArray,
    IntArray,
    float_array,
)
from exchange.protocol.messages import Refused
from exchange.protocol.rules import Rules

MAX_ID_LENGTH = 64


@dataclass(frozen=True, slots=True)
class Measure:
    """A numeric field's range and resolution, by which it is read as a whole number."""

    field: str
    code: str
    scale: int
    finest: str
    low: float
    high: float

    def one(self, value: float, place: str = "") -> int:
        if not self.low <= value <= self.high:
            reason = f"must be a number from {self.low:g} to {self.high:g}, not {value}"
            raise Refused(self.code, self.field + place, reason)
        whole = floor((scaled := value * self.scale) + 0.5)
        if abs(scaled - whole) > ROUNDING_NOISE:
            raise Refused(self.code, self.field + place, f"{value} is finer than {self.finest}")
        return whole

    def many(self, values: list[float], place: str = "") -> IntArray:
        given = float_array(values)
        # Far quicker than min and max on so few, and these too find a NaN.
        if self.low <= given.item(given.argmin()) and given.item(given.argmax()) <= self.high:
            whole = np.rint(scaled := given * float(self.scale))
            scaled -= whole
            if np.abs(scaled, scaled).item(scaled.argmax()) <= ROUNDING_NOISE:
                return whole.astype(np.int64)
        return np.array([self.one(value, f"{place}[{i}]") for i, value in enumerate(values)])

    def hourly(self, value: float | list[float], hours: int) -> IntArray | int:
        """One number for all the hours of a bid, or one for each."""
        if not isinstance(value, list):
            return self.one(value)
        if len(value) != hours:
            raise Refused(self.code, self.field, f"has {len(value)} hours; mw has {hours}")
        return self.many(value)


PRICE = Measure("price", "invalid_price", CENTS_PER_USD, "a cent", -MAX_PRICE, MAX_PRICE)


def megawatts(field: str, low: float, high: float) -> Measure:
    return Measure(field, "invalid_quantity", KW_PER_MW, "a kW", low, high)


def energy_price(field: str, rules: Rules) -> Measure:
    return replace(PRICE, field=field, low=rules.price_floor, high=rules.price_cap)


def capacity_price(field: str, rules: Rules) -> Measure:
    return replace(PRICE, field=field, low=0, high=rules.capacity_price_cap)


def check_id(request_id: str) -> None:
    if not 0 < len(request_id) <= MAX_ID_LENGTH:
        raise Refused("invalid_id", "id", f"an id has 1 to {MAX_ID_LENGTH} characters")
    if request_id.startswith(RESERVED_MARK):
        raise Refused(
            "invalid_id", "id", f"ids that start with {RESERVED_MARK} are for granted rights"
        )


def read_hour(start: datetime) -> int:
    if start.tzinfo is None:
        raise Refused("invalid_hour", "hour", "needs a time zone, as in 2026-07-23T00:00:00Z")
    since = start - EPOCH
    hour = 24 * since.days + since.seconds // 3600
    if since.seconds % 3600 or since.microseconds:
        raise Refused("invalid_hour", "hour", "must be the start of an hour in UTC")
    if hour > LAST_HOUR:
        raise Refused("invalid_hour", "hour", "is after the year 9000")
    return hour


def read_interval(start: datetime, field: str) -> int:
    if start.tzinfo is None:
        raise Refused("invalid_time", field, "needs a time zone, as in 2026-07-23T00:10:00Z")
    interval, past = divmod(start - EPOCH, INTERVAL)
    if past:
        raise Refused("invalid_time", field, "must be the start of a ten-minute interval")
    return interval


def unclosed_hour(start: datetime, window: Window) -> int:
    if (hour := read_hour(start)) < window.first:
        first = hour_name(hour_start(window.first))
        raise Refused("hour_closed", "hour", f"has closed; the first open hour is {first}")
    return hour


def open_hour(start: datetime, window: Window) -> int:
    if 0 <= (hour := read_hour(start)) - window.first < window.hours:
        return hour
    unclosed_hour(start, window)
    raise Refused("hour_not_open", "hour", f"is not open yet; {_last_open(window)}")


def strip_span(hour: int, length: int, field: str, window: Window) -> slice:
    start = hour - window.first
    if not length:
        raise Refused("invalid_quantity", field, "a strip needs at least one hour")
    if start + length > window.hours:
        reason = f"the strip reaches hours that are not open yet; {_last_open(window)}"
        raise Refused("hour_not_open", field, reason)
    return slice(start, start + length)


def check_zones_exist(missing: BoolArray, field: str, window: Window) -> None:
    if missing.any():
        when = hour_name(hour_start(window.first + int(missing.argmax())))
        raise Refused("unknown_zone", field, f"the grid at {when} has no such zone or route")


def _last_open(window: Window) -> str:
    return f"the last open hour is {hour_name(hour_start(window.first + window.hours - 1))}"
