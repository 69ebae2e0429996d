"""A scenario in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np
from msgspec.structs import asdict

from clients.bots.profile import Profile
from exchange.core.commands import Forecast, Setup
from exchange.core.price_rules import PriceRule
from exchange.protocol.hours import hour_start
from iso.grid import Grid
from iso.network import Network
from iso.reference import Site
from replay.scenario.order_table import PlannedOrder
from replay.scenario.settings import Settings

ResourceType = Literal["generator", "renewable", "load"]


@dataclass(frozen=True)
class Resource:
    """`curve` lists (up to MW, $/MWh): a plant's costs, or what a load's energy is worth to it.
    `profile` gives the MW that a plant has available, or that a load wants. `bus_shares` says where
    on the network it is, and is empty if that is not known. A plant must make `must_run_mw`, or
    all that is available if that is less; for a must-take plant it is infinite."""

    name: str
    type: ResourceType
    zone: str
    curve: tuple[tuple[float, float], ...]
    profile: Profile
    capacity_mw: float
    owner: str
    bus_shares: Mapping[str, float]
    must_run_mw: float

    @property
    def bus(self) -> str | None:
        return next(iter(self.bus_shares)) if len(self.bus_shares) == 1 else None


@dataclass(frozen=True)
class Scenario:
    """`grid` has the paths as rated, before any outage, contingency or loop flow."""

    settings: Settings
    grid: Grid
    resources: tuple[Resource, ...]
    price_rule: PriceRule | None = None
    network: Network | None = None
    orders: tuple[PlannedOrder, ...] = ()

    @cached_property
    def plants(self) -> list[Resource]:
        return [resource for resource in self.resources if resource.type != "load"]

    def setup(self, time: datetime, seed: int) -> Setup:
        sites = {plant.name: Site(plant.zone, plant.bus) for plant in self.plants}
        return Setup(self.settings.market, self.grid, time, seed, sites, asdict(self.settings.grid))

    def forecast(self, first_hour: int, hours: int) -> Forecast:
        """The ISO's load forecast: the loads' own profiles, summed by zone."""
        load_mw = {}
        for zone in self.grid.zones:
            loads = [r for r in self.resources if r.type == "load" and r.zone == zone]
            if loads:
                total = np.sum([load.profile(first_hour, hours) for load in loads], axis=0)
                load_mw[zone] = total.round(3).tolist()
        return Forecast(hour_start(first_hour), load_mw)
