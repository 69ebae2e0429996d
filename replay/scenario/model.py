"""A scenario in memory."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import asdict

from clients.plant import Actuals, Commitment, Profile, Store, charging_name
from exchange.core.base.commands import Setup
from exchange.desk.system import ForecastResource, PlannedOrder, SystemModel
from exchange.protocol.base.units import FloatArray
from exchange.protocol.resources import Resource as Registration
from exchange.protocol.resources import ResourceKind
from iso.grid import Grid
from iso.network.zones import Network
from replay.scenario.folder import Folder
from replay.scenario.plugins import PriceRules
from replay.scenario.profiles import ActualMw, NoisyForecast
from replay.scenario.service_tables import Services
from replay.scenario.settings import Settings


@dataclass(frozen=True)
class ScenarioResource:
    """A plant or a load, with its private data. `registration` is what the ISO is told. `curve`
    lists (up to MW, $/MWh): a plant's costs, or what a load's energy is worth to it. `profile`
    gives the MW that a plant has available or that a load wants, and `actuals` how that turns out.
    A plant must make `must_run_mw` (infinite if must-take), or all it has if less.

    `forecast` is the profile as its owner sees it days ahead. `flow` is a hydro plant's inflow, or
    what a flexible load needs, and `flow_forecast` is that as its owner sees it."""

    registration: Registration
    curve: tuple[tuple[float, float], ...]
    profile: Profile
    actuals: Actuals
    owner: str
    must_run_mw: float
    forecast: Profile
    flow: Profile
    flow_forecast: Profile
    commitment: Commitment | None = None
    store: Store | None = None

    @property
    def participant(self) -> str:
        return self.registration.participant

    @property
    def registrations(self) -> list[Registration]:
        own = self.registration
        if self.store is None or not self.store.is_battery:
            return [own]
        name, mw = charging_name(own.name), self.store.charge_mw
        load = Registration(
            name, "load", own.zone, mw, own.participant, own.buses, energy_limited=True
        )
        return [own, load]

    @property
    def name(self) -> str:
        return self.registration.name

    @property
    def type(self) -> ResourceKind:
        return self.registration.kind

    @property
    def zone(self) -> str:
        return self.registration.zone

    @property
    def bus_shares(self) -> Mapping[str, float]:
        """Its share at each bus; empty if its place on the network is not known."""
        return self.registration.buses

    @property
    def bus(self) -> str | None:
        return self.registration.bus

    def zone_shares(self, zone_of: Mapping[str, str]) -> list[tuple[str, float]]:
        """The zone and the share of each of its buses, so a zone may come more than once."""
        shares = [(zone_of[bus], share) for bus, share in self.bus_shares.items()]
        return shares or [(self.zone, 1.0)]

    def block_mw(self, mw: FloatArray) -> FloatArray:
        """Split hourly MW over the blocks, cheapest first; shape (blocks, hours)."""
        ends = np.array([0.0, *(up_to for up_to, _ in self.curve)])
        blocks: FloatArray = np.diff(np.minimum(ends[:, None], mw), axis=0)
        return blocks

    def cost_usd(self, mw: FloatArray) -> FloatArray:
        """Its hourly cost, without starts. Output under the minimum load costs as much as that."""
        unit = self.commitment or Commitment(0.0)
        blocks_mw = self.block_mw(np.where(mw > 0, mw.clip(unit.min_mw), 0))
        usd: FloatArray = np.array([price for _, price in self.curve]) @ blocks_mw
        return usd + np.where(mw > 0, unit.no_load_cost, 0.0)

    def inflow_mw(self, first_hour: int, hours: int) -> FloatArray:
        """The MW that flow into its store, which are negative for a flexible load."""
        return self.flow(first_hour, hours) * (-1 if self.type == "load" else 1)

    def expected_inflow_mw(self, first_hour: int, hours: int) -> FloatArray:
        return self.flow_forecast(first_hour, hours) * (-1 if self.type == "load" else 1)

    def in_weather(self, seed: int) -> "ScenarioResource":
        """The same resource with this seed's forecast errors. A live market's seed is zero."""

        def drawn(series: Any) -> Any:
            is_drawn = seed and isinstance(series, ActualMw | NoisyForecast)
            return replace(series, weather=f"#{seed}") if is_drawn else series

        names = "actuals", "forecast", "flow_forecast"
        return replace(self, **{name: drawn(getattr(self, name)) for name in names})

    def steady_mw(self, first_hour: int, hours: int) -> FloatArray:
        """Its profile for a study of single hours, in which a store just passes its flow on."""
        mw = self.profile(first_hour, hours)
        return mw if self.store is None else np.minimum(mw, self.flow(first_hour, hours))

    def average_cost(self, mw: FloatArray) -> FloatArray:
        """Its cost in $/MWh at each output, or NaN for no output."""
        return self.cost_usd(mw) / np.where(mw > 0, mw, np.nan)

    def as_the_iso_knows_it(self) -> ForecastResource:
        """Unless it is must-take, a plant's must-run contract is at its average cost."""
        own, *charging = self.registrations
        known = ForecastResource(own, self.profile, self.must_run_mw, charging=tuple(charging))
        is_must_take = math.isinf(self.must_run_mw)
        return known if is_must_take else replace(known, must_run_price=self.average_cost)


@dataclass(frozen=True)
class Scenario:
    """A loaded scenario. `grid` has the paths as rated, before outages, N-1 or loop flow."""

    settings: Settings
    grid: Grid
    resources: tuple[ScenarioResource, ...]
    services: Services
    price_rules: PriceRules
    network: Network | None = None
    orders: tuple[PlannedOrder, ...] = ()
    folder: Folder | None = None

    @cached_property
    def plants(self) -> list[ScenarioResource]:
        return [resource for resource in self.resources if resource.type != "load"]

    @cached_property
    def by_name(self) -> dict[str, ScenarioResource]:
        return {resource.name: resource for resource in self.resources}

    @cached_property
    def couples_hours(self) -> bool:
        """Whether what some resource does in one hour limits it in another."""
        return any(x.commitment or x.store for x in self.resources)

    @cached_property
    def system(self) -> SystemModel:
        """What the ISO is told of the scenario."""
        return SystemModel(
            rules=self.settings.market,
            grid=self.grid,
            price_rule_fault=self.price_rules.fault,
            network=self.network,
            grid_settings=self.settings.grid,
            resources=tuple(x.as_the_iso_knows_it() for x in self.resources),
            required_mw=self.services.required_mw,
            orders=self.orders,
        )

    def market_seed(self, seed: int) -> int:
        """The seed of a simulated market's draws. A bot could guess the run's own seed, so the
        private costs go into it too."""
        costs = [[price for _, price in x.curve] for x in self.resources]
        return int.from_bytes(hashlib.shake_128(f"{seed}:{costs}".encode()).digest(7))

    def setup(self, time: datetime, seed: int) -> Setup:
        rules, grid_settings = self.settings.market, asdict(self.settings.grid)
        return Setup(rules, self.grid, time, seed, self.services.markets, grid_settings)
