"""Measures the tables in docs/how-it-works/efficiency.md, each run as a whole `wepex simulate`
process.

Usage: python benchmarks/manipulation.py RTS_GMLC_DIR
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean

from efficiency import EXAMPLES, REFERENCE_WEEKS, WEPEX, import_week

# `{last}` is the week's last zone; a block bidder with no zone takes the first, or all of them.
ONE_BOT = [
    "oversized-arbitrageur",
    "block-bidder",
    "block-bidder side=sell",
    "block-bidder legs=joint zone={last}",
    "block-bidder legs=transmission side=sell",
    "withholder resources=123_STEAM_3",
]
# For the January week, which is the congested one.
HARDER = [
    ["oversized-arbitrageur mw=100000"],
    ["oversized-arbitrageur mw=100"],
    ["oversized-arbitrageur", "block-bidder", "block-bidder legs=joint zone={last}"],
    ["withholder resources=123_STEAM_3,223_STEAM_3 markup=20 peak_share=0.25"],
    ["withholder resources=123_STEAM_3 peak_share=1"],
]


def simulate(label: str, scenario: str, out: Path, *arguments: str) -> list[tuple[str, float]]:
    """Print what the run came to, and return its closing prices with their zones."""
    command = [*WEPEX, "simulate", scenario, "--json", "--out", str(out), *arguments]
    run = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    alerts = [f"{x['kind']} {x['participant']} {len(x['hours'])} h" for x in run["alerts"]]
    cells = [
        f"{label} {' '.join(arguments)}",
        f"gap {run['cost_gap_pct']:.3f}%",
        *(
            f"{key} {run[key]}"
            for key in ("unserved_mwh", "uncosted_mwh", "failed_bots")
            if run[key]
        ),
        ", ".join(alerts) or "no alert",
    ]
    print(" | ".join(cells), flush=True)
    with (out / "prices.csv").open() as file:
        return [(row["zone"], float(row["price"])) for row in csv.DictReader(file)]


def push(label: str, scenario: str, out: Path, lineups: list[list[str]]) -> None:
    honest = simulate(label, scenario, out)
    runs = [[f"--bot={bot.format(last=honest[-1][0])}" for bot in bots] for bots in lineups]
    for arguments in runs:
        prices = simulate(label, scenario, out, *arguments)
        moves = [new - old for (_, new), (_, old) in zip(prices, honest, strict=True)]
        print(f"    prices moved {mean(moves):+.2f}, or {mean(map(abs, moves)):.2f} either way")


def main(data: str, scratch: Path) -> None:
    for week in REFERENCE_WEEKS:
        lineups = [[bot] for bot in ONE_BOT] + (HARDER if week == REFERENCE_WEEKS[1] else [])
        push(" ".join(week), import_week(data, "convex", week, scratch), scratch / "out", lineups)
    for scenario in sorted(x.parent for x in EXAMPLES.glob("*/scenario.toml")):
        simulate(Path(scenario).name, str(scenario), scratch / "out")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
