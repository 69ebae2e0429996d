"""Simulations from Python."""

import json

import pandas as pd
import pytest

import wepex
from tests.replay.sweep.project import wepex as command
from tests.support.scenarios import ROOT, write_scenario
from tests.support.studies import written
from tests.wepex.test_docs import blocks
from wepex import Bot, InputError, Planner, Plant, Scenario


def test_python_and_the_command_give_the_same_figures_and_tables(tmp_path):
    folder, out = write_scenario(tmp_path / "s"), tmp_path / "out"
    given = "--seed", 2, "--set", "tick=0.5", "--set", "real_time=true", "--out", out, "--fills"
    figures = json.loads(command("simulate", folder, *given, "--json").stdout)
    result = wepex.simulate(folder, seed=2, settings={"tick": 0.5, "real_time": True}, fills=True)
    assert result.figures == figures
    assert result.tables == sorted(x.stem for x in out.glob("*.csv"))
    for name in result.tables:
        assert len(result.table(name)) == len(written(out / f"{name}.csv")), name
    prices = result.table("prices")
    assert (prices.index[0], prices.price.dtype) == (pd.Timestamp("2026-07-20T00:00Z"), float)


def test_profit_is_the_statements_less_the_running_costs(tmp_path):
    result = wepex.simulate(write_scenario(tmp_path))
    received = result.table("statements").groupby("participant").usd.sum()
    profit = result.figures["profit_usd"]
    assert set(profit) == {"Coal", "Gas", "Wind", "Town", "arbitrageur"}
    # Coal fills the 100 MW line in each hour.
    assert profit["Coal"] == pytest.approx(received["Coal"] - 24 * 100 * 20.1, abs=0.01)
    assert profit["Town"] == pytest.approx(received["Town"], abs=0.01)


def test_a_bot_that_states_its_costs_enters_the_benchmark(tmp_path):
    bot = Planner(Plant("New", "South", 40, price=10))
    for _ in range(2):
        figures = wepex.simulate(write_scenario(tmp_path), bots={"mine": bot}).figures
        assert figures["least_cost_usd"] == pytest.approx(24 * (400 + 2010 + 89.5 * 25.1))
        assert (figures["uncosted_mwh"], figures["cost_gap_pct"]) == (0, pytest.approx(0, abs=0.01))
        assert figures["profit_usd"]["mine"] == pytest.approx(24 * 40 * 15.1, rel=0.05)


def test_an_older_bot_may_have_a_running_costs_of_its_own(tmp_path):
    class Older(Bot):
        def running_costs(self, mw):
            return 20 * mw

    result = wepex.simulate(write_scenario(tmp_path), bots={"old": Older()}, benchmark=False)
    assert result.figures["failed_bots"] == []


@pytest.mark.parametrize("name", ["scenario-1", "scenario-1-plants", "scenario-1-real-time"])
def test_a_loaded_scenario_trades_as_its_folder_does(name, tmp_path):
    folder, short = ROOT / "tests/formats" / name, {"opening_rounds": 20, "rounds_per_hour": 1}
    (scenario := Scenario.load(folder)).save(tmp_path / "copy")
    hashes = {
        wepex.simulate(x, settings=short, benchmark=False).figures["state_hash"]
        for x in (folder, scenario, tmp_path / "copy")
    }
    assert len(hashes) == 1


def test_a_loaded_scenario_no_longer_needs_its_conventions(tmp_path):
    rows = [f"20.07.2026 {h + 1:02}:00;{h}.000,5" for h in range(24)]
    toml = 'format = 1\nzones = ["A"]\nstart = 2026-07-20\ndays = 1\n[tables]\nunit = "kW"'
    files = {"scenario.toml": toml, "resources.csv": "resource;type;zone;mw\n101;load;A;30,5"}
    rows[0] = "20.07.2026 01:00;0,5"
    scenario = Scenario.load(write_scenario(tmp_path, files, series="\n".join(["hour;101", *rows])))
    assert scenario.tables["series"]["101"].iloc[[0, 5]].tolist() == pytest.approx(
        [0, 5], abs=0.0011
    )
    assert scenario.tables["resources"].mw.to_dict() == {"101": 30.5}
    assert scenario.settings.keys() == {"zones", "start", "days"}


@pytest.mark.parametrize(
    "given",
    [("--set", "tick=0"), ("--set", "tock=1"), ("--set", "Mine.low=1"), ("--bot", "none.py")],
)
def test_bad_input_raises_the_commands_message(tmp_path, given):
    folder = write_scenario(tmp_path)
    with pytest.raises(InputError) as told:
        command("simulate", folder, *given)
    with pytest.raises(InputError) as raised:
        wepex.simulate(folder, **{"settings" if given[0] == "--set" else "bots": given[1:]})
    assert str(raised.value) == str(told.value)


def test_a_fault_in_a_built_scenario_names_its_table_and_saves_nothing(tmp_path):
    scenario = Scenario(
        ["A"], "2026-07-20", resources=[{"resource": "T", "type": "load", "zone": "B", "mw": 1}]
    )
    with pytest.raises(InputError, match=r"^resources\.csv, line 2, column zone: 'B' is unknown"):
        scenario.save(tmp_path / "s")
    assert not (tmp_path / "s").exists()
    with pytest.raises(InputError, match="needs an instance of a wepex"):
        wepex.simulate(write_scenario(tmp_path), bots={"mine": Planner})


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"efficiency": 85, "storage_mwh": 4}, "efficiency: must be a number from 0.01 to 1"),
        ({"start_cost": 5}, "start_cost: needs min_mw"),
        ({"price": [(5, 20), (10, 10)]}, "prices not fall"),
        ({"price": [(5, 20)]}, "must end at 10 MW"),
        ({"price": 5, "storage_mwh": 4}, "price: means nothing for a battery"),
    ],
)
def test_a_plant_that_makes_no_sense_is_refused(terms, complaint):
    with pytest.raises(InputError, match=complaint):
        Plant("P", "A", 10, **terms)


def test_a_sweep_varies_a_bots_options_and_ranks_by_its_profit(tmp_path):
    (bot := tmp_path / "seller.py").write_text(
        "import wepex\nclass Seller(wepex.Planner):\n    def __init__(self, mw):\n"
        "        super().__init__(wepex.Plant('New', 'South', mw, price=10))"
    )
    given = write_scenario(tmp_path / "s"), "--bot", bot, "--set", "Seller.mw=5,20,10"
    ranked = "--rank", "profit_usd.Seller", "--no-benchmark", "--out", tmp_path / "out"
    text = command("sweep", *given, *ranked).stdout
    assert "Profit of Seller ($)" in text
    rows = written(tmp_path / "out/runs.csv")
    assert [x["Seller.mw"] for x in rows] == ["20", "10", "5"]
    assert float(rows[2]["profit_usd.Seller"]) == pytest.approx(24 * 5 * 25.1, rel=0.05)
    with pytest.raises(InputError, match=r"did you mean profit_usd\.Seller"):
        command("sweep", *given, "--rank", "profit_usd.Seler")


def test_the_guides_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in blocks("docs/guides/research.md", "python"):
        exec(cell, names)
    assert 0 <= names["result"].figures["cost_gap_pct"] < 1
    assert names["result"].figures["profit_usd"]["mine"] > 0
    assert names["foresight"].figures["profit_usd"]["Planner"] > 0
    assert (tmp_path / "results/report.html").exists()
