"""Integer pixels keep their bits, floats stay within 0.001, and colour within one level."""

import numpy as np
import pytest

from tests.compatibility import array_cases, file_cases, scan_cases
from tests.compatibility.pixels import assert_close, digest, digests, pinned


@pytest.fixture(scope="module")
def close(released):
    with np.load(released / "close.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", pinned("arrays"))
def test_integer_images(name):
    assert digest(array_cases.EXACT[name]()) == pinned("arrays")[name]


@pytest.mark.parametrize("name", array_cases.CLOSE)
def test_float_and_colour_images(name, close):
    assert_close(array_cases.CLOSE[name](), close[name])


@pytest.mark.parametrize("name", pinned("files"))
def test_integer_files_and_their_names(name, sources, out):
    assert digests(file_cases.run(file_cases.EXACT[name], sources, out)) == pinned("files")[name]


@pytest.mark.parametrize("name", file_cases.CLOSE)
def test_float_and_colour_files(name, sources, out, close):
    file_cases.run(file_cases.CLOSE[name], sources, out)
    assert_close(file_cases.only_image(out), close[name])


@pytest.mark.parametrize("name", pinned("scans"))
def test_integer_scans(name, scans):
    assert scan_cases.results(scans.parent, name) == pinned("scans")[name]


@pytest.mark.parametrize("name", scan_cases.COLOUR_OR_FLOAT)
def test_float_and_colour_scans(name, scans, close):
    assert_close(scan_cases.quantiles(scans.parent, name), close[name])
