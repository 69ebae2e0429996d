"""Checks a bid in full and converts it to integers, before anything in the market changes."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from msgspec import UNSET

from exchange.core.bids import NO_LIMIT, AnyBid, HourBid, Shape, StripBid
from exchange.core.legs import read_legs
from exchange.core.window import Window
from exchange.protocol.hours import EPOCH, HOUR, hour_name, hour_start
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Bid, Leg
from exchange.protocol.rules import Rules
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, MAX_PRICE, ROUNDING_NOISE, IntArray
from iso.grid import Grid

MAX_ID_LENGTH = 64


@dataclass(frozen=True, slots=True)
class _Measure:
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
        whole = round(value * self.scale)
        if abs(value * self.scale - whole) > ROUNDING_NOISE:
            raise Refused(self.code, self.field + place, f"{value} is finer than {self.finest}")
        return whole

    def many(self, values: list[float]) -> IntArray:
        given = np.array(values, dtype=np.float64)
        if self.low <= given.min() and given.max() <= self.high:
            given *= self.scale
            whole = np.rint(given)
            if np.abs(given - whole).max() <= ROUNDING_NOISE:
                return whole.astype(np.int64)
        return np.array([self.one(value, f"[{i}]") for i, value in enumerate(values)])


class Admission:
    def __init__(self, rules: Rules, grid: Grid, window: Window) -> None:
        self._grid = grid
        self._window = window
        self._shapes: dict[tuple[Leg, ...], Shape] = {}
        self._mw = _Measure("mw", "invalid_quantity", KW_PER_MW, "a kW", 0, rules.max_bid_mw)
        self._price = _Measure(
            "price", "invalid_price", CENTS_PER_USD, "a cent", -MAX_PRICE, MAX_PRICE
        )

    def read(self, participant: str, bid: Bid, arrival: int) -> AnyBid:
        if not 0 < len(bid.id) <= MAX_ID_LENGTH:
            raise Refused("invalid_id", "id", f"an id has 1 to {MAX_ID_LENGTH} characters")
        shape = self._shapes.get(bid.legs)
        if shape is None:
            shape = self._shapes[bid.legs] = read_legs(bid.legs, self._grid)
        hour = self._open_hour(bid.hour)
        mw, price = bid.mw, bid.price
        if price is UNSET and bid.kind == "gtc":
            raise Refused("invalid_price", "price", "a good-until-cancelled bid needs a price")
        if price is not UNSET and bid.kind == "market":
            raise Refused("invalid_price", "price", "a bid at the market takes no price")

        if isinstance(mw, list) or isinstance(price, list) or shape.route or bid.all_or_none:
            left_kw, most_cents = self._strip(bid, hour, shape.sign)
            live_kw = self._window.zeros()
            return StripBid(
                participant, bid.id, arrival, shape, bid.kind,
                left_kw, most_cents, live_kw, bid.all_or_none,
            )  # fmt: skip
        kw = self._mw.one(mw)
        if not kw:
            raise Refused("invalid_quantity", "mw", "must be more than zero")
        most = NO_LIMIT if price is UNSET else shape.sign * self._price.one(price)
        return HourBid(participant, bid.id, arrival, shape, bid.kind, hour, kw, most)

    def _open_hour(self, start: datetime) -> int:
        if start.tzinfo is None:
            raise Refused("invalid_hour", "hour", "needs a time zone, as in 2026-07-23T00:00:00Z")
        hour, past = divmod(start - EPOCH, HOUR)
        if past:
            raise Refused("invalid_hour", "hour", "must be the start of an hour in UTC")
        if hour < self._window.first:
            first = hour_name(hour_start(self._window.first))
            raise Refused("hour_closed", "hour", f"has closed; the first open hour is {first}")
        if hour >= self._window.first + self._window.hours:
            raise Refused("hour_not_open", "hour", f"is not open yet; {self._last_open()}")
        return hour

    def _strip(self, bid: Bid, hour: int, sign: int) -> tuple[IntArray, IntArray]:
        length = len(bid.mw) if isinstance(bid.mw, list) else 1
        start = hour - self._window.first
        if not length:
            raise Refused("invalid_quantity", "mw", "a strip needs at least one hour")
        if start + length > self._window.hours:
            reason = f"the strip reaches hours that are not open yet; {self._last_open()}"
            raise Refused("hour_not_open", "mw", reason)
        span = slice(start, start + length)

        left_kw = self._window.zeros()
        left_kw[span] = self._mw.many(bid.mw) if isinstance(bid.mw, list) else self._mw.one(bid.mw)
        if not np.count_nonzero(left_kw):
            raise Refused("invalid_quantity", "mw", "must be more than zero in some hour")

        most_cents = self._window.zeros()
        if bid.price is UNSET:
            most_cents[span] = NO_LIMIT
        elif not isinstance(bid.price, list):
            most_cents[span] = sign * self._price.one(bid.price)
        elif len(bid.price) == length:
            most_cents[span] = sign * self._price.many(bid.price)
        else:
            raise Refused("invalid_price", "price", f"has {len(bid.price)} hours; mw has {length}")
        return left_kw, most_cents

    def _last_open(self) -> str:
        last = hour_start(self._window.first + self._window.hours - 1)
        return f"the last open hour is {hour_name(last)}"
