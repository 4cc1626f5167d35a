import pytest

from tests.compatibility.archive import unpack


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The unpacked archive, to be left as it is."""
    folder = tmp_path_factory.mktemp("released")
    unpack(folder)
    return folder


@pytest.fixture(scope="session")
def sources(released):
    return released / "sources"
