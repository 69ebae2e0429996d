"""What a trader can see of one of its registered resources, and do with it."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Protocol

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace
from numpy.typing import ArrayLike

from clients.arguments import moment, strip
from clients.portfolio import ResourceState, Ticket
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from exchange.protocol.real_time import Instruction, ResourceSchedule, Stored
from exchange.protocol.requests import Leg, Service, Side, Step
from exchange.protocol.resource_requests import (
    Block,
    Declaration,
    Reading,
    Readings,
    ResourceRequest,
    StandingOffer,
    StateOfCharge,
    Supplemental,
    Telemetry,
)
from exchange.protocol.resources import Resource
from exchange.protocol.services import SYSTEM, ServiceName

# Sends the request that its argument makes from a new id.
Send = Callable[[Callable[[str], ResourceRequest]], Ticket]


class Bidder(Protocol):
    """The part of a `Trader` through which its facilities bid."""

    market: MarketView

    def bid(
        self,
        legs: Sequence[Leg],
        mw: ArrayLike,
        hour: datetime | None,
        *,
        limit: ArrayLike | None,
        at_market: bool,
        all_or_none: bool = ...,
        curve: float | Sequence[Step] | None = ...,
    ) -> Ticket: ...

    def keep_bidding(
        self, legs: Sequence[Leg], mw: ArrayLike, dispatch_price: float | None = ...
    ) -> None: ...


class Facility:
    """A registered resource, as its owner trades and operates it. MW are generation for a plant and
    consumption for a load. Arrays span the open hours."""

    def __init__(self, trader: Bidder, state: ResourceState, send: Send) -> None:
        self.name = state.resource.name
        self._trader = trader
        self._state = state
        self._send = send

    @property
    def resource(self) -> Resource:
        return self._state.resource

    @property
    def must_run_mw(self) -> FloatArray:
        return self._state.must_run_kw / KW_PER_MW

    @property
    def schedules(self) -> dict[datetime, ResourceSchedule]:
        """The final schedules by hour, from the last one delivered to the last one closed."""
        return dict(self._state.schedules)

    def instruction(self, time: datetime) -> Instruction | None:
        """The instruction for the interval that starts then. With none, the schedule holds."""
        return self._state.instructions.get(time)

    @property
    def is_tripped(self) -> bool:
        """For the built-in bots: whether any trip is known, even a past or a planned one."""
        return bool(self._state.trips)

    def is_out(self, start: datetime, count: int, length: timedelta = HOUR) -> BoolArray:
        """For each of `count` periods from `start`, whether a trip touches it."""
        out = np.zeros(count, dtype=np.bool_)
        for trip in self._state.trips.values():
            if trip.until != trip.time:
                stop = count if trip.until is None else max(-((start - trip.until) // length), 0)
                out[max((trip.time - start) // length, 0) : stop] = True
        return out

    def sold_mw(self, service: ServiceName, *, self_provided: bool = False) -> FloatArray:
        return self._state.sold_kw[service, self_provided] / KW_PER_MW

    def region(self, service: ServiceName) -> str | None:
        """Where it would sell this service; None if the ISO buys none there."""
        markets = self._trader.market.services
        return next((x.region for x in markets if x.serves(service, self.resource.zone)), None)

    def sell(
        self,
        service: ServiceName,
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        curve: float | Sequence[Step] | None = None,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        all_or_none: bool = False,
        self_provided: bool = False,
    ) -> Ticket:
        """`curve` is the real-time price at which all of it is dispatched, or a list of steps."""
        legs = [self._leg("sell", service, self_provided)]
        return self._trader.bid(
            legs, mw, hour, limit=limit, at_market=at_market, all_or_none=all_or_none, curve=curve
        )

    def buy_back(
        self,
        service: ServiceName,
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        self_provided: bool = False,
    ) -> Ticket:
        legs = [self._leg("buy", service, self_provided)]
        return self._trader.bid(legs, mw, hour, limit=limit, at_market=at_market)

    def provide(
        self, service: ServiceName, mw: ArrayLike, dispatch_price: float | None = None
    ) -> None:
        """Bid the difference between this and what it has sold. Call it every round."""
        missing_mw = self._trader.market.over_open_hours(mw) - self.sold_mw(service)
        sale = self._leg("sell", service)
        self._trader.keep_bidding([sale], missing_mw, dispatch_price)
        self._trader.keep_bidding([replace(sale, side="buy")], -missing_mw)

    def stand_by(
        self, service: ServiceName, mw: float, price: float, dispatch_price: float | None = None
    ) -> Ticket:
        """Leave a standing offer for the backstop. 0 MW withdraws it."""
        mw, price = float(mw), float(price)
        dispatch = UNSET if dispatch_price is None else float(dispatch_price)
        return self._send(lambda id: StandingOffer(id, self.name, service, mw, price, dispatch))

    def declare(
        self,
        available_mw: ArrayLike | None = None,
        hour: datetime | None = None,
        *,
        planned_mw: ArrayLike | None = None,
    ) -> Ticket:
        def given(mw: ArrayLike | None, field: str) -> list[float] | UnsetType:
            return UNSET if mw is None else strip(mw, field)

        start = moment(self._trader.market.first_hour if hour is None else hour)
        available, planned = given(available_mw, "available_mw"), given(planned_mw, "planned_mw")
        return self._send(lambda id: Declaration(id, self.name, start, available, planned))

    @property
    def stored(self) -> Stored | None:
        """The last that was given to `keep_stored`, on this connection or an earlier one."""
        return self._state.stored

    def keep_stored(self, hour: datetime, mwh: float) -> Ticket:
        """Have the exchange remember what is in the resource's store as `hour` starts."""
        stored = self._state.stored = Stored(moment(hour), float(mwh))
        return self._send(lambda id: StateOfCharge(id, self.name, stored.hour, stored.mwh))

    def supplement(
        self,
        hour: datetime,
        inc: Iterable[tuple[float, float]] = (),
        dec: Iterable[tuple[float, float]] = (),
    ) -> Ticket:
        """Offer (MW, price) blocks of more and of less supply than the hour's final schedule."""
        up, down = ([Block(float(mw), float(price)) for mw, price in x] for x in (inc, dec))
        return self._send(lambda id: Supplemental(id, self.name, moment(hour), up, down))

    def telemeter(self, time: datetime, mw: ArrayLike) -> Ticket:
        """What it can generate, or would consume, in each ten minutes from `time`."""
        start, values = moment(time, "time"), strip(mw, "mw")
        return self._send(lambda id: Telemetry(id, self.name, start, values))

    def meter(self, time: datetime, mw: ArrayLike) -> Ticket:
        """Its meter readings for each ten minutes from `time`."""
        reading = Reading(self.name, moment(time, "time"), strip(mw, "mw"))
        return self._send(lambda id: Readings(id, [reading]))

    def _leg(self, side: Side, service: ServiceName, self_provided: bool = False) -> Service:
        # Where it has no market, the exchange refuses the bid and says why.
        return Service(side, service, self.name, self.region(service) or SYSTEM, self_provided)
