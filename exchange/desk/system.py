"""All that the ISO's desk is told of the power system.

The only cost in it is `must_run_price`, which a scenario sets to the average cost of any plant that
is not must-take, since the operator may order any to run. It has an effect only in a market with
real time, where it prices an obligation for which no order gives a price.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import UNSET, Meta, Struct

from exchange.core.base.commands import Forecast, Requirements
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import FloatArray
from exchange.protocol.messages import Error
from exchange.protocol.operator_orders import Amend, Cancel, Order, Register, Rezone, Trip
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules, Share
from iso.grid import Grid
from iso.network.zones import Network


class GridSettings(Struct, frozen=True, kw_only=True):
    """How the ISO models losses, loop flow and security. The docs explain each setting."""

    base_mva: Annotated[float, Meta(gt=0, le=1_000_000)] = 100.0
    security: Literal["n-0", "n-1"] = "n-0"
    contingencies: Literal["all", "paths"] = "all"
    losses: Literal["none", "scaled", "marginal"] = "none"
    loss_model: Literal["ac", "dc"] = "ac"
    loop_flow: bool = False
    refresh_share: Share = 0.01

    @property
    def needs_reference_case(self) -> bool:
        return self.losses != "none" or self.loop_flow


@dataclass(frozen=True)
class PlannedOrder:
    """An order that is to be given at the time `announced`, or else from the start."""

    announced: datetime | None
    order: Order
    place: str

    def complaint(self, error: Error) -> str:
        return f"{self.place}, column {error.field}: {error.message}"

    def due(self, after: datetime | None, until: datetime, first_open: int) -> Order | None:
        """What is left of the order, if it is announced in this span, which None starts."""
        if self.announced is None:
            if after is not None:
                return None
        elif self.announced > until or (after is not None and self.announced <= after):
            return None
        order = self.order
        if isinstance(order, Trip) and order.time is UNSET and self.announced is not None:
            return msgspec.structs.replace(order, time=self.announced)
        if isinstance(order, Cancel | Rezone | Trip | Register) or order.hour is UNSET:
            return order
        if isinstance(order, Amend):
            return msgspec.structs.replace(order, hour=max(order.hour, hour_start(first_open)))
        left = range(max(order.span.start, first_open), order.span.stop)
        if not left:
            return None
        hours = UNSET if order.hours is UNSET else len(left)
        return msgspec.structs.replace(order, hour=hour_start(left.start), hours=hours)


@dataclass(frozen=True)
class ForecastResource:
    """A resource with the ISO's forecast of it.

    Given a first hour and a count, `profile` has the MW that a plant has available or that a load
    wants. A plant must make `must_run_mw`, or all that is available if that is less.
    `must_run_price` is its contract's price for such hourly MW, or NaN where it has none. A battery
    also registers its `charging` as a load.
    """

    registration: Resource
    profile: Callable[[int, int], FloatArray]
    must_run_mw: float = 0.0
    must_run_price: Callable[[FloatArray], FloatArray] = lambda mw: mw * np.nan
    charging: tuple[Resource, ...] = ()

    @property
    def name(self) -> str:
        return self.registration.name


@dataclass(frozen=True)
class SystemModel:
    """The grid as it is rated, the resources on it, and what the operator has planned.

    `required_mw` is by service market and hour, in place of the reserve rules. `price_rule_fault`
    says why a price rule cannot be used, if it cannot.
    """

    rules: Rules
    grid: Grid
    price_rule_fault: Callable[[str], str | None]
    network: Network | None = None
    grid_settings: GridSettings = field(default_factory=GridSettings)
    resources: tuple[ForecastResource, ...] = ()
    required_mw: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    orders: tuple[PlannedOrder, ...] = ()

    @cached_property
    def plants(self) -> list[ForecastResource]:
        return [x for x in self.resources if not x.registration.is_load]

    @cached_property
    def loads(self) -> list[ForecastResource]:
        return [x for x in self.resources if x.registration.is_load]

    @cached_property
    def by_name(self) -> dict[str, ForecastResource]:
        return {x.name: x for x in self.resources}

    @cached_property
    def _supplied(self) -> dict[tuple[str, str], str]:
        registered = (x.registration for x in self.resources)
        return {(x.participant, x.zone): x.name for x in registered if x.participant != x.name}

    def behind(self, participant: str, zone: str) -> str:
        """The name of the resource behind a position, which is as a rule the participant's."""
        return self._supplied.get((participant, zone), participant)

    def within(self, grid: Grid, registered: Mapping[str, Resource]) -> "SystemModel":
        """With only the resources whose zones and buses this grid has. One that it has no place for
        keeps any registration that it has already."""
        buses, placed = grid.zone_of_buses(), []
        for x in self.resources:
            needed = x.registration, self.by_name.get(x.registration.participant, x).registration
            if all(y.zone in grid.zones and y.buses.keys() <= buses.keys() for y in needed):
                placed.append(x)
            elif x.name in registered:
                placed.append(replace(x, registration=registered[x.name], charging=()))
        return replace(self, resources=tuple(placed))

    def requirements(self, hours: range) -> Requirements:
        mw = {name: list(map(x.get, hours)) for name, x in self.required_mw.items()}
        return Requirements(hour_start(hours.start), mw)

    def forecast(self, hours: range) -> Forecast:
        """The load forecast: the loads' profiles, summed by zone."""
        load_mw = {}
        for zone in self.grid.zones:
            if loads := [x for x in self.loads if x.registration.zone == zone]:
                total = np.sum([load.profile(hours.start, len(hours)) for load in loads], axis=0)
                load_mw[zone] = total.round(3).tolist()
        return Forecast(hour_start(hours.start), load_mw)
