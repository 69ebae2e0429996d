import os
from inspect import iscoroutinefunction
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.nats import Nats, find_nats_server
from tests.support.scenarios import ROOT
from wepex.cli import collect_seldom

collect_seldom()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Public data sets, which are not part of the repository."""
    folder = Path(os.environ.get("WEPEX_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "rts-gmlc").is_dir():
        pytest.skip(f"no rts-gmlc folder in {folder}; set WEPEX_DATA")
    return folder


@pytest.fixture(scope="session")
def nats_server():
    if (program := find_nats_server()) is None:
        pytest.skip("no nats-server on the path; set WEPEX_NATS_SERVER")
    return program


@pytest.fixture(scope="session")
def nats(nats_server, tmp_path_factory):
    """Its messages are small, so that greetings, records and snapshots must go in parts."""
    nodes = int(os.environ.get("WEPEX_NATS_NODES", 1))
    with Nats(tmp_path_factory.mktemp("nats"), nodes, "max_payload: 16384") as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def deployment(request, monkeypatch):
    if getattr(request, "param", None) == "nats":
        monkeypatch.setattr("tests.support.servers.NATS", request.getfixturevalue("nats"))


def pytest_generate_tests(metafunc):
    marked = metafunc.definition.get_closest_marker
    if marked("protocol") and not marked("one_process") and iscoroutinefunction(metafunc.function):
        metafunc.parametrize("deployment", ["sqlite", "nats"], indirect=True)


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, to use the time in which a test waits for a server or the disk."""
    return (yield) + ("PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each worker is dealt an equal stretch of the tests, and idle ones steal from the ends. With
    the long tests at the head of each stretch, no worker is left with one when the rest is done."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0))
    if workers:
        long = [x for x in items if x.get_closest_marker("long")]
        count, items[:] = len(items), [x for x in items if not x.get_closest_marker("long")]
        for i in range(workers):
            head = i * count // workers
            items[head:head] = long[i::workers]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped in CI: {report.longrepr}"
    return report
