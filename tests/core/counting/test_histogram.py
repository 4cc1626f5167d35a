import numpy as np
import pytest

from medhisteq import Histogram, InputError, Lut, equalize
from tests.builders import noise


@pytest.mark.parametrize("bin_size", [1, 7, 4096, 5000])
def test_counts_agree_with_numpy(bin_size):
    image = noise(low=-2048, high=2048, dtype=np.int16)
    histogram = Histogram.of(image, bits=12, bin_size=bin_size)
    edges = np.arange(-2048, 2048 + bin_size, bin_size)
    assert np.array_equal(histogram.counts, np.histogram(image, edges)[0])
    assert np.array_equal(histogram.values, edges[:-1])
    assert histogram.normalized().sum() == pytest.approx(1)
    assert histogram.cumulative()[-1] == image.size


def test_histograms_add():
    image = noise((6, 30, 30))
    assert sum(Histogram.of(plane) for plane in image) == Histogram.of(image)
    with pytest.raises(InputError, match="same depth"):
        Histogram.of(image) + Histogram.of(image, bits=12)


def test_masks_select():
    image = np.ma.masked_equal(np.array([1, 2, 3, 3], np.uint8), 2)
    assert Histogram.of(image, mask=[1, 1, 1, 0]).counts[:4].tolist() == [0, 1, 0, 1]


def test_counts_far_past_32_bits_give_the_same_lut():
    histogram = huge = Histogram.of(noise())
    for _ in range(50):
        huge += huge
    assert huge.total == histogram.total << 50
    assert np.array_equal(Lut.from_histogram(huge).table, Lut.from_histogram(histogram).table)


@pytest.mark.parametrize("formula", ["full-range", "cdf", "cdf-floor"])
@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 8), ("i1", 8), ("u2", 12), ("i2", 12), (">i2", 16)]
)
def test_lut_is_monotone_and_is_what_equalize_applies(formula, dtype, bits):
    low = -(1 << bits - 1) if "i" in dtype else 0
    image = noise(low=low, high=low + (1 << bits), dtype=dtype)
    lut = Lut.from_histogram(Histogram.of(image, bits=bits), formula=formula)
    assert len(lut.table) == 1 << bits
    assert (np.diff(lut.table.astype(int)) >= 0).all()
    assert np.array_equal(lut.apply(image), equalize(image, bits=bits, formula=formula))


def test_lut_refuses_values_beyond_its_depth():
    lut = Lut.from_histogram(Histogram.of(noise(), bits=12))
    with pytest.raises(InputError, match="4096"):
        lut.apply(np.array([4096]))
