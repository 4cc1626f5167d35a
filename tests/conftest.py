import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ROOT, SCANS

IN_CI = os.environ.get("CI") == "true"
# Programs that pip installed beside this interpreter, such as dciodvfy.
os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
# Hundreds of tests start the command, which would otherwise compile the package each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything, so a test that would skip there has lost its footing."""
    report = yield
    if IN_CI and report.skipped:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def scans():
    if not SCANS.is_dir():
        pytest.skip("the public scans are not in ../shared/scans")
    return SCANS


@pytest.fixture
def ct(tmp_path):
    """A copy of the synthetic series, free to damage."""
    return shutil.copytree(ROOT / "test_data/ct", tmp_path / "ct")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def rng():
    return np.random.default_rng(7)
