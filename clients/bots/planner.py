"""The built-in bots of plants and batteries, for a plant that a user describes."""

import random
from collections.abc import Sequence

from clients.bot import Bot
from clients.bots.generator import Generator
from clients.bots.location import Location
from clients.bots.plant_bot import PlantBot
from clients.bots.storage import Storage
from clients.bots.thermal import Thermal
from clients.plant import no_flow
from clients.stated_plant import Plant
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.messages import Error, Notice
from exchange.protocol.real_time import Dispatched


class Planner(Bot):
    """A bot that runs a `plant` as the built-in bots run a scenario's. Unless it `rests_curve` in
    the public depth, it bids only at the posted price. `seed` decides when it takes its turns."""

    def __init__(self, plant: Plant, *, rests_curve: bool = True, seed: int = 0) -> None:
        self.plant = plant
        self._rests_curve = rests_curve
        self._seed = seed
        self._running: tuple[Trader, PlantBot] | None = None

    def running_costs(self, market: MarketView) -> Sequence[Plant]:
        return [self.plant]

    def on_round(self, trader: Trader) -> None:
        self._bot(trader).on_round(trader)

    def on_notice(self, trader: Trader, notice: Notice) -> None:
        self._bot(trader).on_notice(trader, notice)

    def on_dispatch(self, trader: Trader, dispatched: Dispatched) -> None:
        self._bot(trader).on_dispatch(trader, dispatched)

    def on_error(self, trader: Trader, error: Error) -> None:
        self._bot(trader).on_error(trader, error)

    def _bot(self, trader: Trader) -> PlantBot:
        """A new one for each market, so that one planner can be run many times."""
        if self._running is None or self._running[0] is not trader:
            buses = self.plant.resources[0].buses
            location = Location(self.plant.zone, buses, rests_curve=self._rests_curve)
            self._running = trader, self._new_bot(location)
            self._running[1].resource = self.plant.name
        return self._running[1]

    def _new_bot(self, location: Location) -> PlantBot:
        plant, rng = self.plant, random.Random(f"{self._seed}:{self.plant.name}")
        available = plant.available_mw
        if store := plant.store:
            return Storage(location, store, lambda *x: available(*x) / plant.mw, no_flow, rng=rng)
        if unit := plant.commitment:
            return Thermal(location, plant.curve, unit, available, rng=rng)
        return Generator(location, plant.curve, available, rng=rng, shows_depth=True)
