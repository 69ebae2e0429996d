"""One run of a scenario, in which agents run some of its plants an hour at a time."""

import random
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from clients.bot import Bot
from clients.bots.policy import Observation, PolicyBot, lead_hours, read_action
from clients.stated_plant import Plant
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.names import hint
from exchange.protocol.base.units import KW_PER_MW
from replay.io.errors import InputError
from replay.scenario.model import Scenario, ScenarioResource
from replay.simulation.benchmark.closing_schedules import running_cost_usd
from replay.simulation.money import metered_mwh
from replay.simulation.simulation import Simulation


def plant_of(scenario: Scenario, name: str, seed: int = 0) -> Plant:
    """The resource as its owner knows it. Raises InputError if an agent cannot run it."""
    if (resource := scenario.by_name.get(name)) is None:
        raise InputError(f"there is no resource {name!r}; {hint(str(name), scenario.by_name)}")
    own, unit, store = resource.registration, resource.commitment, resource.store
    if own.is_load or (store and not store.is_battery):
        raise InputError(f"{name} is no generator, renewable or battery, so no agent can run it")
    if resource.must_run_mw or any(x.participant == name != x.name for x in scenario.resources):
        raise InputError(f"{name} must run or has a contract to keep to, so no agent can run it")
    plant = partial(
        Plant,
        name,
        own.zone,
        own.mw,
        bus=own.bus,
        available=partial(_mw, resource.in_weather(seed)),
    )
    if store:
        return plant(
            storage_mwh=store.capacity_mwh,
            efficiency=store.efficiency,
            charge_mw=store.charge_mw,
            initial_mwh=store.initial_mwh,
        )
    price = [*resource.curve[:-1], (own.mw, resource.curve[-1][1])]
    if unit is None:
        return plant(price=price)
    return plant(
        price=price,
        min_mw=unit.min_mw,
        no_load_cost=unit.no_load_cost,
        start_cost=unit.start_cost,
        min_up_hours=unit.up_hours,
        min_down_hours=unit.down_hours,
        ramp_mw_per_min=own.ramp_mw_per_min,
    )


def _mw(resource: ScenarioResource, hour: datetime) -> float:
    return float(resource.forecast(hour_number(hour), 1)[0])


class Episode:
    """A simulation in which each of `agents` takes the place of its resource's bot among the
    `others`. A step decides one hour and lasts until the next gate. The last runs to the end."""

    def __init__(
        self, scenario: Scenario, agents: list[str], others: Mapping[str, Bot], seed: int
    ) -> None:
        self._actions = dict.fromkeys(agents, 0.0)
        self._bots = {
            name: PolicyBot(partial(self._action, name), plant_of(scenario, name, seed))
            for name in agents
        }
        self.simulation = Simulation(scenario, {**others, **self._bots}, seed)
        self.steps_left = len(self.simulation.hours) - lead_hours(scenario.settings.market)
        self._scenario = scenario
        self._told = 0
        self._output_mw = {name: np.zeros(len(self.simulation.hours)) for name in agents}
        self._cost_usd = dict.fromkeys(agents, 0.0)
        # The first prices are only a guess, so the first decision waits for the opening rounds.
        self._play_to_gate()

    def observations(self) -> dict[str, Observation]:
        sessions = self.simulation.bot_sessions
        return {name: bot.observe(sessions[name].trader) for name, bot in self._bots.items()}

    def step(self, actions: Mapping[str, ArrayLike]) -> dict[str, float]:
        """Return each agent's profit from the hours that were settled meanwhile."""
        if self.steps_left <= 0:
            raise InputError("the episode is over; call reset")
        if missing := self._bots.keys() ^ actions.keys():
            raise InputError(f"each agent needs one action, which is not so for {min(missing)}")
        self._actions |= {name: read_action(action) for name, action in actions.items()}
        self._play_to_gate()
        if not self.steps_left:
            self._actions = dict.fromkeys(self._actions, 0.0)
            self.simulation.run()
        return self._profits()

    def _action(self, agent: str, observation: Observation) -> float:
        return self._actions[agent]

    def _play_to_gate(self) -> None:
        simulation, closed = self.simulation, len(self.simulation.closed)
        while len(simulation.closed) == closed:
            simulation.play_round(*next(simulation.rounds_left))
        self.steps_left -= 1

    def _profits(self) -> dict[str, float]:
        simulation, usd = self.simulation, dict.fromkeys(self._bots, 0.0)
        first, statements = simulation.hours.start, simulation.statements[self._told :]
        self._told = len(simulation.statements)
        for statement in (x for x in statements if x.participant in usd):
            name, i = statement.participant, hour_number(statement.hour) - first
            usd[name] += statement.total_usd
            if self._scenario.settings.market.real_time:
                self._output_mw[name][i] += metered_mwh(statement).get(name, 0.0)
            else:
                own = (x for x in simulation.schedules[i].injections if x.participant == name)
                self._output_mw[name][i] = sum(x.metered_kw for x in own) / KW_PER_MW
        for name, mw in self._output_mw.items():
            cost_usd = running_cost_usd(self._scenario.by_name[name], first, mw)
            usd[name] -= cost_usd - self._cost_usd[name]
            self._cost_usd[name] = cost_usd
        return usd


class Episodes:
    """The episodes of one environment. A seed repeats its episode, and all that follow unseeded."""

    def __init__(
        self, scenario: Scenario, agents: list[str], others: Callable[[int], Mapping[str, Bot]]
    ) -> None:
        if not agents or len(set(agents)) < len(agents):
            raise InputError("name each resource that an agent is to run, once")
        self.plants = {name: plant_of(scenario, name) for name in agents}
        self._scenario, self._others = scenario, others
        self._seeds = random.Random()
        self._current: Episode | None = None

    @property
    def current(self) -> Episode:
        if self._current is None:
            raise InputError("no episode has begun; call reset")
        return self._current

    def begin(self, seed: int | None) -> Episode:
        if seed is None:
            seed = int(self._seeds.random() * 2**31)
        else:
            self._seeds.seed(seed := int(seed))
        self._current = Episode(self._scenario, list(self.plants), self._others(seed), seed)
        return self._current
