"""The episodes behind the interfaces of Gymnasium and PettingZoo."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from clients.bots.policy import MOST_OBSERVED, OBSERVED_VALUES, Observation
from replay.learning.episode import Episodes

Info = dict[str, Any]


def _observations() -> Space[Any]:
    return Box(-MOST_OBSERVED, MOST_OBSERVED, (OBSERVED_VALUES,), np.float32)


def _actions() -> Space[Any]:
    return Box(-1, 1, (1,), np.float32)


class PlantEnv(gymnasium.Env[Observation, ArrayLike]):
    """Gymnasium's environment for one agent, which runs `plant`."""

    def __init__(self, episodes: Episodes) -> None:
        [(self._agent, self.plant)] = episodes.plants.items()
        self.observation_space, self.action_space = _observations(), _actions()
        self._episodes = episodes

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        super().reset(seed=seed)
        return self._episodes.begin(seed).observations()[self._agent], {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        episode = self._episodes.current
        usd = episode.step({self._agent: action})[self._agent]
        return episode.observations()[self._agent], usd, not episode.steps_left, False, {}


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """PettingZoo's parallel environment, with an agent for each of `plants`."""

    metadata = {"name": "wepex_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, episodes: Episodes) -> None:
        self.plants = episodes.plants
        self.possible_agents, self.agents = list(self.plants), list[str]()
        self.observation_spaces = {name: _observations() for name in self.plants}
        self.action_spaces = {name: _actions() for name in self.plants}
        self._episodes = episodes

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        self.agents = list(self.plants)
        return self._episodes.begin(seed).observations(), {name: {} for name in self.plants}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        episode = self._episodes.current
        usd = episode.step(actions)
        is_over = not episode.steps_left
        self.agents = [] if is_over else self.agents
        ends = (dict.fromkeys(self.plants, x) for x in (is_over, False))
        return episode.observations(), usd, *ends, {name: {} for name in self.plants}
