"""Thermal units that commit themselves, and the benchmark that they are held against."""

import csv
from datetime import date
from itertools import groupby, product
from math import ceil
from random import Random

import numpy as np
import pytest

from clients.bot import Bot
from clients.bots.generator import Generator
from clients.bots.load import Load
from clients.bots.location import Location
from replay.bots.scenario_bots import scenario_bots
from replay.importers.rts_gmlc import import_rts_gmlc
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from replay.simulation.benchmark.closing_schedules import cannot_run, closing_output_mw
from replay.simulation.simulation import Simulation
from tests.support.scenarios import ROOT, one_zone_toml, run_with_restarts, simulate, write_scenario

# The town takes 100 MW, and 220 in the evening's four hours and in one at dawn.
PEAKS = (5, 17, 18, 19, 20)
TOWN = {
    "scenario.toml": one_zone_toml("rounds_per_hour = 8", "benchmark_gap_pct = 0"),
    "resources.csv": """
        resource,type,zone,mw,price,shape,min_mw,no_load_cost,start_cost,min_up_hours,min_down_hours,ramp_mw_per_min
        Base,generator,A,150,10,,,,,,,
        Mid,generator,A,100,20,,40,100,2500,3,2,
        Peak,generator,A,200,50,,,,,,,
        Town,load,A,100,,day,,,,,,
        """,
    "shapes.csv": "period,day\n" + "\n".join(f"h{x:02},2.2" for x in PEAKS),
}
PEAK_AT_77 = "Peak,generator,A,200,77"


def changed(old, new):
    return {"resources": TOWN["resources.csv"].replace(old, new)}


def runs(on):
    return [(state, len(list(run))) for state, run in groupby(on)]


def test_a_unit_starts_for_a_long_peak_and_leaves_a_short_one_to_the_peaker(tmp_path):
    _, score = simulate(write_scenario(tmp_path, TOWN))
    figures = score.figures()
    assert score.output_mw["Mid"].tolist() == [0] * 17 + [70] * 4 + [0] * 3
    by_hand = 19 * 1000 + 5 * 1500 + 70 * 50 + 2500 + 4 * (100 + 70 * 20)
    costs = [figures[f"{x}_usd"] for x in ("production_cost", "least_cost", "least_cost_bound")]
    assert costs == pytest.approx([by_hand] * 3)
    assert (figures["starts"], figures["unrunnable_hours"]) == (1, 0)


def test_the_benchmark_finds_the_cheapest_of_all_commitments(tmp_path):
    demand_mw = [100, 230, 120, 140, 240, 100, 100, 250, 200, 100] + [100] * 14
    series = [f"2026-07-20T{h:02}:00Z,{mw}" for h, mw in enumerate(demand_mw)]
    table = TOWN["resources.csv"].replace("day", "").replace("2500", "700")
    folder = write_scenario(
        tmp_path, TOWN, resources=table, shapes=None, series="\n".join(["hour,Town", *series])
    )
    _, score = simulate(folder, "opening_rounds=0", "rounds_per_hour=1")

    def cost(on):
        usd = 700 * sum(state for state, _ in runs(on)[1:])
        for mw, is_on in zip(demand_mw, on, strict=True):
            mid = min(max(mw - 150, 40), 100) * is_on
            usd += 100 * is_on + 20 * mid + 10 * min(mw - mid, 150) + 50 * max(mw - mid - 150, 0)
        return usd

    every = (x + (False,) * 13 for x in product([False, True], repeat=11))
    allowed = (x for x in every if all(n >= (3 if on else 2) for on, n in runs(x)[1:-1]))
    assert score.figures()["least_cost_usd"] == pytest.approx(min(map(cost, allowed)))


def test_a_slow_unit_keeps_to_its_ramp(tmp_path):
    slow = changed("100,20,,40,100,2500,3,2,", "300,5,,40,100,2500,3,2,0.5")
    _, score = simulate(write_scenario(tmp_path, TOWN, **slow))
    mw = score.output_mw["Mid"]
    assert mw.max() > 120
    assert np.abs(np.diff(mw)).max() <= 30
    assert score.figures()["unserved_mwh"] == 0


