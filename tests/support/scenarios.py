"""Small scenarios, written as the files that a user would write."""

import csv
from contextlib import nullcontext
from pathlib import Path
from textwrap import dedent

from clients.bot import BotSession
from replay.bots.scenario_bots import scenario_bots
from replay.scenario.load import load_scenario
from replay.scenario.resource_tables import COMMITMENT_COLUMNS, STORE_COLUMNS
from replay.simulation.benchmark import least_cost
from replay.simulation.score import Score
from replay.simulation.simulation import Simulation

ROOT = Path(__file__).resolve().parents[2]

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
# Changes to it, for `write_scenario`.
WITH_WEST = {
    "toml": TWO_ZONES["scenario.toml"].replace('"South"', '"South", "West"'),
    "paths": "path,limit_mw\nTie,100\nSpur,40",
    "factors": "path,North,South,West\nTie,1,0,0\nSpur,0,0,1",
}


def one_zone_toml(*simulation):
    """One day in the zone A, with these lines under [simulation]."""
    head = 'format = 1\nzones = ["A"]\nstart = 2026-07-20\ndays = 1\n[market]\nhorizon_hours = 24'
    return "\n".join([head, "[simulation]", *simulation])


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
    assert [x for x in simulation.failed_bots if x.participant in scenario.by_name] == []
    return simulation, Score(
        scenario,
        simulation,
        least_cost(scenario, simulation.schedules, procured=simulation.procured),
    )


def run_with_restarts(scenario, name, at_hours):
    """After each of these numbers of closed hours, `name` gets a new bot that remembers nothing."""
    simulation, due = Simulation(scenario, scenario_bots(scenario), 1), set(at_hours)

    def restart(_):
        if len(simulation.closed) in due:
            due.remove(len(simulation.closed))
            old, account = simulation.bot_sessions[name], simulation.market.account(name)
            session = BotSession(name, old.trader.market, account, old._send, f"{len(due)}-")
            simulation.bot_sessions[name], session.bot = session, scenario_bots(scenario)[name]

    simulation.run(lambda *_: nullcontext(restart))
    assert (due, simulation.failed_bots) == (set(), [])
    return simulation


def make_convex(folder):
    """Take from a scenario all that ties one hour to the next. Hydro then follows its river."""
    with (folder / "resources.csv").open() as file:
        rows = [x for x in csv.DictReader(file) if x["type"] not in ("storage", "flexible_load")]
    for row in rows:
        if row["type"] == "hydro":
            row.update(type="renewable", hydro="yes")
    dropped = *COMMITMENT_COLUMNS, *STORE_COLUMNS, "week_ahead_error", "supplied_by"
    with (folder / "resources.csv").open("w") as file:
        kept = [x for x in rows[0] if x not in dropped]
        table = csv.DictWriter(file, kept, extrasaction="ignore")
        table.writeheader()
        table.writerows(rows)
    return folder
