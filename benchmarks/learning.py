"""Measures the speed of a learning environment, for docs/guides/learning.md.

Usage: python benchmarks/learning.py
"""

import time
from statistics import median

from efficiency import EXAMPLES

import wepex


def measure(scenario: wepex.Scenario, resource: str) -> None:
    env, rates = wepex.gym_env(scenario, resource), []
    env.action_space.seed(1)
    for seed in range(7):
        started, is_over, steps = time.perf_counter(), False, 0
        env.reset(seed=seed)
        while not is_over:
            is_over, steps = env.step(env.action_space.sample())[2], steps + 1
        seconds = time.perf_counter() - started
        rates.append((env._episodes.current.simulation.market.rounds / seconds, steps / seconds))
    rounds, steps = map(median, zip(*rates, strict=True))
    print(f"{resource}: {rounds:,.0f} rounds and {steps:,.0f} steps a second, with the resets")


if __name__ == "__main__":
    town = wepex.Scenario.load(EXAMPLES / "battery-town")
    measure(town, "Battery")
    # With no store, no bot reads the depth.
    town.tables["resources"] = town.tables["resources"].drop("Battery")
    measure(town, "Wind")
