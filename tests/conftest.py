import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.scenarios import ROOT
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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped in CI: {report.longrepr}"
    return report
