"""`wepex simulate` on a week of RTS-GMLC, as a whole process."""

import json
import os
import subprocess
import sys
import tempfile
import time

WEPEX = [sys.executable, "-m", "wepex"]


def simulate(data, flags):
    """Seconds, peak MB and the state's hash."""
    with tempfile.TemporaryDirectory() as scratch:
        terms = ["--out", folder := f"{scratch}/week", "--start", "2020-07-14", *flags]
        subprocess.run(
            [*WEPEX, "import", "rts-gmlc", data, *terms], check=True, capture_output=True
        )
        began, command = time.perf_counter(), [*WEPEX, "simulate", folder, "--json"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            report = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        return time.perf_counter() - began, usage.ru_maxrss / 1024, report["state_hash"]
