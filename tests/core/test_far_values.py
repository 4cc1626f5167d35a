"""Lettering, hot columns and padding far from the anatomy: a right picture, or a warning."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

import medhisteq
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.diagnostics.contrast import mask_warnings
from medhisteq.core.masks.thresholds import otsu

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS, COLUMNS = np.mgrid[:256, :256]
NOISE = np.random.default_rng(0).normal(0, 15, ROWS.shape)
# A 12-bit patient who fills the field.
CHEST = np.rint(1900 + 700 * np.sin(ROWS / 17) + 800 * np.cos(COLUMNS / 23 + 2) + NOISE)


def lettered(value):
    strokes = (ROWS > 20) & (ROWS < 60) & (abs(COLUMNS - 128) < 90) & (COLUMNS % 30 < 8)
    ink = ndimage.rotate(strokes.astype(float), 7, reshape=False, order=1)
    return np.rint(CHEST * (1 - ink) + ink * value), ink == 0


def hot_columns(low, high, width=8):
    image = CHEST.copy()
    image[:, 100 : 100 + width] = np.random.default_rng(1).integers(low, high, (256, width))
    return image, image == CHEST


def padded(value):
    return np.where(ROWS < 40, value, CHEST), ROWS >= 40


FAR = {
    "14-bit lettering": lettered(16383),
    "16-bit lettering": lettered(65535),
    "dark lettering": lettered(-30000),
    "scattered columns": hot_columns(20000, 32000),
    "stuck columns": hot_columns(30000, 30050),
}


@pytest.mark.parametrize("name", FAR)
@pytest.mark.parametrize("options", [{"method": "clahe"}, {"clip_limit": 2}], ids=str)
def test_far_values_set_no_range(name, options):
    image, anatomy = FAR[name]
    moved = medhisteq.equalize(image, **options) - medhisteq.equalize(CHEST, **options)
    assert np.abs(moved[anatomy]).mean() < 0.02


@pytest.mark.parametrize(
    "case", [*FAR.values(), *map(padded, (-1000, -9999, -3.4e38))], ids=[*FAR, *"abc"]
)
def test_the_automatic_mask_finds_the_anatomy(case):
    image, anatomy = case
    mask = medhisteq.body_mask(image)
    assert mask[anatomy].mean() > 0.8
    assert mask[~anatomy].mean() < 0.2


def test_a_small_body_in_noise_is_no_outlier():
    disc = np.hypot(ROWS - 128, COLUMNS - 128) < 30
    image = 100 + NOISE + 1000 * disc
    assert ValueAxis.of(ValueCounts.of(image)).bounds == (-np.inf, np.inf)
    assert (medhisteq.body_mask(image) == disc).mean() > 0.99


def test_outliers_that_stay_are_warned_of():
    with pytest.warns(UserWarning, match="small part of the output range.*window="):
        medhisteq.clahe(hot_columns(0, 65535, 28)[0])


@pytest.mark.parametrize(
    ("counted", "cause"),
    [
        (np.zeros(9000), "has one value"),
        (CHEST[0, :200], "only 0.31%"),
        (CHEST[CHEST < 700], "may have missed the body"),
        (CHEST[CHEST > 1500], None),
    ],
)
def test_an_implausible_mask_is_warned_of(counted, cause):
    histograms = Histograms(ValueCounts.of(counted), ValueCounts.of(CHEST), ValueCounts.sum([]))
    assert [cause in str(w) for w in mask_warnings(histograms, False)] == [True] * bool(cause)


def test_a_lut_of_another_depth_is_warned_of():
    shallow, deep = CHEST.astype("u2"), (CHEST * 4).astype("u2")
    for fitted, scan in ((deep, shallow), (shallow, deep)):
        lut = medhisteq.fit([fitted])
        medhisteq.equalize(fitted, lut=lut)
        with pytest.warns(UserWarning, match="fit a LUT on scans of its bit depth"):
            medhisteq.equalize(scan, lut=lut)
    medhisteq.fit([deep, deep // 2])
    with pytest.warns(UserWarning, match="differ in scale"):
        medhisteq.fit([deep, shallow])


def test_a_range_that_misses_the_body_is_told_where_it_lies():
    with pytest.warns(UserWarning, match=r"most of the body lies in \d+\.\.\d+$"):
        medhisteq.equalize(CHEST, window="3400..9000")


@pytest.mark.parametrize("seed", range(30))
def test_otsu_is_scikit_images(seed):
    rng = np.random.default_rng(seed)
    values = np.unique(rng.normal(0, 500, rng.integers(2, 3000)))
    counts = rng.integers(1, 10 ** rng.integers(1, 9), len(values))
    assert otsu(ValueCounts(values, counts)) == threshold_otsu(hist=(counts, values))


@pytest.mark.parametrize("sigma", [1, 1.5, 2])
@pytest.mark.parametrize("percentile", [98, 99.5])
def test_a_saturated_tail_is_no_lettering(sigma, percentile, rng):
    pixels = rng.lognormal(5, sigma, 50_000).round()
    values, counts = np.unique(
        pixels.clip(0, np.percentile(pixels, percentile)), return_counts=True
    )
    assert ValueAxis.of(ValueCounts(values, counts)).outliers == (0, 0)
