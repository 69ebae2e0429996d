"""A server's memory, and the time that a restart takes, as its history grows. Linux only.

Usage: python benchmarks/long_run.py [DAYS]
"""

import asyncio
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from replay.scenario.load import load_scenario
from wepex.host.live import open_exchange

WEPEX = [sys.executable, "-m", "wepex"]
FILES = {
    "scenario.toml": """format = 1
zones = ["North", "South"]
start = 2026-07-20
days = {days}
[market]
real_time = true
[simulation]
rounds_per_hour = 3""",
    "paths.csv": "path,limit_mw\nTie,100",
    "factors.csv": "path,North,South\nTie,1,0",
    "resources.csv": """resource,type,zone,mw,price
Coal,generator,North,300,20.1
Gas,generator,South,200,31.1
Wind,renewable,South,20,
Town,load,South,250,""",
}


def resident_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


async def restart(folder, database):
    """How many records it runs again, and in how many seconds."""
    scenario, began = load_scenario(folder), time.perf_counter()
    async with open_exchange(scenario, database, "fast") as live:
        seconds, metrics = time.perf_counter() - began, live.engine.metrics.text().decode()
        return float(re.search(r"\nwepex_unsaved_records (\S+)", metrics)[1]), seconds


def main(days=90):
    with tempfile.TemporaryDirectory() as scratch:
        folder, resident, hours = Path(scratch), {}, 0
        for name, text in FILES.items():
            (folder / name).write_text(text.format(days=days + 8))
        command = [*WEPEX, "demo", folder, "--db", folder / "db", "--hours", str(24 * days + 1)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
            for line in demo.stdout:
                if line.startswith("closed") and (hours := hours + 1) % (24 * 10) == 0:
                    resident[day := hours // 24] = resident_mb(demo)
                    # A copy of a running server's file is what a crash would leave.
                    backup = [*WEPEX, "backup", folder / "db", folder / f"{day}.db"]
                    subprocess.run(backup, check=True, capture_output=True)
        assert demo.returncode == 0
        print("| Day | Resident MB | Database MB | Records run again | Restart, s |")
        print("|---" * 5 + "|")
        for day, mb in resident.items():
            size = (copy := folder / f"{day}.db").stat().st_size / 1e6
            records, seconds = asyncio.run(restart(folder, copy))
            print(f"| {day} | {mb:.1f} | {size:.0f} | {records:,.0f} | {seconds:.1f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
