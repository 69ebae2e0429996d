"""Measures the tables in docs/how-it-works/efficiency.md on real grids, each run as a `wepex
simulate` process.

Usage: python benchmarks/grid_effects.py RTS_GMLC_DIR pglib_opf_case240_pserc.m
"""

import csv
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from efficiency import WEPEX, simulate

from iso.network.sensitivity import Sensitivity
from replay.scenario.load import load_scenario

JANUARY = ["--model", "convex", "--start", "2020-01-11", "--tie-rating", "0.4"]
VARIANTS = [
    [],
    ["losses=scaled"],
    ["losses=marginal"],
    ["security=n-1"],
    ["loop_flow=true"],
    ["losses=scaled", "security=n-1", "loop_flow=true"],
]
HALVED = "order,announced,path,share\nderate,{time},{path},0.5\n"


def run(label: str, scenario: Path, *settings: str) -> None:
    """Also sends the closing schedules, less losses, over the real branches."""
    with tempfile.TemporaryDirectory() as out:
        flags = [word for setting in settings for word in ("--set", setting)]
        simulate(label, str(scenario), *flags, "--out", out)
        with (Path(out) / "schedules.csv").open() as file:
            rows = list(csv.DictReader(file))
    loaded = load_scenario(scenario)
    network, shares = loaded.network, {r.name: r.bus_shares for r in loaded.resources}
    assert network is not None
    injections: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(network.zones)))
    for row in rows:
        mw = float(row["mw"]) - float(row["losses_mw"])
        for bus, share in shares.get(row["resource"], {}).items():
            injections[row["hour"]][network.bus_index[bus]] += mw * share
    sensitivity = Sensitivity(network)
    terms, ratings = sensitivity.terms(network.paths), [path.limit_mw for path in network.paths]
    worst = [
        (abs(terms @ sensitivity.dc.flows_mw(mw)) - ratings).max(initial=0)
        for mw in injections.values()
    ]
    print(
        f"    worst real tie over its rating: {np.mean(worst):.1f} MW mean, {max(worst):.1f} most"
    )


def main(rts: str, wecc_case: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        january, wecc = Path(scratch) / "january", Path(scratch) / "wecc"
        for source, out in (
            (["rts-gmlc", rts, *JANUARY], january),
            (["matpower", wecc_case], wecc),
        ):
            subprocess.run(
                [*WEPEX, "import", *source, "--out", out], check=True, capture_output=True
            )
        for settings in VARIANTS:
            run("January", january, *settings)
        run("WECC", wecc)
        run("WECC", wecc, "loop_flow=true")
        # In each, the path that is most often priced.
        for scenario, time, path in (
            (january, "2020-01-14T12:00Z", "CB-1"),
            (wecc, "2026-07-23T12:00Z", "1004-7001"),
        ):
            (scenario / "orders.csv").write_text(HALVED.format(time=time, path=path))
            simulate(f"{scenario.name}, {path} halved", str(scenario))


if __name__ == "__main__":
    main(*sys.argv[1:])
