"""A scenario in memory."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from clients.bots.profile import Profile
from exchange.core.commands import Forecast, Setup
from exchange.core.price_rules import PriceRule
from exchange.protocol.hours import hour_start
from iso.grid import Grid
from replay.scenario.settings import Settings

ResourceType = Literal["generator", "renewable", "load"]


@dataclass(frozen=True)
class Resource:
    """`curve` lists (up to MW, $/MWh): a plant's costs, or what a load's energy is worth to it.
    `profile` gives the MW that a plant has available, or that a load wants."""

    name: str
    type: ResourceType
    zone: str
    curve: tuple[tuple[float, float], ...]
    profile: Profile


@dataclass(frozen=True)
class Scenario:
    settings: Settings
    grid: Grid
    resources: tuple[Resource, ...]
    price_rule: PriceRule | None = None

    def setup(self, time: datetime, seed: int) -> Setup:
        return Setup(self.settings.market, self.grid, time, seed)

    def forecast(self, first_hour: int, hours: int) -> Forecast:
        """The ISO's load forecast: the loads' own profiles, summed by zone."""
        load_mw = {}
        for zone in self.grid.zones:
            loads = [r for r in self.resources if r.type == "load" and r.zone == zone]
            if loads:
                total = np.sum([load.profile(first_hour, hours) for load in loads], axis=0)
                load_mw[zone] = total.round(3).tolist()
        return Forecast(hour_start(first_hour), load_mw)
