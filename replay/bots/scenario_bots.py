"""The bots of a scenario. Each is given its own resource's data and nothing else."""

import random
from functools import partial

import numpy as np

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.coordinator import Coordinator
from clients.bots.generator import Generator
from clients.bots.load import Load
from clients.bots.location import Location
from clients.bots.plant_bot import PlantBot
from clients.bots.storage import Storage
from clients.bots.thermal import Thermal
from exchange.protocol.base.units import FloatArray
from replay.scenario.model import Scenario, ScenarioResource
from replay.scenario.profiles import HourlyMw
from replay.scenario.resource_tables import ARBITRAGEUR


def scenario_bots(scenario: Scenario, seed: int = 0) -> dict[str, Bot]:
    """The bots by participant: one for each resource, under its name, and the arbitrageur. A plant
    and the load that it supplies share one bot, under the plant's name."""
    resources = {x.name: x.in_weather(seed) for x in scenario.resources}
    locations = {name: _location(x, scenario) for name, x in resources.items()}
    own = {name: _bot(x, locations[name], scenario, seed) for name, x in resources.items()}
    bots: dict[str, Bot] = dict(own)
    for load in resources.values():
        if (name := load.participant) != load.name:
            own[load.name].resource = load.name
            contract = partial(_contract_mw, resources[name], load)
            bots[name] = Coordinator(
                own[name], locations[name], own[load.name], locations[load.name], contract
            )
            del bots[load.name]
    mw_per_usd = scenario.settings.bots.arbitrage_mw_per_usd
    if mw_per_usd != 0 and (len(scenario.grid.zones) > 1 or scenario.network is not None):
        bots[ARBITRAGEUR] = Arbitrageur(mw_per_usd)
    return bots


def _location(resource: ScenarioResource, scenario: Scenario) -> Location:
    """A plain load has no costs to hide, and its resting bid keeps an hour in its pre-open."""
    is_plain_load = resource.type == "load" and resource.store is None
    rests_curve = scenario.settings.bots.rest_curves or is_plain_load
    return Location(resource.zone, resource.bus_shares, rests_curve=rests_curve)


def _bot(resource: ScenarioResource, location: Location, scenario: Scenario, seed: int) -> PlantBot:
    rng, price = random.Random(f"{seed}:{resource.name}"), resource.curve[0][1]
    readiness_price, profile = scenario.settings.bots.readiness_price, resource.forecast
    if resource.store is not None:
        assert isinstance(resource.flow, HourlyMw)
        in_service = HourlyMw(1.0, "UTC", span=resource.flow.span)
        value = price if resource.type == "load" else None
        return Storage(
            location,
            resource.store,
            in_service,
            resource.expected_inflow_mw,
            value,
            readiness_price,
            rng=rng,
        )
    actuals = resource.actuals
    if resource.commitment is not None:
        return Thermal(
            location,
            resource.curve,
            resource.commitment,
            profile,
            actuals,
            readiness_price,
            rng=rng,
        )
    # Those who plan across hours need to see everyone's depth.
    shows_depth = scenario.couples_hours
    if resource.type == "load":
        return Load(
            location,
            profile,
            price,
            actuals,
            shows_depth=shows_depth,
            reads_depth=scenario.settings.bots.rest_curves,
        )
    # A renewable sells whatever is available, and curtails when the price falls below its cost.
    curve = resource.curve if resource.type == "generator" else [(np.inf, price)]
    return Generator(
        location, curve, profile, actuals, readiness_price, rng=rng, shows_depth=shows_depth
    )


def _contract_mw(
    plant: ScenarioResource, load: ScenarioResource, first_hour: int, hours: int
) -> FloatArray:
    return np.minimum(plant.forecast(first_hour, hours), load.forecast(first_hour, hours))
