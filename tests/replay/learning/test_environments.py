import asyncio
import random
from functools import partial

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import wepex
from clients.bots.policy import LEAD_HOURS
from examples import learn_battery
from tests.support.scenarios import ROOT
from tests.support.servers import client, end_round, running
from wepex import InputError, Plant, PolicyBot

TOWN = ROOT / "examples/battery-town"
SHORT = {"days": 1}


def play(env, policy, seed=1):
    (observation, _), is_over, steps = env.reset(seed=seed), False, []
    while not is_over:
        observation, reward, is_over, _, _ = env.step(policy(observation))
        steps.append((observation.tolist(), reward))
    return steps


def at_random(seed):
    rng = random.Random(seed)
    return lambda observation: [rng.uniform(-1.5, 1.5)]


def test_gymnasiums_own_check_passes():
    check_env(wepex.gym_env(TOWN, "Battery", settings=SHORT), skip_render_check=True)


def test_pettingzoos_own_checks_pass():
    new = partial(wepex.parallel_env, TOWN, ["Battery", "Wind"], settings=SHORT)
    parallel_api_test(new())
    parallel_seed_test(new)


def test_a_seed_repeats_its_episode_and_another_does_not():
    env = wepex.gym_env(TOWN, "Battery", settings=SHORT)
    first, again, other = (play(env, at_random(1), seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("scenario", "resource", "settings"),
    [
        (TOWN, "Battery", {}),
        (TOWN, "Battery", {"real_time": True}),
        (TOWN, "Wind", {}),
        (ROOT / "examples/slow-unit", "Slow", {"days": 2}),
    ],
)
def test_any_play_can_be_run_and_its_rewards_are_its_profit(scenario, resource, settings):
    env = wepex.gym_env(scenario, resource, settings=SHORT | settings)
    usd = sum(reward for _, reward in play(env, at_random(3)))
    episode = env._episodes.current
    figures = wepex.SimulationResult(episode.simulation, benchmark=False)
    assert usd == pytest.approx(figures.figures["profit_usd"][resource], abs=0.01)
    assert abs(usd) > 10
    assert not figures._score.unrunnable()[resource].any()


def test_the_examples_policy_can_earn_and_is_the_same_as_a_bot(tmp_path):
    weights = np.array([2, 0, 0.5, 0])
    assert learn_battery.profit(partial(learn_battery.act, weights), ["2026-07-20"]) > 500
    np.savetxt(tmp_path / "w.txt", weights)
    bots = {"Battery": learn_battery.Trained(tmp_path / "w.txt")}
    assert wepex.simulate(TOWN, bots=bots, benchmark=False).figures["profit_usd"]["Battery"] > 500


async def test_a_policy_trades_on_a_live_server(tmp_path):
    seen = []
    bot = PolicyBot(lambda x: seen.append(x) or [0.5], Plant("Mine", "South", 10))
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        trading = asyncio.create_task(ann.run(bot))
        await bob.confirm(bob.trader.buy("South", [20] * 24, limit=30))
        for seconds in (1, 1, 3600, 1, 1):
            await end_round(live, ann, bob, seconds=seconds)
            await asyncio.sleep(0)
            await ann.statements(ann.market.first_hour)
        sold_mw = -ann.trader.position("South")
        trading.cancel()
        await asyncio.wait([trading])
    assert sold_mw[LEAD_HOURS - 2 : LEAD_HOURS + 2].tolist() == [0, 5, 5, 0]
    assert [x.shape for x in seen] == [wepex.gym_env(TOWN, "Wind").observation_space.shape] * 2


def test_misuse_is_refused_with_its_cause():
    for name, complaint in (("Homes", "no agent can run it"), ("Batery", "did you mean Battery")):
        with pytest.raises(InputError, match=complaint):
            wepex.gym_env(TOWN, name)
    env = wepex.gym_env(TOWN, "Battery", settings=SHORT)
    with pytest.raises(InputError, match="call reset"):
        env.step([0])
    env.reset(seed=1)
    with pytest.raises(InputError, match="one number from -1 to 1"):
        env.step([np.nan])
