"""Trains a policy for a battery, and tries it on days that it has not seen.

Usage: python examples/learn_battery.py [GENERATIONS]

The policy is linear in a few features, and the cross-entropy method searches for its weights.
`wepex bot examples/learn_battery.py` runs the saved policy against a live market.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import wepex

SCENARIO = Path(__file__).with_name("battery-town")
TRAINING, UNSEEN = ["2026-07-20", "2026-04-10"], ["2026-01-17", "2026-10-06", "2026-07-25"]
TRIED, KEPT, SAVED = 16, 4, "battery-policy.txt"


def act(weights, observation):
    prices, charge = observation[:18], observation[18]
    spread = prices.std() + 0.01
    features = [(prices[0] - prices.mean()) / spread, (prices[0] - prices[1]) / spread, charge, 1]
    return np.tanh([weights @ features])


class Trained(wepex.PolicyBot):
    def __init__(self, file=SAVED, zone="Town"):
        battery = wepex.Plant("Battery", zone, 10, storage_mwh=40, efficiency=0.85)
        super().__init__(partial(act, np.loadtxt(file)), battery)


def profit(policy, starts):
    """The mean over an episode from each of these days."""
    usd = 0.0
    for seed, start in enumerate(starts):
        env = wepex.gym_env(SCENARIO, "Battery", settings={"start": start})
        (observation, _), is_over = env.reset(seed=seed), False
        while not is_over:
            observation, reward, is_over, _, _ = env.step(policy(observation))
            usd += reward
    return usd / len(starts)


def train(generations):
    rng, mean, spread = np.random.default_rng(1), np.zeros(4), np.ones(4)
    with ProcessPoolExecutor() as pool:
        for generation in range(generations):
            tried = rng.normal(mean, spread, (TRIED, len(mean)))
            policies = [partial(act, weights) for weights in tried]
            usd = np.array(list(pool.map(partial(profit, starts=TRAINING), policies)))
            best = tried[np.argsort(usd)[-KEPT:]]
            mean, spread = best.mean(axis=0), best.std(axis=0) + 0.2
            print(f"Generation {generation + 1}: the best made ${usd.max():,.0f}", flush=True)
    return mean


if __name__ == "__main__":
    np.savetxt(SAVED, weights := train(int(sys.argv[1]) if sys.argv[1:] else 5))
    rng = np.random.default_rng(2)
    for name, policy in {
        "Doing nothing": lambda observation: [0],
        "Random play": lambda observation: rng.uniform(-1, 1, 1),
        "The trained policy": partial(act, weights),
    }.items():
        print(f"{name}, on unseen days: ${profit(policy, UNSEEN):,.0f}")
