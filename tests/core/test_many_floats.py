"""Floats of more values than are counted exactly, against ranks from a sort."""

import numpy as np
import pytest

from medhisteq import clahe, equalize

SHAPE = (2, 400, 400)
KINDS = {
    "normal": lambda noise: noise,
    "far from zero": lambda noise: 1e3 + noise * 1e-3,
    "many decades": lambda noise: np.exp(9 * noise),
    "background": lambda noise: np.where(noise > 0.2, noise, 0),
    "heap inside": lambda noise: np.where(np.abs(noise) < 0.3, 0.1, noise),
    "narrow peak": lambda noise: np.where(np.abs(noise) < 0.5, 0.3 + noise * 1e-5, noise),
    "outliers": lambda noise: np.where(np.abs(noise) > 3.5, noise * 1e30, noise),
    "NaN": lambda noise: np.where(noise > 0.5, np.nan, noise),
}


def assert_close_to_ranks(result, image, counted):
    values, order = np.sort(image[counted]), image.ravel().argsort()
    lowest = values.searchsorted(values[0], "right")
    exact = (values.searchsorted(image.ravel()[order], "right") - lowest) / (len(values) - lowest)
    real = ~np.isnan(image.ravel()[order])
    mapped = result.ravel()[order][real]
    assert np.abs(mapped - exact[real].clip(0)).max() < 0.001
    assert (np.diff(mapped) >= 0).all()
    assert (mapped[0], mapped[-1]) == (0, 1)
    assert np.array_equal(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_is_bounded_and_the_order_kept(kind, dtype, rng):
    image = KINDS[kind](rng.normal(size=SHAPE)).astype(dtype)
    assert_close_to_ranks(equalize(image), image, ~np.isnan(image))
    assert_close_to_ranks(equalize(image, scope="slice")[1], image[1], ~np.isnan(image[1]))


@pytest.mark.filterwarnings("ignore:the window")
@pytest.mark.parametrize("reach", [0.02, 0.5])
def test_a_narrow_window_or_mask_loses_no_accuracy(reach, rng):
    image = rng.normal(size=SHAPE)
    inside = np.abs(image) <= reach
    assert_close_to_ranks(equalize(image, mask=inside), image, inside)
    assert_close_to_ranks(equalize(image, window=f"{-reach}..{reach}"), image, inside)


def test_blocks_of_different_kinds_share_one_mapping_on_any_threads(rng):
    image = rng.normal(0, 9, (3, 1024, 520)).astype(np.float32)
    image[1], image[2, 0, :2] = np.rint(image[1]), (-np.inf, np.inf)
    image[0, 0] = image[1, 0]
    result = equalize(image, workers=1)
    assert np.array_equal(result, equalize(image, workers=3))
    assert np.array_equal(result[0, 0], result[1, 0])
    assert result[2, 0, :2].tolist() == [0, 1]


def test_the_linear_stretch_stays_exact(rng):
    image = rng.normal(size=SHAPE)
    low, high = image.min(), image.max()
    expected = np.floor((image - low) / (high - low) * 255 + 0.5)
    assert np.array_equal(equalize(image, method="linear", out_bits=8), expected)


@pytest.mark.parametrize("method", [equalize, clahe])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_few_values_stay_exact(method, dtype, rng):
    whole = rng.normal(500, 90, SHAPE).astype(np.int16)
    expected = method(whole, out_bits=16)
    for image in (whole, whole / 4, whole - 1000):
        assert np.array_equal(method(image.astype(dtype), out_bits=16), expected)


def test_clahe_ignores_far_outliers(rng):
    image = rng.random(SHAPE, np.float32)
    marked = image.copy()
    marked[:, 0, :3] = 1e30
    assert np.abs(clahe(marked) - clahe(image))[:, 1:].max() < 0.005
