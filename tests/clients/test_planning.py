"""The bots' planners, each against a slower and plainer method."""

from itertools import groupby, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from clients.planning.ramps import ramp_band, ramp_limits
from clients.planning.residual import Supply, read_depth
from clients.planning.run_plan import RunPlan, Worth, best_commitment
from clients.planning.store_plan import StoreBounds, StorePlan, best_draws
from clients.plant import Commitment, Store
from exchange.protocol.base.hours import hour_start
from tests.support.pit import LINE, Pit

HOURS = 8


def keeps_its_times(on, up_hours, down_hours):
    inner_runs = [(state, len(list(run))) for state, run in groupby(on)][1:-1]
    return all(length >= (up_hours if state else down_hours) for state, length in inner_runs)


def earned(on, worth):
    on = np.array(on, dtype=bool)
    starts, stops = on[1:] & ~on[:-1], on[:-1] & ~on[1:]
    return worth.running_usd @ on - worth.start_usd[1:] @ starts - worth.stop_usd[1:] @ stops


@pytest.mark.parametrize("seed", range(25))
def test_a_units_plan_is_the_best_of_all_that_it_could_run(seed):
    rng = np.random.default_rng(seed)
    worth = Worth(rng.normal(0, 10, HOURS), rng.uniform(0, 9, HOURS), rng.uniform(0, 2, HOURS))
    times = rng.integers(1, 5, 2).tolist()
    plan = best_commitment(worth, *times, np.zeros(HOURS, dtype=bool))
    every = [x for x in product([False, True], repeat=HOURS) if keeps_its_times(x, *times)]
    assert tuple(plan) in every
    assert earned(plan, worth) == pytest.approx(max(earned(x, worth) for x in every))


@pytest.mark.parametrize("seed", range(25))
def test_a_stores_plan_earns_what_a_linear_programme_does(seed):
    rng = np.random.default_rng(seed)
    level, inflow, selling = (
        rng.uniform(0, 30),
        rng.uniform(0, 4, HOURS),
        rng.uniform(5, 60, HOURS),
    )
    # Each hour it can store 8 MWh, draw 5, and draw 5 more at a worse price.
    points = np.repeat([[-8.0], [0], [5], [10]], HOURS, axis=1)
    prices = np.array([selling / 0.8, selling, selling - 4])
    least = np.array([0.0] * (HOURS - 1) + [15])
    draws, _ = best_draws(level, inflow, points, prices, least, 30)

    drawn = np.tile(np.tri(HOURS), 3)
    untouched = level + np.cumsum(inflow + 8)
    bounds = [(0, width) for width in np.diff(points, axis=0).ravel()]
    limits = np.concatenate([untouched - least, 30 - untouched])
    best = linprog(-prices.ravel(), np.vstack([drawn, -drawn]), limits, bounds=bounds)
    steps = (draws - points[:-1]).clip(0, np.diff(points, axis=0))
    assert (steps * prices).sum() == pytest.approx(-best.fun)
    levels = level + np.cumsum(inflow - draws)
    assert levels == pytest.approx(levels.clip(least, 30))


@pytest.mark.parametrize("seed", range(25))
def test_whatever_fills_within_a_ramp_band_keeps_to_the_ramp(seed):
    rng, unit = np.random.default_rng(seed), Commitment(20, ramp_mw_per_hour=30)
    on = np.arange(24) % 12 < rng.integers(4, 11)
    least, most = ramp_limits(unit, 20.0 * on, 200.0 * on, ~on, 60)
    low, high = ramp_band(unit, least, most, rng.uniform(0, 200, 24))
    assert (high > low + 1).any()
    for _ in range(10):
        mw = np.where(rng.random(24) < 0.5, low, high)
        assert np.abs(np.diff([60, *mw])).max() <= 30
        assert mw[on].min() >= 20


def test_depth_shows_the_price_that_more_supply_would_leave_and_what_it_would_save():
    pit = Pit(horizon_hours=1, opening_price=5)
    for mw, price in ((60, 10), (60, 20), (60, 40)):
        pit.sell("plant", mw, kind="gtc", price=price)
    pit.buy("town", 150, kind="gtc", price=500)
    pit.rounds()
    residual = read_depth(pit.view)["A"]
    none, some = (residual.outcome(Supply(np.array([mw]))) for mw in (0.0, 50.0))
    assert [none.price[0], some.price[0]] == [40, 20]
    assert some.usd - none.usd == pytest.approx([30 * 40 + 20 * 20], abs=5)


def test_another_zones_depth_counts_only_as_far_as_the_path_can_carry_it():
    pit = Pit(LINE, horizon_hours=1, opening_price=5)
    pit.sell("cheap", 500, "A", kind="gtc", price=10)
    pit.sell("dear", 500, "B", kind="gtc", price=40)
    residual = (pit.rounds(), read_depth(pit.view)["B"])[1]
    assert [residual.outcome(Supply(np.array([-mw]))).price[0] for mw in (90, 110)] == [10, 40]


def test_a_unit_that_restarted_after_a_trip_keeps_its_minimum_up_time():
    plan, hours = RunPlan(Commitment(10, up_hours=4)), 6
    closed_mw = np.array([20.0, 20, 0, 0, 20])
    market = SimpleNamespace(first_hour=hour_start(0))
    plan.follow(market, closed_mw, closed_mw == 0, np.zeros(hours), np.ones(hours))
    never, losing = np.zeros(hours, dtype=bool), Worth(np.full(hours, -1.0), *np.zeros((2, hours)))
    pins = dict.fromkeys(("is_out", "must_run", "is_too_late"), never)
    plan.revise(losing, **pins, is_sold=None, least_gain_usd=0, is_forced=True)
    assert plan.on.tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_store_leaves_room_for_what_a_later_hour_is_bound_to(sign):
    """Half full with 10 MWh either way, it must take (or give) 6 of them in the last hour."""
    plan, none = StorePlan(Store(10, 10, 20, 10), None), np.zeros(3)
    plan.output_mw = sign * np.array([3.0, 7, 0])
    ends = np.sort(sign * np.array([[-10.0, -10, 6], [10, 10, 10]]), axis=0)
    output_mw = plan.within_limits(StoreBounds(10, none, *ends), none, none > 0, none)
    assert (sign * output_mw).tolist() == [3, 1, 6]
