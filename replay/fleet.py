"""The bots of a scenario. Each is given its own resource's data and nothing else."""

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.generator import Generator
from clients.bots.load import Load
from clients.bots.location import Location
from clients.bots.renewable import Renewable
from replay.scenario.model import Resource, Scenario
from replay.scenario.resource_tables import ARBITRAGEUR


def scenario_bots(scenario: Scenario, seed: int = 0) -> dict[str, Bot]:
    """By participant: one for each resource, under the resource's name, and the arbitrageur."""
    readiness_price = scenario.settings.bots.readiness_price
    bots = {resource.name: _bot(resource, readiness_price) for resource in scenario.resources}
    mw_per_usd = scenario.settings.bots.arbitrage_mw_per_usd
    if mw_per_usd and (len(scenario.grid.zones) > 1 or scenario.network is not None):
        bots[ARBITRAGEUR] = Arbitrageur(mw_per_usd)
    return bots


def _bot(resource: Resource, readiness_price: float) -> Bot:
    location = Location(resource.zone, resource.bus_shares)
    if resource.type == "generator":
        return Generator(
            location, resource.curve, resource.profile, resource.actuals, readiness_price
        )
    [(_, price)] = resource.curve
    if resource.type == "renewable":
        return Renewable(location, resource.profile, price, resource.actuals, readiness_price)
    return Load(location, resource.profile, price, resource.actuals)


def add_bot(bots: dict[str, Bot], bot: Bot) -> str:
    """Add a user's bot under its class's name, numbered if that is taken; return the name."""
    name = wanted = type(bot).__name__
    number = 1
    while name in bots:
        number += 1
        name = f"{wanted} {number}"
    bots[name] = bot
    return name
