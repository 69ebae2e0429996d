from contextlib import closing
from types import SimpleNamespace

import pytest

from replay.sweep import processes
from tests.replay.sweep.project import write_project


@pytest.fixture(scope="package")
def runner():
    with closing(processes.Processes(1)) as one:
        yield one


@pytest.fixture
def project(tmp_path, monkeypatch, runner):
    """The working folder. Its sweeps share a real runner, since each takes a second to start."""
    write_project(tmp_path)
    monkeypatch.chdir(tmp_path)
    shared = SimpleNamespace(outcomes=runner.outcomes, close=lambda: None)
    monkeypatch.setattr(processes, "Processes", lambda count: shared)
    return tmp_path
