"""Sweeps on a real Dask scheduler and worker, on loopback and in a folder of their own."""

import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from replay.io.errors import InputError
from replay.sweep import cluster
from replay.sweep.build import this_build
from replay.sweep.jobs import Job
from tests.replay.sweep.project import bot, hanging_run, lifeline, sweep

CLUSTER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(port=0, **local) as scheduler:
        async with Worker(scheduler.address, nthreads=2, local_directory=".", **local):
            print(scheduler.address, flush=True)
            await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    command, folder = [sys.executable, "-c", CLUSTER], tmp_path_factory.mktemp("far")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


def test_a_cluster_gives_the_same_results_as_local_processes(project, scheduler):
    Path("rule.py").write_text("def rule(surplus, last): return abs(last) + 1")
    Path("bots/sweep_later.py").write_text("MORE = 2")
    Path("late.txt").write_text("3")
    # The second run alone needs a file that no check can see.
    more = "sweep_later.MORE * (int(open('late.txt').read()) if tick == 2 else 1)"
    log = f"print(__file__, file=open({str(project / 'log')!r}, 'a'))"
    bot(f"import sweep_later; sweep_helper.MW += {more}; {log}")
    words = "--set", "tick=1,2", "--set", f"price_rule={project}/rule.py:rule"
    words += "--bot", project / "bots/seller.py"
    here, _ = sweep(*words)
    there, _ = sweep(*words, "--scheduler", scheduler, "--jobs", 1)
    assert there == here
    assert len({x["state_hash"] for x in there["runs"] if not x["failed_bots"]}) == 2
    is_copy = [not Path(x).is_relative_to(project) for x in Path("log").read_text().splitlines()]
    assert is_copy == [False, False, True, True]


def test_a_worker_dismisses_a_hung_bot_and_drops_an_abandoned_run(project, scheduler):
    with lifeline() as (hang, server):
        _, name = bot(f"while tick == 1: pass\n            {hang}")
        hung = Job(scenario="town", cwd=str(project), build=this_build(), bots=(name,))
        jobs = [replace(hung, overrides=("tick=1",), bot_seconds=0.1, benchmark=False), hung]
        with closing(cluster.Cluster(scheduler, None, hung.build)) as far:
            outcomes = far.outcomes(jobs, project.rglob("*.*"))
            _, outcome = next(outcomes)
            with hanging_run(server):
                far.close()
    failures = {x["file"]: x["reason"] for x in outcome.result["failed_bots"]}
    assert failures[str(project / name)] == "did not return within 0.1 s"


def test_a_worker_with_other_code_is_refused(scheduler, runner, project):
    other = this_build() | {"numpy": "1.0"}
    with pytest.raises(InputError, match=r"the worker tcp://.* has numpy .* in place of 1\.0"):
        cluster.Cluster(scheduler, None, other)
    # As for one that joins later.
    [(_, outcome)] = runner.outcomes([Job(scenario="town", cwd=str(project), build=other)])
    assert (outcome.result, outcome.error.endswith("in place of 1.0")) == ({}, True)


def test_a_scheduler_that_cannot_be_reached_is_named(project, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        for given, complaint in {
            address: f"--scheduler {address}: cannot reach a Dask scheduler",
            f"tls://{address}": "has no certificates",
            f"http://{address}": "write it like",
            "": "write it like",
        }.items():
            with pytest.raises(InputError, match=complaint):
                sweep("--scheduler", given, "--out", "out")
    assert not Path("out").exists()


def test_the_missing_extra_is_named(project, monkeypatch):
    monkeypatch.delitem(sys.modules, "replay.sweep.cluster")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'needs the extra dask .* pip install "\.\[dask\]"'):
        sweep("--scheduler", "")
