"""A list of data sets is one series."""

import copy

import numpy as np
import pydicom
import pytest

from medhisteq import InputError, body_mask, clahe, equalize, equalize_path, fit
from tests.builders import image, noise, series
from tests.helpers import CT, by_sorting, datasets

VOLUME = noise((4, 16, 20)) + np.arange(4, dtype=np.uint16)[:, None, None] * 500
ORDER = [2, 0, 3, 1]


def shuffled():
    return [image(VOLUME[index], index) for index in ORDER]


def pixels(results):
    return np.stack([result.pixel_array for result in results])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "clahe", "scope": "volume", "tiles": 2},
        {"compress": "rle", "series_number": 9},
        {"display_only": True},
    ],
)
def test_the_same_data_sets_as_the_command_writes(tmp_path, out, options):
    source = series(tmp_path / "in", VOLUME)
    equalize_path(source, out, **options)
    given = [pydicom.dcmread(source / f"{index:03}.dcm") for index in ORDER]
    assert equalize(given, **options) == [datasets(out)[index] for index in ORDER]


def test_one_curve_and_one_series_in_the_order_given():
    given = shuffled()
    before = copy.deepcopy(given)
    results = equalize(given)
    assert np.array_equal(pixels(results), by_sorting(VOLUME, 0, 65535)[ORDER])
    assert len({result.SeriesInstanceUID for result in results}) == 1
    assert len({one.SOPInstanceUID for one in results + given}) == 8
    assert given == before
    assert equalize(given[::-1]) == results[::-1]
    assert clahe(tuple(given[:1])) == (clahe(given[0]),)


def test_a_mask_is_in_the_order_given(rng):
    mask = rng.random(VOLUME.shape) < 0.3
    results = equalize(shuffled(), mask=mask[ORDER])
    assert np.array_equal(pixels(results), by_sorting(VOLUME, 0, 65535, mask)[ORDER])


def test_a_repeat_is_counted_once():
    given = shuffled()
    with pytest.warns(UserWarning, match="counted once"):
        results = equalize([*given, given[0]])
    assert np.array_equal(pixels(results), by_sorting(VOLUME, 0, 65535)[[*ORDER, 2]])
    slices = datasets(CT)[:3]
    found = body_mask([*slices, slices[1]])
    assert found[3].any()
    assert np.array_equal(found[3], found[1])


def test_two_series_stay_apart():
    other = image(VOLUME[0, :8], series="b")
    with pytest.warns(UserWarning, match="2 series"):
        assert equalize([other, *shuffled()]) == [equalize(other), *equalize(shuffled())]
    with pytest.raises(InputError, match="differ in size"):
        equalize([other, *shuffled()], mask=np.ones((5, 16, 20), bool))


def test_a_bad_item_is_named():
    with pytest.raises(InputError, match="item 4 is ndarray"):
        equalize([*shuffled(), VOLUME[0]])
    given = shuffled()
    given[1].PixelData = given[1].PixelData[:10]
    with pytest.raises(InputError, match="item 1"):
        equalize(given)


def test_fit_takes_each_data_set_as_a_source(rng):
    mask = rng.random(VOLUME.shape) < 0.3
    lut = fit(shuffled(), mask=list(mask[ORDER]))
    expected = by_sorting(VOLUME, 0, 65535, mask)[ORDER]
    assert np.array_equal(pixels(equalize(shuffled(), lut=lut))[mask[ORDER]], expected[mask[ORDER]])
