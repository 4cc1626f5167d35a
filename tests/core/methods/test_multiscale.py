import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, zoom
from skimage.measure import block_reduce

from medhisteq import Histogram, equalize, equalize_path, read
from medhisteq.core.methods import multiscale_method, pyramid
from tests.builders import image, nifti

pytestmark = pytest.mark.filterwarnings("error")


def texture(shape, seed=0):
    """From 0 to 1, with detail at every scale."""
    rng = np.random.default_rng(seed)
    layers = (gaussian_filter(rng.normal(size=shape), s) * s**1.6 for s in (1, 2, 4, 8, 16))
    total = sum(layers)
    return (total - total.min()) / np.ptp(total)


def words(values):
    return np.rint((values - values.min()) / np.ptp(values) * 16000).astype(np.uint16)


def multiscale(pixels, **options):
    return equalize(pixels, method="multiscale", **options)


def difference(one, other):
    return np.sqrt(np.mean((one.astype(float) - other) ** 2)) / one.std()


def detail(pixels):
    return np.std(pixels - gaussian_filter(pixels.astype(float), 1.5))


PLAIN = texture((256, 224))


@pytest.mark.parametrize(
    "rendering",
    [
        PLAIN + 1.5 * (PLAIN - gaussian_filter(PLAIN, 3)),
        PLAIN - 0.5 * gaussian_filter(PLAIN, 12),
        2 * PLAIN**2 - gaussian_filter(PLAIN**2, 5),
    ],
)
def test_it_undoes_more_of_a_scanner_than_one_curve(rendering):
    pair = words(PLAIN), words(rendering)
    assert difference(*map(multiscale, pair)) < 0.75 * difference(*map(equalize, pair))


def test_half_the_resolution_gives_the_same_look():
    large = words(zoom(PLAIN, 2))
    half = multiscale(words(block_reduce(large, 2, np.mean)))
    assert difference(half, block_reduce(multiscale(large), 2, np.mean)) < 0.15


def test_the_background_is_black_and_what_a_mask_misses_is_not(rng):
    pixels = rng.normal(100, 5, PLAIN.shape)
    pixels[:, 64:] = 2000 + 2000 * PLAIN[:, 64:]
    pixels[:, 64:96] -= 1200  # a thin part
    result = multiscale(pixels.astype(np.uint16), mask=np.indices(PLAIN.shape)[1] >= 96) / 65535
    assert result[:, :64].max() < 0.01
    assert np.quantile(result[:, 64:96], 0.01) > 0.03
    assert result[:, 70:90].std() > 0.01


def test_the_clip_limit_bounds_the_gain():
    pixels = words(gaussian_filter(PLAIN, 2) + np.linspace(0, 6, 224))
    linear = detail(equalize(pixels, method="linear"))
    gains = [detail(multiscale(pixels, clip_limit=limit)) / linear for limit in (1, 2, 4, None)]
    assert gains == sorted(gains)
    assert np.all(np.array(gains[:3]) < [1.25, 2.1, 4])  # the fade at the ends adds a little
    assert gains[3] > 4


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_target_gives_its_bands_and_greys(dtype):
    other = texture(PLAIN.shape, 1)
    reference = (words(other + 3 * (other - gaussian_filter(other, 2))) // 2).astype(dtype)
    reference = reference / 8000 if dtype is np.float32 else reference
    pixels = words(PLAIN).astype(dtype)
    result, greys_only = multiscale(pixels, target=reference), equalize(pixels, target=reference)
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    np.testing.assert_allclose(np.quantile(result, shares), np.quantile(reference, shares), 0.01)
    assert detail(greys_only) / detail(reference) < 0.6
    assert 0.8 < detail(result) / detail(reference) < 1.2
    assert difference(reference, multiscale(reference, target=reference)) < 0.02
    by_histogram = multiscale(pixels, target=Histogram.of(reference))
    np.testing.assert_allclose(np.median(by_histogram), np.median(reference), 0.01)


@pytest.mark.parametrize("options", [{}, {"target": "gaussian"}, {"window": "2000..14000"}])
def test_low_values_that_show_white_give_the_mirror_image(options):
    pixels = words(PLAIN)
    mirrored = {"window": f"{65535 - 14000}..{65535 - 2000}"} if "window" in options else options
    expected = multiscale(
        image(65535 - pixels, bits=16, RescaleIntercept=0), **mirrored
    ).pixel_array
    result = multiscale(
        image(pixels, photometric="MONOCHROME1", bits=16, RescaleIntercept=0), **options
    ).pixel_array
    assert np.quantile(np.abs(65535 - result.astype(int) - expected), 0.999) < 300


@pytest.mark.parametrize("target", ["uniform", "gaussian"])
def test_a_window_clips_and_nan_stays(target):
    pixels = PLAIN.astype(np.float32)
    pixels[:9] = np.nan
    result = multiscale(pixels, window="0.3..0.7", target=target)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(pixels))
    assert (result[pixels < 0.3] == 0).all()
    assert (result[pixels > 0.7] == 1).all()


@pytest.mark.parametrize("shape", [(1, 2), (3, 1), (5, 7), (1, 90), (2, 1, 40), (50, 2, 3)])
@pytest.mark.parametrize("scope", ["slice", "volume"])
def test_any_shape_keeps_its_ends(shape, scope, rng):
    pixels = rng.permutation(np.prod(shape)).reshape(shape).astype(np.int16)
    result = multiscale(pixels, scope=scope)
    assert (result.flat[pixels.argmin()], result.flat[pixels.argmax()]) == (-32768, 32767)
    assert not multiscale(0 * pixels.astype(np.uint8), scope=scope).any()


def test_thick_slices_are_halved_only_once_the_pixels_are_as_coarse():
    levels = pyramid.levels_of((20, 128, 128), (4, 1, 1), 1 / 16)
    assert [level.shape for level in levels] == [
        (20, 128, 128),
        (20, 64, 64),
        (20, 32, 32),
        (10, 16, 16),
    ]


def test_a_volume_is_alike_along_every_axis_in_memory_and_on_disk(tmp_path, out, monkeypatch):
    volume = words(texture((45, 64, 50)))
    result = multiscale(volume, scope="volume")
    assert difference(result, multiscale(volume.T.copy(), scope="volume").T) < 0.02
    monkeypatch.setattr(multiscale_method, "_MOST_HELD", 0)
    nifti(tmp_path / "a.nii", volume.T, affine=np.eye(4))
    equalize_path(tmp_path / "a.nii", out, method="multiscale", scope="volume", workers=1)
    np.testing.assert_array_equal(read(out / "a.nii").pixels, result)
