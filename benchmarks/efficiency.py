"""Measures the tables in docs/how-it-works/efficiency.md, each run as a whole `wepex simulate`
process.

Usage: python benchmarks/efficiency.py RTS_GMLC_DIR
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WEPEX = [sys.executable, "-m", "wepex"]
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

# Start, zones, tie rating.
REFERENCE_WEEKS = [
    ("2020-07-14", "area", "1"),
    ("2020-01-11", "area", "0.4"),
    ("2020-07-14", "zone", "1"),
]
OTHER_WEEKS = [
    ("2020-04-06", "area", "0.3"),
    ("2020-01-11", "zone", "1"),
    ("2020-11-09", "zone", "0.7"),
]
# No setting was chosen with these in view.
UNSEEN_WEEKS = [
    ("2020-02-24", "area", "0.5"),
    ("2020-12-14", "area", "0.2"),
    ("2020-05-18", "zone", "1"),
]
VARIANTS = [
    "price_rule=fixed",
    "price_rule=proportional",
    "pre_open_rounds=0",
    "coupling_rounds=0",
    "counterflow_share=none",
    "sit_out=0",
    "unbacked_flow_weight=1",
    "settle_rounds=0",
    "patience_rounds=0",
    "arbitrage_mw_per_usd=1000",
    "matching=tolerance",
]
OPTIONAL_KEYS = [
    *("curtailed_mwh", "refunded_usd", "losses_mwh", "allocated_losses_mwh"),
    *("intervals_dispatched", "reserve_required_mwh", "reserve_backstop_mwh"),
    *("reserve_shortfall_mwh", "load_shed_mwh", "generation_curtailed_mwh"),
    *("starts", "unrunnable_hours"),
]


def simulate(label: str, scenario: str, *arguments: str) -> dict:
    started = time.perf_counter()
    command = [*WEPEX, "simulate", scenario, "--json", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        run = json.load(process.stdout)
        peak_kb = os.wait4(process.pid, 0)[2].ru_maxrss
    cells = [
        f"{label} {' '.join(arguments)}",
        f"least ${run['least_cost_usd']:,.0f}",
        f"bound ${run['least_cost_bound_usd']:,.0f}",
        f"gap {run['cost_gap_pct']:.4f}%",
        f"price error ${run['price_error_usd_per_mwh']:.2f}",
        f"bill {run['loads_bill_usd'] / run['closing_loads_bill_usd'] - 1:+.1%}",
        f"rent ${run['rent_usd']:,.0f} of ${run['closing_rent_usd']:,.0f}",
        f"lost profit ${run['lost_profit_usd']:,.0f}",
        *(f"{key} {run[key]:g}" for key in ("unserved_mwh", "uncosted_mwh", "max_overload_mw")),
        *(f"{key} {run[key]:,.1f}" for key in OPTIONAL_KEYS if run.get(key)),
        f"cash imbalance ${run['cash_imbalance_usd']:g}",
        f"alerts {len(run['alerts'])}, bots dismissed {len(run['failed_bots'])}",
        f"{time.perf_counter() - started:.0f} s",
        f"{peak_kb / 1024:.0f} MB",
    ]
    print(" | ".join(cells), flush=True)
    return run


def import_week(data: str, model: str, week: tuple[str, str, str], scratch: Path) -> str:
    folder = str(scratch / "_".join([model, *week]))
    flags = "--model", "--start", "--zones", "--tie-rating", "--out"
    terms = map("=".join, zip(flags, (model, *week, folder), strict=True))
    subprocess.run([*WEPEX, "import", "rts-gmlc", data, *terms], check=True, capture_output=True)
    return folder


def main(data: str, scratch: Path) -> None:
    for week in REFERENCE_WEEKS + OTHER_WEEKS + UNSEEN_WEEKS:
        label, folder = " ".join(week), import_week(data, "convex", week, scratch)
        simulate(label, folder)
        if week in REFERENCE_WEEKS + UNSEEN_WEEKS:
            simulate(label, folder, "--seed", "2")
            simulate(label, folder, "--seed", "3")
        if week in REFERENCE_WEEKS:
            simulate(label, folder, "--set", "tick=0.01")
        if week == OTHER_WEEKS[2]:
            for seed in "123":
                simulate(label, folder, "--set", "days=2", "--seed", seed)
        if week == REFERENCE_WEEKS[1]:
            for variant in VARIANTS:
                simulate(label, folder, "--set", variant)
        if week == REFERENCE_WEEKS[2]:
            # The allowance is shared among 20 other zones, so this is a fixed 5 MW a pair.
            simulate(label, folder, "--set", "allowance_mw=100", "--set", "allowance_mw_per_usd=0")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