def test_a_slow_unit_runs_at_a_loss_by_night_to_reach_the_peak():
    _, score = simulate(ROOT / "examples/slow-unit", "days=1")
    mw = score.output_mw["Slow"]
    # By night the town needs 30 MW of it, and from 06:00 155. At $10 a MWh lost and $40 gained, it
    # pays to start climbing four hours before.
    assert mw[5] > 30 + 4 * 18
    assert np.abs(np.diff(mw)).max() <= 18


def test_a_tripped_unit_buys_back_and_returns_when_the_trip_ends(tmp_path):
    orders = "order,announced,resource,hours\ntrip,2026-07-20T02:00Z,Mid,10"
    base_load = changed("100,20,,40,100,2500,3,2", "100,2,,40,100,50,3,20")
    _, score = simulate(write_scenario(tmp_path, TOWN, orders=orders, **base_load))
    assert score.output_mw["Mid"][8:].tolist() == [0] * 4 + [100] * 12
    assert score._benchmark.output_mw["Mid"][8:] == pytest.approx([0] * 4 + [100] * 12)
    assert score.figures()["unrunnable_hours"] == 0


def test_a_unit_commits_itself_among_traders_who_show_no_depth(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, TOWN, **changed("2500", "500")))
    plain = [x for x in scenario.plants if not x.commitment]
    blind = {
        x.name: Generator(Location("A"), x.curve, x.profile, rng=Random(0), shows_depth=False)
        for x in plain
    }
    blind["Town"] = Load(Location("A"), scenario.by_name["Town"].profile, 999)
    _, score = simulate(tmp_path, extra_bots=blind)
    assert score.figures()["unserved_mwh"] == 0
    assert score.output_mw["Mid"][17:21].min() >= 40
    assert score.output_mw["Mid"][9:14].max() == 0


def test_a_unit_that_starts_again_remembers_how_long_it_has_run(tmp_path):
    folder = write_scenario(tmp_path, TOWN, **changed("2500,3,2", "100,6,2"))
    scenario = load_scenario(folder, ["days=2"])
    simulation = run_with_restarts(scenario, "Mid", at_hours=(18, 20, 21, 22))
    lengths = runs(closing_output_mw(scenario, simulation.schedules)["Mid"] > 0)[1:-1]
    assert min(n for on, n in lengths if on) >= 6


@pytest.mark.parametrize(
    ("mw", "faults"),
    [
        ([40, 0, 0, 40, 70, 40, 0, 0], []),
        ([0, 40, 40, 0, 0, 0, 0, 40], [3]),
        ([40, 0, 40, 40, 40, 0, 0, 0], [2]),
        ([40, 39, 40, 71, 100, 101, 71, 0], [1, 3, 5, 7]),
    ],
)
def test_each_hour_that_a_unit_cannot_run_is_counted(tmp_path, mw, faults):
    scenario = load_scenario(write_scenario(tmp_path, TOWN, **changed("3,2,", "3,2,0.5")))
    first, none = scenario.settings.hours.start, np.zeros(8)
    found = cannot_run(scenario.by_name["Mid"], first, np.array(mw, float), none > 0, none)
    assert found.nonzero()[0].tolist() == faults


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("40,100", "140,100", "line 3, column min_mw: 140 is more than 100"),
        ("40,100", ",100", "line 3, column min_mw: .* needs a minimum load"),
        ("2500", "-1", "line 3, column start_cost"),
        ("day,,", "day,5,", "line 5, column min_mw: is for a generator"),
    ],
)
def test_a_bad_commitment_column_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario(write_scenario(tmp_path, TOWN, **changed(old, new)))


