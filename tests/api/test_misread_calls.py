"""Calls that keep their meaning, though the caller probably meant another."""

import warnings

import pytest

from medhisteq import MedHistEqWarning, clahe, equalize, read
from tests.builders import image, noise
from tests.helpers import NIFTI


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {
        one.message.code: str(one.message) for one in caught if one.category is MedHistEqWarning
    }


@pytest.mark.parametrize("pair", [(-175, 250), (-57, 164), (0, 80), (-1000, 400), (-1024, 3071)])
def test_the_ends_of_a_ct_range_warn(pair):
    text = said(lambda: equalize(read(NIFTI), window=pair))["window-looks-like-range"]
    assert f"window='{pair[0]}..{pair[1]}'" in text


@pytest.mark.parametrize(
    "window", [(-600, 1500), (-700, 1000), (40, 400), (35, 80), (0, 2000), "-175..250", "lung"]
)
def test_ordinary_ct_windows_are_quiet(window):
    assert "window-looks-like-range" not in said(lambda: equalize(read(NIFTI), window=window))


def test_other_values_are_judged_by_their_pixels():
    assert "window-looks-like-range" in said(lambda: equalize(noise(), window=(0, 4095)))
    assert not said(lambda: equalize(noise(), window=(2048, 4096)))
    own = image(noise(), modality="MR", WindowCenter=0, WindowWidth=4095)
    assert "window-looks-like-range" not in said(lambda: equalize(own, window="header"))


def slices(series, **attributes):
    return [image(noise(seed=index), index, series=series, **attributes) for index in range(3)]


def test_a_series_taken_slice_by_slice_warns_once():
    first, second, third = slices("split")
    assert not said(lambda: [clahe(first), clahe(first)])
    assert "clahe(slices)" in said(lambda: clahe(second))["series-split"]
    assert not said(lambda: clahe(third))


def test_what_splits_no_series_is_quiet():
    assert not said(lambda: clahe(slices("listed")))
    assert not said(lambda: [clahe(one, keep_uids=True) for one in slices("kept")])
    views = slices("views", modality="CR", ImagePositionPatient=None)
    assert not said(lambda: [clahe(one) for one in views])
