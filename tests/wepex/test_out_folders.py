"""A second run into a folder leaves no table of the first, and all of the user's own."""

from tests.support.scenarios import write_scenario
from tests.wepex.test_trading import run

TOML = """
    format = 1
    zones = ["North", "South"]
    start = 2026-07-20
    days = 1
    [market]
    horizon_hours = 2
    [simulation]
    opening_rounds = 5
    rounds_per_hour = 1
    """


def names(folder):
    return {file.name for file in folder.iterdir()}


def test_a_simulation_removes_the_tables_that_it_does_not_write(tmp_path):
    scenario, out = write_scenario(tmp_path / "scenario", toml=TOML), tmp_path / "out"
    simulate = "simulate", scenario, "--no-benchmark", "--out", out
    run(*simulate, "--fills", "--set", "real_time=true")
    (out / "reserves.csv").write_text("resource,service,mw,capacity_price\n")
    before = names(out)
    run(*simulate)
    stale = {"fills.csv", "real_time_prices.csv", "dispatch.csv", "instructions.csv"}
    assert before - names(out) == stale


def test_a_plain_replay_removes_the_changes_of_a_what_if(tmp_path):
    scenario, out = write_scenario(tmp_path / "scenario", toml=TOML), tmp_path / "out"
    (bids := tmp_path / "bids.csv").write_text(
        "time,participant,hour,zone,side,mw,price\n"
        "2026-07-19T22:59Z,ann,2026-07-20T00:00Z,North,buy,1,\n"
    )
    replay = "replay", bids, "--scenario", scenario, "--out", out
    run(*replay, "--set", "fee=0")
    before = names(out)
    run(*replay)
    assert before - names(out) == {"price_changes.csv", "cash_changes.csv"}
