"""A sweep in a process of its own, stopped as a user or a machine would stop it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.sweep.project import PATIENCE_SECONDS, bot, hanging_run, lifeline, sweep


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_process_and_resumes(project, stop):
    Path("hang").touch()
    with lifeline() as (hang, server):
        act = f"if tick == 2 and os.path.exists('hang'): {hang}"
        words = "--set", "tick=1,2", *bot(act), "--out", "out", "--bot-timeout", "0"
        command = "-m", "wepex", "sweep", "town", "--no-benchmark", "--json", "--jobs", "1", *words
        with subprocess.Popen(
            [sys.executable, *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                with hanging_run(server):
                    # The first run is on disk by the time that it is counted.
                    next(line for line in process.stderr if "Simulating: 1 of 2" in line)
                    process.send_signal(stop)
                    printed, said = process.communicate(timeout=PATIENCE_SECONDS)
            finally:
                process.kill()
    if stop == signal.SIGTERM:
        found = json.loads(printed)
        assert (process.returncode, len(found["runs"]), len(found["failed_runs"])) == (143, 1, 1)
        assert said == "wepex: 1 of 2 runs have no result; the same command runs them again\n"
        return

    Path("hang").unlink()
    found, said = sweep(*words)
    assert (len(found["runs"]), "Reusing 1 of 2 runs" in said) == (2, True)
