"""Measures the table of reserves and real time in docs/how-it-works/efficiency.md.

Usage: python benchmarks/real_time.py RTS_GMLC_DIR
"""

import csv
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import fmean

from efficiency import REFERENCE_WEEKS, UNSEEN_WEEKS, import_week, simulate

BATTERY = "313_STORAGE_1"


def rows(file: Path) -> list[dict[str, str]]:
    with file.open() as text:
        return list(csv.DictReader(text))


def run(label: str, scenario: str, *arguments: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        simulate(label, scenario, *arguments, "--out", scratch)
        closing = {(x["hour"], x["zone"]): float(x["price"]) for x in rows(out / "prices.csv")}
        prices = [
            x for x in rows(out / "real_time_prices.csv") if (x["time"], x["zone"]) in closing
        ]
        spread = fmean(
            abs(float(x["hourly_price"]) - closing[x["time"], x["zone"]]) for x in prices
        )
        usd: Counter[str] = Counter()
        for line in rows(out / "statements.csv"):
            usd[line["line"]] += float(line["usd"])
            usd["battery"] += float(line["usd"]) * (line["participant"] == BATTERY)
        print(f"    RTS-GMLC's battery, if it is there, earned ${usd['battery']:,.0f}")
        print(
            f"    real time is ${spread:.2f} from the close; services cost ${-usd['reserves']:,.0f}"
        )


def main(data: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for week in REFERENCE_WEEKS[:2] + UNSEEN_WEEKS[:1]:
            folder = import_week(data, "full", week, Path(scratch))
            for seed in "123":
                run(week[0], folder, "--seed", seed, "--set", "benchmark_seconds=200")
    run("california", "california")
    run("california", "california", "--set", "reserve_payment=capacity")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
