import csv

import numpy as np
import pytest

from replay.io.tables.output import write_tables
from replay.scenario.load import load_scenario
from replay.simulation.benchmark import least_cost
from replay.simulation.simulation import Simulation
from tests.support.scenarios import TWO_ZONES, simulate, write_scenario
from wepex import Bot

# Coal fills the tie; wind, gas's first block and 29.5 MW of its second serve the rest.
HOURLY_COST = 100 * 20.1 + 100 * 25.1 + 29.5 * 35.1


def benchmark_of(folder, *overrides):
    """From hours in which nobody traded, so that it can owe nothing to the market."""
    scenario = load_scenario(folder, overrides)
    simulation = Simulation(scenario, {}, seed=1)
    simulation.run()
    return least_cost(scenario, simulation.schedules)


def test_the_benchmark_matches_a_dispatch_worked_by_hand(tmp_path):
    benchmark = benchmark_of(write_scenario(tmp_path), "days=2")
    assert benchmark.cost_usd == pytest.approx(48 * HOURLY_COST)
    assert benchmark.prices == [pytest.approx({"North": 20.1, "South": 35.1})] * 48


def test_the_benchmark_sends_nothing_between_islands(tmp_path):
    network = {
        "buses": "bus,zone\nn,North\ns,South",
        "branches": "branch,from_bus,to_bus,reactance",
    }
    folder = write_scenario(tmp_path, paths=None, factors=None, **network)
    expected = 100 * 25.1 + 100 * 35.1 + 29.5 * 999
    assert benchmark_of(folder).cost_usd == pytest.approx(24 * expected)


def test_the_market_finds_that_dispatch_and_writes_it_out(tmp_path):
    _, score = simulate(write_scenario(tmp_path), "days=2")
    figures = score.figures()
    assert figures["production_cost_usd"] == pytest.approx(48 * HOURLY_COST, rel=1e-3)
    assert (figures["hours"], figures["open_hours"], figures["unserved_mwh"]) == (48, 24, 0)
    write_tables(tmp_path, score.tables())
    with (tmp_path / "schedules.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4 * 48
    assert rows[3] == {
        "hour": "2026-07-20T00:00:00Z",
        "resource": "Town",
        "zone": "South",
        "mw": "-250",
        "losses_mw": "0",
    }


def test_load_that_cannot_be_served_is_counted_and_costed(tmp_path):
    resources = TWO_ZONES["resources.csv"].replace("250", "330.5")
    _, score = simulate(write_scenario(tmp_path, resources=resources), "opening_rounds=300")
    figures = score.figures()
    assert figures["unserved_mwh"] == 24 * 10
    assert figures["production_cost_usd"] == pytest.approx(24 * (8030 + 10 * 999))


def test_energy_from_a_bot_with_no_plant_is_reported_as_uncosted(tmp_path):
    class ShortSeller(Bot):
        def on_round(self, trader):
            trader.trade_to("South", -5)

    _, score = simulate(write_scenario(tmp_path), extra_bots={"short": ShortSeller()})
    assert score.figures()["uncosted_mwh"] == 24 * 5


def test_one_seed_gives_one_state_hash(tmp_path):
    folder = write_scenario(tmp_path)
    hashes = [simulate(folder, seed=seed)[1].figures()["state_hash"] for seed in (1, 1, 2)]
    assert hashes[0] == hashes[1] != hashes[2]


def test_a_scenario_with_no_resources_has_no_gap(tmp_path):
    _, score = simulate(write_scenario(tmp_path, resources=None, costs=None))
    assert (score.figures()["traded_mwh"], score.figures()["cost_gap_pct"]) == (0, None)


def test_bots_get_their_load_served_under_tolerance_matching(tmp_path):
    rules = ("matching=tolerance", "tolerance_mw=20", "opening_rounds=300")
    _, score = simulate(write_scenario(tmp_path), *rules)
    assert score.figures()["unserved_mwh"] == 0
    assert np.abs(score.schedules_mw["@exchange", "South"]).max() <= 20
