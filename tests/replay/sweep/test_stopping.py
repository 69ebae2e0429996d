"""A sweep that is stopped as a user or a machine would stop it."""

import os
import subprocess
import sys
from pathlib import Path

from tests.replay.sweep.project import bot, hanging_run, lifeline, sweep


def test_a_killed_sweep_leaves_no_process_and_resumes(project):
    Path("hang").touch()
    with lifeline() as (hang, server):
        act = f"if tick == 2 and os.path.exists('hang'): {hang}"
        words = "--set", "tick=1,2", *bot(act), "--out", "out", "--bot-timeout", "0"
        command = sys.executable, "-m", "wepex", "sweep", "town", "--no-benchmark", "--jobs", "1"
        with subprocess.Popen([*command, *words], stderr=subprocess.PIPE, text=True) as process:
            try:
                with hanging_run(server):
                    # The first run is on disk by the time that it is counted.
                    next(line for line in process.stderr if "Simulating: 1 of 2" in line)
                    process.kill()
            finally:
                process.kill()
    Path("hang").unlink()
    found, said = sweep(*words)
    assert (len(found["runs"]), "Reusing 1 of 2 runs" in said) == (2, True)


def test_a_terminated_sweep_reports_what_had_finished(project):
    words = *bot(f"if tick == 2: os.kill({os.getpid()}, 15)"), "--out", "out"
    sweep("--set", "tick=1", *words)
    found, said = sweep("--set", "tick=1,2", *words, status=143)
    assert [x["settings"] for x in found["runs"] + found["failed_runs"]] == [
        {"tick": 1},
        {"tick": 2},
    ]
    assert said.endswith("wepex: 1 of 2 runs have no result; the same command runs them again\n")
