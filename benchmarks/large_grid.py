"""Measures the table of sizes in docs/guides/matpower.md. Each step is a whole process, start-up
included.

Usage: python benchmarks/large_grid.py CASE [ZONES]
"""

import os
import subprocess
import sys
import tempfile
import time

READ = "import sys, pathlib, replay.matpower as m; m.read_case(pathlib.Path(sys.argv[1]))"
LOAD = "import sys, replay.scenario.load as m; m.load_scenario(sys.argv[1])"
# macOS counts memory in bytes, and Linux in KiB.
BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


def measure(step: str, *arguments: str) -> None:
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        with subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output) as child:
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            output.seek(0)
            sys.exit(output.read())
    print(f"{step:<18} {seconds:5.1f} s {usage.ru_maxrss * BYTES_PER_UNIT / 1e6:6.0f} MB")


def main(case: str, zones: str = "area") -> None:
    with tempfile.TemporaryDirectory() as out:
        measure("Read", "-c", READ, case)
        measure("Import", "-m", "wepex", "import", "matpower", case, "--out", out, "--zones", zones)
        measure("Load the scenario", "-c", LOAD, out)
        measure("Losses", "-m", "wepex", "grid", "losses", case, "--json")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
