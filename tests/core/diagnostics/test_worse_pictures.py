"""A picture that got worse is warned of, and the remedy that is named cures it."""

import warnings

import numpy as np
import pytest

from medhisteq import equalize, read
from tests.helpers import SCANS


def codes(image, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        equalize(image, **options)
    return [warning.message.code for warning in caught]


def shared(name):
    if not (SCANS.parent / name).exists():
        pytest.skip("needs the public scans")
    return read(SCANS.parent / name)


@pytest.mark.parametrize(("width", "expected"), [(30, ["background-takes-range"]), (180, [])])
def test_a_wide_background(width, expected, rng):
    picture = rng.normal(300, 20, (200, 200))
    picture[:, :width] = rng.uniform(1000, 3500, (200, width))
    assert codes(picture.astype(np.uint16)) == expected
    assert codes(picture.astype(np.uint16), mask=picture > 900) == []


def test_slices_of_different_ranges(rng):
    volume = np.full((4, 64, 64), -1000, np.int16)
    volume[:, 8:56, 8:56] = rng.normal(40, 5, (4, 48, 48))
    volume[:, 30:34, 30:34] = np.linspace(100, 300, 16).reshape(4, 4)
    assert codes(volume, method="clahe") == []
    volume[2:, 10:26, 10:26] = np.linspace(50, 1500, 256).reshape(16, 16)  # bone
    assert codes(volume, method="clahe") == ["stripes-between-slices"]
    assert codes(volume, method="clahe", scope="volume") == []
    assert codes(volume, method="clahe", window="abdomen") == []


@pytest.mark.parametrize(
    ("name", "options", "code", "remedy"),
    [
        ("radiographs/limbs/IMG0003310.jpg", {}, "background-takes-range", {"mask": "auto"}),
        (
            "research-scans/abdomen.nii.gz",
            {"method": "clahe"},
            "stripes-between-slices",
            {"scope": "volume"},
        ),
        (
            "research-scans/mammogram.dcm",
            {"method": "clahe"},
            "less-contrast-than-window",
            {"window": "header"},
        ),
    ],
)
def test_real_scans(name, options, code, remedy):
    scan = shared(name)
    assert codes(scan, **options) == [code]
    assert codes(scan, **options, **remedy) == []


@pytest.mark.parametrize("name", ["scans/single/RG1_J2KI.dcm", "radiographs/chest/images/35.jpg"])
@pytest.mark.parametrize("method", ["global", "clahe"])
def test_an_ordinary_chest_is_quiet(name, method):
    assert codes(shared(name), method=method) == []
