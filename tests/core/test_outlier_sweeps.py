"""Outliers at every distance: one level moves a picture little, and an offset not at all."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

import medhisteq
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts

pytestmark = pytest.mark.filterwarnings("ignore::medhisteq.MedHistEqWarning")

ROWS, COLUMNS = np.mgrid[:96, :96]
STROKES = (ROWS > 8) & (ROWS < 22) & (abs(COLUMNS - 48) < 36) & (COLUMNS % 14 < 4)
INK = {
    "pixel": (ROWS == 50) & (COLUMNS == 50),
    "column": COLUMNS == 40,
    "lettering": ndimage.rotate(STROKES.astype(float), 7, reshape=False, order=1),
    "padding": ROWS < 20,
}
METHODS = {
    "clahe": {"method": "clahe", "tiles": 3},
    "clip limit": {"clip_limit": 2},
    "linear": {"method": "linear"},
    "flatten": {"flatten": "linear", "method": "linear"},
    "reference": {"target": np.arange(0, 65536, 16, dtype=np.uint16).reshape(64, 64)},
}
RANGE = 2000
each_kind = pytest.mark.parametrize("kind", INK)
each_end = pytest.mark.parametrize("end", ["high", "low"])


def scan(seed):
    """Two tissues on a ramp, from 0 to `RANGE`."""
    noise = np.random.default_rng(seed).normal(0, 0.03, ROWS.shape)
    tissue = COLUMNS / 200 + 0.4 * np.sin(ROWS / 14) ** 2 + noise
    return np.rint((tissue - tissue.min()) / np.ptp(tissue) * RANGE)


def spoiled(kind, end, distance):
    seed = [*INK].index(kind)
    value = RANGE + distance if end == "high" else -distance
    if kind == "column":
        value = value + np.random.default_rng(seed).integers(-20, 20, ROWS.shape)
    return np.rint(scan(seed) * (1 - INK[kind]) + INK[kind] * value).astype(np.int32)


def picture(image, method):
    return medhisteq.equalize(image, out_bits=16, **METHODS[method]) / 65535


def steepest_level(moved, near, far):
    """Halve the distances, and keep the half that moves more. That runs into any cliff."""
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (near, middle) if moved(near, middle) > moved(middle, far) else (middle, far)
    return moved(near, far)


@each_kind
@each_end
@pytest.mark.parametrize("method", METHODS)
def test_one_level_in_all_outliers_moves_the_picture_little(kind, end, method):
    # Flattening spreads a flat region over many values, and the method then judges it anew.
    limits = {("flatten", "lettering"): 0.015, ("flatten", "padding"): 0.05}
    pictures = {}

    def moved(*distances):
        for distance in set(distances) - set(pictures):
            pictures[distance] = picture(spoiled(kind, end, distance), method)[INK[kind] == 0]
        return np.abs(pictures[distances[0]] - pictures[distances[1]]).mean()

    distances = (RANGE * np.array([0, 0.07, 0.2, 0.35, 0.44, 0.6, 1.5, 2.5, 5, 30])).astype(int)
    steps = sorted(pairwise(distances), key=lambda step: moved(*step))
    assert max(steepest_level(moved, *step) for step in steps[-2:]) < limits.get(
        (method, kind), 0.005
    )


@each_kind
@each_end
@pytest.mark.parametrize("method", METHODS)
def test_one_level_in_one_pixel_moves_the_picture_by_under_half_a_percent(kind, end, method):
    """The pixels beside the gap and at the very end, while the gap is partly closed."""
    # The clip limit lets a flat region rise over the gap below it, unless a pixel lies in the gap.
    limit = 0.015 if (method, end, kind) == ("clip limit", "high", "padding") else 0.005
    image = spoiled(kind, end, 3800 if kind == "lettering" else 950)
    assert ValueAxis.of(ValueCounts.of(image)).has_partial_outliers
    inwards = image.argsort(axis=None)[:: 1 if end == "low" else -1]
    expected, outliers = picture(image, method), np.count_nonzero(INK[kind])
    for pixel in inwards[[0, outliers - 1, outliers]]:
        for level in (-1, 1):
            other = image.copy()
            other.flat[pixel] += level
            assert np.abs(picture(other, method) - expected).mean() < limit


@each_kind
@each_end
def test_the_range_follows_the_distance_without_a_jump(kind, end):
    def contrast(distance):
        low, high = ValueAxis.of(ValueCounts.of(spoiled(kind, end, distance))).ends
        return RANGE / (high - low)

    distances = np.unique(np.geomspace(1, 10 * RANGE, 150).astype(int))
    contrasts = np.array([contrast(distance) for distance in distances])
    assert (np.abs(np.diff(contrasts)) < 0.005 * np.diff(distances)).all()
    assert contrasts.min() > 1 / 3
    assert 1 <= contrasts[-1] < 1.05  # soft edges hide the scan's last few pixels


@each_kind
@each_end
@pytest.mark.parametrize("method", METHODS)
def test_an_offset_moves_nothing(kind, end, method):
    for distance in (200, 850, 3800, 9000):
        image = spoiled(kind, end, distance)
        expected = picture(image, method)
        for offset in (-1000, 20000):
            np.testing.assert_array_equal(picture(image + offset, method), expected)


def test_a_growing_patch_becomes_a_tissue_by_degrees(rng):
    tissue, patch = rng.integers(0, 1000, 20000), rng.integers(5000, 5500, 1200)
    ends = [
        ValueAxis.of(ValueCounts.of(np.r_[tissue, patch[:pixels]])).ends[1]
        for pixels in range(300, 1200, 4)
    ]
    assert (ends[0], ends[-1]) == (999, patch.max())
    assert np.abs(np.diff(999 / np.array(ends))).max() < 4 * 0.005


@pytest.mark.parametrize("method", ["clahe", "clip limit"])
def test_a_flat_background_stops_counting_by_degrees(method):
    """Above a near pixel it is counted. Above an outlier it is the lowest value, and is not."""

    def moved(*distances):
        images = [np.where(INK["pixel"], -d, scan(0) * (COLUMNS % 8 < 5)) for d in distances]
        return np.abs(np.subtract(*(picture(image, method) for image in images))).mean()

    assert moved(700, 1100) > 0.05
    assert steepest_level(moved, 700, 1100) < 0.005


@pytest.mark.parametrize("gaps", [(1500, 0), (0, 1500), (1500, 1500)], ids=str)
def test_a_scans_only_background_is_matched_to_the_references(gaps):
    body = COLUMNS < 30
    image, reference = ((scan(0) + 1 + gap).astype(np.uint16) * body for gap in gaps)
    np.testing.assert_array_equal(medhisteq.equalize(image, target=reference), reference)


@pytest.mark.parametrize("uptake", [10, 40])
def test_a_hot_lesion_with_soft_edges_is_no_outlier(uptake, rng):
    radius = np.sqrt(((np.indices((40, 64, 64)) - 20) ** 2).sum(0))
    activity = rng.gamma(4, 250, radius.shape) + 1000 * uptake * (radius < 7)
    pet = ndimage.gaussian_filter(activity * rng.gamma(20, 0.05, radius.shape), 1.2).round()
    assert ValueAxis.of(ValueCounts.of(pet)).outliers == (0, 0)


def test_padding_beside_air_is_an_outlier_at_any_offset(rng):
    ct = np.r_[rng.normal(-1000, 8, 9000), rng.normal(0, 90, 9000), np.arange(3000)].round()
    for offset in (0, 2000):
        axis = ValueAxis.of(ValueCounts.of(np.r_[ct, [-2000] * 5000] + offset))
        assert axis.bounds == (ct.min() + offset, np.inf)


def test_a_radiograph_has_no_cliff_and_no_hounsfield_units(scans):
    image = np.squeeze(medhisteq.read(scans / "single/RG3_J2KR.dcm").pixels)[::4, ::4].astype("i2")
    one, other = image.copy(), image.copy()
    one[200, 200], other[200, 200] = 1406, 1407
    assert np.abs(picture(one, "clahe") - picture(other, "clahe")).max() < 0.005
    image[:, 100:112] = np.random.default_rng(0).integers(3000, 3020, (len(image), 12))
    np.testing.assert_array_equal(picture(image, "clahe"), picture(image - 1000, "clahe"))
