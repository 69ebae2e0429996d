"""Small scenarios, written as the files that a user would write."""

from pathlib import Path
from textwrap import dedent

from replay.benchmark import least_cost
from replay.fleet import scenario_bots
from replay.scenario.load import load_scenario
from replay.score import Score
from replay.simulation import Simulation

ROOT = Path(__file__).resolve().parents[1]

TWO_ZONES = {
    "scenario.toml": """
        format = 1
        zones = ["North", "South"]
        start = 2026-07-20
        days = 1
        [market]
        horizon_hours = 24
        [simulation]
        opening_rounds = 100
        """,
    "paths.csv": "path,limit_mw\nTie,100",
    "factors.csv": "path,North,South\nTie,1,0",
    "resources.csv": """
        resource,type,zone,mw,price
        Coal,generator,North,300,20.1
        Gas,generator,South,200,
        Wind,renewable,South,20.5,
        Town,load,South,250,
        """,
    "costs.csv": "resource,up_to_mw,price\nGas,100,25.1\nGas,200,35.1",
}


def write_scenario(folder, files=TWO_ZONES, **changes):
    """`changes` are tables by their names without .csv, or `toml`; None leaves a file out."""
    renamed = {("scenario.toml" if k == "toml" else f"{k}.csv"): v for k, v in changes.items()}
    folder.mkdir(exist_ok=True)
    for name, text in (files | renamed).items():
        if text is not None:
            (folder / name).write_text(dedent(text).strip() + "\n", encoding="utf-8")
    return folder


def simulate(name, *overrides, seed=1, extra_bots=None):
    scenario = load_scenario(name, overrides)
    simulation = Simulation(scenario, scenario_bots(scenario) | (extra_bots or {}), seed)
    simulation.run()
    return simulation, Score(scenario, simulation, least_cost(scenario, simulation.schedules))
