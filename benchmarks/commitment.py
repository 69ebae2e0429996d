"""Measures the tables of unit commitment in docs/how-it-works/efficiency.md.

Usage: python benchmarks/commitment.py RTS_GMLC_DIR
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from efficiency import EXAMPLES, WEPEX, import_week, simulate

from replay.bots.scenario_bots import scenario_bots
from replay.scenario.load import load_scenario
from replay.simulation.benchmark.dispatch import CentralDispatch
from replay.simulation.simulation import Simulation

REFERENCE_WEEKS = [("2020-07-14", "single", "1"), ("2020-01-11", "single", "1")]
OTHER_WEEKS = [
    ("2020-04-06", "single", "1"),
    ("2020-10-12", "single", "1"),
    ("2020-01-11", "area", "0.4"),
    ("2020-07-14", "area", "1"),
    # No constant was chosen with these in view.
    ("2020-02-24", "single", "1"),
    ("2020-08-24", "single", "1"),
    ("2020-05-18", "area", "0.5"),
    ("2020-11-23", "single", "1"),
    ("2020-07-14", "zone", "1"),
]
SEEDED_WEEKS = REFERENCE_WEEKS + OTHER_WEEKS[2:7]
GAP, MOST_SECONDS = 0.002, 1200


def race(folder: str) -> None:
    """A whole process that only trades, against the MILP's solving time alone."""
    started = time.perf_counter()
    subprocess.run([*WEPEX, "simulate", folder, "--no-benchmark"], check=True, capture_output=True)
    print(f"    simulate --no-benchmark: {time.perf_counter() - started:.0f} s", flush=True)

    scenario = load_scenario(folder)
    simulation = Simulation(scenario, scenario_bots(scenario, 1), 1)
    simulation.run()
    dispatch = CentralDispatch(scenario, simulation.schedules)

    started, nothing_fixed = time.perf_counter(), (np.zeros(0, dtype=np.int64), np.zeros(0))
    best = dispatch.programme.whole(dispatch.commitments.ravel(), nothing_fixed, GAP, MOST_SECONDS)
    seconds = time.perf_counter() - started
    print(f"    MILP: ${best.objective:,.0f}, bound ${best.bound:,.0f}, {seconds:.0f} s")


def week_run(label: str, scenario: str, *arguments: str) -> None:
    run = simulate(label, scenario, *arguments)
    print(f"    cost ${run['production_cost_usd']:,.0f}")


def main(data: str, scratch: Path) -> None:
    folders = {
        x: import_week(data, "commitment", x, scratch) for x in REFERENCE_WEEKS + OTHER_WEEKS
    }
    for week, folder in folders.items():
        for seed in "123" if week in SEEDED_WEEKS else "1":
            week_run(" ".join(week), folder, "--seed", seed)
            if week in SEEDED_WEEKS:
                week_run(" ".join(week), folder, "--seed", seed, "--set", "rest_curves=false")
    week_run("california", "california", "--set", "real_time=false")
    for example in ("three-units", "slow-unit"):
        for seed in "123":
            week_run(example, str(EXAMPLES / example), "--seed", seed)
    for week in REFERENCE_WEEKS:
        race(folders[week])
    subprocess.run([*WEPEX, "study", "designs", folders[REFERENCE_WEEKS[0]]], check=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
