import pickle

import numpy as np
import pytest

from medhisteq import InputError, equalize, fit, read
from medhisteq.core.counting import counting_pass
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.spooled_counts import SpooledSum, median_gap
from medhisteq.core.counting.value_counts import ValueCounts
from tests.builders import noise, series

STORED = noise((24, 128, 128), high=65535)
SLOPES = np.random.default_rng(1).uniform(0.5, 2, len(STORED)).round(6)
VALUES = STORED * SLOPES[:, None, None]


@pytest.fixture(scope="module")
def pet(tmp_path_factory):
    def rescale(index):
        return {"RescaleSlope": str(SLOPES[index]), "RescaleIntercept": 0}

    return read(series(tmp_path_factory.mktemp("pet"), STORED, rescale, modality="MR"))


def slices():
    for plane in VALUES:
        counts = ValueCounts.of(plane)
        yield Histograms(counts, counts, ValueCounts.sum([]))


def by_formula():
    below = np.sort(VALUES, axis=None).searchsorted(VALUES, "right")
    below -= below.min()
    return (2 * 65535 * below + below.max()) // (2 * below.max())


def test_the_parts_are_the_exact_histogram():
    counted = Histograms.sum(slices()).counted
    values, counts = np.unique(VALUES, return_counts=True)
    assert counted.spooled
    assert len(counted) < 70_000 < counted.distinct == len(values)
    assert np.array_equal(np.concatenate([part.values for part in counted.parts()]), values)
    assert np.array_equal(np.concatenate([part.counts for part in counted.parts()]), counts)
    assert counted.percentile(37.3) == pytest.approx(np.percentile(VALUES, 37.3), rel=1e-14)
    assert counted.within((900, 40_000)).total == ((VALUES >= 900) & (VALUES <= 40_000)).sum()
    gaps = np.sort(np.diff(values))
    assert median_gap(counted, values[0], values[-1]) == gaps[(len(gaps) - 1) // 2]
    assert pickle.loads(pickle.dumps(counted)).digest() == counted.digest()


@pytest.mark.parametrize("length", [65_536, 65_537, 65_538, 131_073])
def test_a_last_part_of_any_length(length):
    whole = SpooledSum([ValueCounts.of(np.arange(length) * 0.5)]).result()
    assert (whole.total, whole.distinct, whole.values[-1]) == (length, length, (length - 1) / 2)


def test_past_the_room_on_disk_the_cdf_keeps_its_bound():
    counted = Histograms.sum(slices(), most_spooled=0).counted
    every = np.sort(VALUES, axis=None)
    thin = counted.counts.cumsum()[counted.values.searchsorted(every, "right") - 1]
    assert 0 < np.abs(thin - every.searchsorted(every, "right")).max() < 0.0001 * every.size


def test_a_rescale_for_each_slice_follows_the_formula(pet):
    assert np.array_equal(equalize(pet).pixels, by_formula())
    assert np.abs(equalize(pet, lut=fit([pet])).pixels - by_formula()).max() <= 3
    with pytest.raises(InputError, match="scope='slice'"):
        equalize(pet, keep_levels=True)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "cdf-floor", "out_bits": 8},
        {"clip_limit": 2},
        {"target": "gaussian"},
        {"target": noise()},
        {"window": "2%..97%"},
        {"window": "5000..60000"},
        {"mask": STORED % 7 > 0},
        {"method": "linear"},
        {"method": "clahe", "scope": "volume"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_spooling_changes_no_pixel(pet, options, monkeypatch):
    spooled = equalize(pet, **options).pixels
    monkeypatch.setattr(counting_pass, "_MOST_HELD", np.inf)
    assert np.array_equal(spooled, equalize(pet, **options).pixels)
