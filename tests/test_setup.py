import runpy
import sys
import sysconfig
from types import SimpleNamespace

import pytest

from tests.helpers import ROOT


@pytest.fixture
def run_setup(monkeypatch):
    def run(free_threaded):
        given = {}
        fake = SimpleNamespace(Extension=lambda name, **options: options, setup=given.update)
        monkeypatch.setitem(sys.modules, "setuptools", fake)
        monkeypatch.setitem(sysconfig.get_config_vars(), "Py_GIL_DISABLED", free_threaded)
        monkeypatch.chdir(ROOT)
        return runpy.run_path("setup.py"), given

    return run


def test_free_threaded_python_is_not_asked_for_the_stable_abi(run_setup):
    assert run_setup(0)[1]["ext_modules"][0]["py_limited_api"]
    assert run_setup(1)[1] == {}


def test_the_wheels_are_compiled_with_the_same_flags(run_setup):
    assert set(run_setup(0)[0]["FLAGS"]) <= set((ROOT / ".ci/wheels").read_text("utf-8").split())
