import shutil

import numpy as np
import pytest

from replay.scenario.load import BUILT_IN, load_scenario
from tests.support.scenarios import ROOT, simulate


def test_the_paths_have_the_california_isos_ratings():
    ratings = {path.name: path.limit_kw / 1000 for path in load_scenario("california").grid.paths}
    assert ratings == {
        "Path 15": 3900,
        "Path 26": 3000,
        "COI": 4800,
        "NOB": 3100,
        "Palo Verde": 2823,
    }


def test_power_from_the_northwest_takes_both_sides_of_the_loop():
    grid = load_scenario("california").grid
    source, sink = grid.zones.index("NW"), grid.zones.index("SP15")
    share = {p.name: (p.factors_ppm[source] - p.factors_ppm[sink]) / 1e6 for p in grid.paths}
    assert [share["COI"], share["NOB"]] == pytest.approx([4 / 7, 3 / 7], abs=2e-6)


@pytest.mark.parametrize("year", [1998, 2040])
def test_load_runs_from_18_to_46_gw_in_any_year(year):
    scenario = load_scenario("california", [f"start={year}-01-01", "days=365"])
    hours = scenario.settings.hours
    load_mw = sum(
        r.profile(hours.start, len(hours)) for r in scenario.resources if r.type == "load"
    )
    assert [load_mw.min(), load_mw.max()] == pytest.approx([18_000, 46_000], rel=0.001)


@pytest.fixture
def convex(tmp_path):
    """The same grid and costs, with no unit that starts and stops, and no store."""
    for source in (BUILT_IN["california"], ROOT / "tests/replay/convex_california"):
        shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.long
def test_its_units_and_stores_close_on_schedules_that_they_can_run():
    simulation, score = simulate("california", "days=1", "horizon_hours=48", "rounds_per_hour=2")
    figures = score.figures()
    assert [figures[x] for x in ("unserved_mwh", "unrunnable_hours", "load_shed_mwh")] == [0] * 3
    assert figures["reserve_shortfall_mwh"] < 0.001 * figures["reserve_required_mwh"]
    assert simulation.monitor.alerts.in_order() == []


@pytest.mark.parametrize("start", ["2026-07-20", "2027-01-11"])
@pytest.mark.long
def test_with_convex_plants_it_trades_near_least_cost_with_some_congestion(convex, start):
    _, score = simulate(convex, f"start={start}", "days=2")
    figures = score.figures()
    assert 0 <= figures["cost_gap_pct"] <= 0.1
    assert (figures["unserved_mwh"], figures["open_hours"]) == (0, 168)
    congested = (
        np.ptp([score.prices(zone) for zone in ("NP15", "ZP26", "SP15", "NW", "SW")], axis=0) > 1
    )
    assert 0 < sum(congested) < len(congested)


@pytest.mark.long
def test_a_settled_market_sends_no_bids_and_publishes_no_changes(convex):
    simulation, _ = simulate(
        convex, "horizon_hours=24", "days=1", "opening_rounds=0", "rounds_per_hour=1"
    )
    now = simulation.market.time
    for _ in range(30):
        bid_hours = simulation.bid_hours
        for _ in range(50):
            simulation.play_round(now, now)
        if simulation.bid_hours == bid_hours and simulation.market.is_still:
            break
    before = simulation.bid_hours, simulation.market.state_hash()
    for _ in range(20):
        simulation.play_round(now, now)
    assert (simulation.bid_hours, simulation.market.state_hash()) == before