def source_cost_usd(unit, mw):
    """From gen.csv alone. It also checks that the unit can run the schedule."""
    most, fuel, on = unit["PMax MW"], unit["Fuel Price $/MMBTU"], mw > 0
    points = [unit[f"Output_pct_{i}"] * most for i in range(4)]
    assert np.all((mw[on] > points[0] - 0.001) & (mw[on] < most + 0.001))
    least = {True: ceil(unit["Min Up Time Hr"]), False: ceil(unit["Min Down Time Hr"])}
    assert all(hours >= least[state] for state, hours in runs(on)[1:-1])
    rates = [unit["HR_avg_0"], *(unit[f"HR_incr_{i}"] for i in (1, 2, 3))]
    heat = np.interp(mw[on], points, np.cumsum(np.diff([0, *points]) * rates)).sum() / 1000
    heat += unit["Start Heat Cold MBTU"] * sum(state for state, _ in runs(on)[1:])
    return heat * fuel + unit["VOM"] * mw.sum()


class Unit(dict):
    def __getitem__(self, column):
        return float(super().__getitem__(column))


# The costs and bounds were computed independently, with HiGHS, from the same files.
@pytest.mark.parametrize(
    ("start", "bound_usd", "best_usd", "most_gap"),
    [
        (date(2020, 7, 14), 14_537_100, 14_542_844, 0.005),
        (date(2020, 1, 11), 6_927_816, 6_939_894, 0.01),
    ],
)
@pytest.mark.long
def test_a_reference_week_closes_on_runnable_schedules_near_least_cost(
    data, tmp_path, start, bound_usd, best_usd, most_gap
):
    import_rts_gmlc(data / "rts-gmlc", tmp_path, start, 7, "single", 1, "commitment")
    scenario = load_scenario(tmp_path)
    simulation = Simulation(scenario, scenario_bots(scenario, 1), 1)
    simulation.run()
    output_mw = closing_output_mw(scenario, simulation.schedules)
    with (data / "rts-gmlc/SourceData/gen.csv").open() as file:
        units = [x for x in csv.DictReader(file) if x["Fuel"] in ("Oil", "Coal", "NG", "Nuclear")]
    usd = sum(source_cost_usd(Unit(x), output_mw[x["GEN UID"]]) for x in units)
    assert (len(units), simulation.monitor.alerts.in_order()) == (73, [])
    assert bound_usd <= usd <= best_usd * (1 + most_gap)
    [load] = (x for x in scenario.resources if x.type == "load")
    assert -output_mw[load.name] == pytest.approx(load.profile(simulation.hours.start, 168))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_three_large_units_swap_until_all_can_run_and_the_load_is_served(seed):
    _, score = simulate(ROOT / "examples/three-units", seed=seed)
    figures = score.figures()
    assert (figures["unrunnable_hours"], figures["unserved_mwh"]) == (0, 0)
    # At night only Coal and Gas together can make 250 MW.
    assert not score.output_mw["Nuclear"][:6].any()


def test_plants_that_rest_no_curve_show_no_cost_and_still_commit_well(tmp_path):
    limits = set()

    class Watcher(Bot):
        def on_round(self, trader):
            market = trader.market
            for side in ("buy", "sell"):
                prices, mw = market.depth_by_hour("A", side)
                away = (np.abs(prices[:, None] - market.prices("A")) > 2) & (mw > 0)
                limits.update(prices[away.any(axis=1)].tolist())

    folder = write_scenario(tmp_path, TOWN, **changed("Peak,generator,A,200,50", PEAK_AT_77))
    simulate(folder, extra_bots={"watcher": Watcher()})
    assert 77.25 in limits
    limits.clear()
    _, score = simulate(folder, "rest_curves=false", extra_bots={"watcher": Watcher()})
    assert not limits & {19.75, 20.25, 76.75, 77.25}
    assert score.output_mw["Mid"][17:21].tolist() == [70] * 4
    assert [score.figures()[x] for x in ("unrunnable_hours", "unserved_mwh")] == [0, 0]
