"""A scenario in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from msgspec.structs import asdict

from clients.bots.profile import Actuals, Profile
from clients.bots.storage import charging_name
from clients.planning.commitment import Commitment
from clients.planning.store import Store
from exchange.core.base.commands import Forecast, Requirements, Setup
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import FloatArray
from exchange.protocol.resources import Resource as Registration
from exchange.protocol.resources import ResourceKind
from iso.grid import Grid
from iso.network.zones import Network
from replay.scenario.folder import Folder
from replay.scenario.order_table import PlannedOrder
from replay.scenario.plugins import PriceRules
from replay.scenario.service_tables import Services
from replay.scenario.settings import Settings


@dataclass(frozen=True)
class Resource:
    """`registration` is what the ISO is told. `curve` lists (up to MW, $/MWh): a plant's costs, or
    what a load's energy is worth to it. `profile` gives the MW that a plant has available or that a
    load wants, and `actuals` how that turns out. A plant must make `must_run_mw`, or all that is
    available if that is less; for a must-take plant it is infinite.

    `forecast` is the profile as its owner sees it from afar. `flow` is a hydro plant's inflow, or
    what a flexible load needs."""

    registration: Registration
    curve: tuple[tuple[float, float], ...]
    profile: Profile
    actuals: Actuals
    owner: str
    must_run_mw: float
    forecast: Profile
    flow: Profile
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
        place = own.zone, self.store.charge_mw, own.participant, own.buses
        return [own, Registration(charging_name(own.name), "load", *place, energy_limited=True)]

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
        """Empty if it is not known where on the network it is."""
        return self.registration.buses

    @property
    def bus(self) -> str | None:
        return self.registration.bus

    def zone_shares(self, zone_of: Mapping[str, str]) -> list[tuple[str, float]]:
        """A zone comes once for each of its buses there."""
        shares = [(zone_of[bus], share) for bus, share in self.bus_shares.items()]
        return shares or [(self.zone, 1.0)]

    def block_mw(self, mw: FloatArray) -> FloatArray:
        """Split hourly MW over the blocks, cheapest first; shape (blocks, hours)."""
        ends = np.array([0.0, *(up_to for up_to, _ in self.curve)])
        blocks: FloatArray = np.diff(np.minimum(ends[:, None], mw), axis=0)
        return blocks

    def cost_usd(self, mw: FloatArray) -> FloatArray:
        """By hour, without starts. A schedule under the minimum load costs as much as that."""
        unit = self.commitment or Commitment(0.0)
        blocks_mw = self.block_mw(np.where(mw > 0, mw.clip(unit.min_mw), 0))
        usd: FloatArray = np.array([price for _, price in self.curve]) @ blocks_mw
        return usd + np.where(mw > 0, unit.no_load_cost, 0.0)

    def inflow_mw(self, first_hour: int, hours: int) -> FloatArray:
        """Into its store."""
        return self.flow(first_hour, hours) * (-1 if self.type == "load" else 1)

    def steady_mw(self, first_hour: int, hours: int) -> FloatArray:
        """Its profile for a study of single hours, in which a store just passes its flow on."""
        mw = self.profile(first_hour, hours)
        return mw if self.store is None else np.minimum(mw, self.flow(first_hour, hours))

    def average_cost(self, mw: FloatArray) -> FloatArray:
        """NaN for no output."""
        return self.cost_usd(mw) / np.where(mw > 0, mw, np.nan)


@dataclass(frozen=True)
class Scenario:
    """`grid` has the paths as rated, before any outage, contingency or loop flow."""

    settings: Settings
    grid: Grid
    resources: tuple[Resource, ...]
    services: Services
    price_rules: PriceRules
    network: Network | None = None
    orders: tuple[PlannedOrder, ...] = ()
    folder: Folder | None = None

    @cached_property
    def plants(self) -> list[Resource]:
        return [resource for resource in self.resources if resource.type != "load"]

    @cached_property
    def by_name(self) -> dict[str, Resource]:
        return {resource.name: resource for resource in self.resources}

    @cached_property
    def couples_hours(self) -> bool:
        """Whether what some resource does in one hour limits it in another."""
        return any(x.commitment or x.store for x in self.resources)

    @cached_property
    def _supplied(self) -> dict[tuple[str, str], str]:
        return {(x.participant, x.zone): x.name for x in self.resources if x.participant != x.name}

    def behind(self, participant: str, zone: str) -> str:
        """The name of the resource behind a position, which is as a rule the participant's."""
        return self._supplied.get((participant, zone), participant)

    def within(self, grid: Grid, registered: Mapping[str, Registration]) -> "Scenario":
        """With only the resources whose zones and buses this grid has. One that it has no place for
        keeps any registration that it has already."""
        buses = grid.zone_of_buses()

        def fits(x: Resource) -> bool:
            return x.zone in grid.zones and x.bus_shares.keys() <= buses.keys()

        if all(map(fits, self.resources)):
            return self
        placed = (
            x
            if fits(x) and fits(self.by_name[x.participant])
            else replace(x, registration=registered[x.name])
            if x.name in registered
            else None
            for x in self.resources
        )
        return replace(self, resources=tuple(filter(None, placed)))

    def setup(self, time: datetime, seed: int) -> Setup:
        terms = time, seed, self.services.markets, asdict(self.settings.grid)
        return Setup(self.settings.market, self.grid, *terms)

    def requirements(self, hours: range) -> Requirements:
        mw = {name: list(map(x.get, hours)) for name, x in self.services.required_mw.items()}
        return Requirements(hour_start(hours.start), mw)

    def forecast(self, first_hour: int, hours: int) -> Forecast:
        """The ISO's load forecast: the loads' own profiles, summed by zone."""
        load_mw = {}
        for zone in self.grid.zones:
            loads = [r for r in self.resources if r.type == "load" and r.zone == zone]
            if loads:
                total = np.sum([load.profile(first_hour, hours) for load in loads], axis=0)
                load_mw[zone] = total.round(3).tolist()
        return Forecast(hour_start(first_hour), load_mw)
