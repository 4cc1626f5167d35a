from functools import cache

import numpy as np
import pytest

from tests.compatibility.archive import unpack
from tests.compatibility.releases import FIRST


@pytest.fixture
def release():
    """The release of a test that is not run for each."""
    return FIRST


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    @cache
    def folder_of(release):
        folder = tmp_path_factory.mktemp("released")
        unpack(release, folder)
        return folder

    return folder_of


@pytest.fixture
def released(release, unpacked):
    """The release's unpacked archive, to be left as it is."""
    return unpacked(release)


@pytest.fixture
def sources(released):
    return released / "sources"


@pytest.fixture
def close(released):
    """The results that are pinned by value."""
    with np.load(released / "close.npz") as arrays:
        yield arrays
