"""Time and peak memory of `wepex replay`, for 100,000 rows and a million, and for OMIE's day.

Usage: python benchmarks/streams.py [FOLDER OF OMIE'S 2025-06-21 FILES]
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

WEPEX = [sys.executable, "-m", "wepex"]
START = datetime(2026, 7, 20, 16, tzinfo=UTC)
ROWS_PER_SECOND = 100


def write_stream(path: Path, rows: int) -> None:
    """Fifty traders, three zones and 24 hours. A tenth of the bids have limits."""
    rng = random.Random(1)
    hours = [(START + timedelta(hours=48 + i)).isoformat() for i in range(24)]
    with path.open("w") as file:
        file.write("time,participant,hour,zone,side,mw,price\n")
        for row in range(rows):
            when = (START + timedelta(seconds=row / ROWS_PER_SECOND)).isoformat()
            price = rng.randrange(80, 160) / 4 if rng.random() < 0.1 else ""
            place = f"{rng.choice(hours)},{rng.choice(['NP15', 'ZP26', 'SP15'])}"
            terms = f"{rng.choice(['buy', 'sell'])},{rng.randrange(1, 500) / 10},{price}"
            file.write(f"{when},Trader {rng.randrange(50)},{place},{terms}\n")


def measure(name: str, *arguments: object) -> None:
    began = time.perf_counter()
    command = [*WEPEX, "replay", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    seconds, found = time.perf_counter() - began, json.loads(output)
    counts = f"{found['requests']:,} | {found['rounds']:,}"
    print(f"| {name} | {counts} | {seconds:.1f} | {usage.ru_maxrss / 1024:.0f} |", flush=True)


def main() -> None:
    print("| Stream | Requests | Rounds | Seconds | Peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for rows in (100_000, 1_000_000):
            write_stream(Path(scratch) / "bids.csv", rows)
            measure("Random bids", Path(scratch) / "bids.csv")
        for folder in sys.argv[1:]:
            out = Path(scratch) / "omie"
            subprocess.run(
                [*WEPEX, "import", "omie", folder, "--out", out], capture_output=True, check=True
            )
            measure("OMIE", out / "bids.csv", "--scenario", out)


if __name__ == "__main__":
    main()
