import multiprocessing
import pickle

import cv2
import numpy as np
import pytest
from skimage import color, exposure

from medhisteq import InputError, MedHistEqError, SettingsError, equalize
from medhisteq.core.settings import Settings
from tests.builders import noise
from tests.helpers import by_sorting


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("full-range", [0, 170, 170, 255]),
        ("cdf", [64, 191, 191, 255]),
        ("cdf-floor", [63, 191, 191, 255]),
    ],
)
@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_formulas_worked_by_hand(formula, expected, scope):
    assert (
        equalize(np.array([5, 9, 9, 200], np.uint8), formula=formula, scope=scope).tolist()
        == expected
    )


def test_halves_round_up():
    assert equalize(np.array([1, 2, 3], np.uint8)).tolist() == [0, 128, 255]
    assert equalize(np.array([1, 2, 3], np.int8)).tolist() == [-128, 0, 127]


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_peers(seed):
    image = noise((64, 64), 0, 256, np.uint8, seed)
    assert np.abs(equalize(image).astype(int) - cv2.equalizeHist(image)).max() <= 1
    for bits in (12, 16):
        image = noise((64, 64), 0, 1 << bits, seed=seed)
        theirs = exposure.equalize_hist(image) * ((1 << bits) - 1)
        assert np.abs(equalize(image, bits=bits, formula="cdf") - theirs).max() <= 1


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", ">u2", ">i2", "i4", ">u4", "i8", "u8"])
@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_every_integer_type_over_its_whole_range(dtype, scope, rng):
    limits = np.iinfo(dtype)
    image = rng.integers(
        limits.min, limits.max, (1, 40, 40), np.dtype(dtype).newbyteorder("="), True
    ).astype(dtype)
    image[0, 0, :3] = limits.min, limits.max, limits.max - 1
    ends = (limits.min, limits.max) if limits.bits <= 16 else (0, 65535)
    result = equalize(image, scope=scope)
    assert result.dtype == image.dtype
    assert np.array_equal(result, by_sorting(image, *ends))


@pytest.mark.parametrize("seed", range(5))
def test_only_the_order_of_values_matters(seed):
    image = noise((3, 20, 20), 0, 1000, seed=seed)
    rising = np.cumsum(np.random.default_rng(seed).integers(1, 60, 1000))
    for changed in (
        rising[image].astype(np.uint16),
        rising[image] + 2**62,
        rising[image] * 2**30,
    ):
        assert np.array_equal(equalize(changed), equalize(image))


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
@pytest.mark.parametrize("masked", [False, True])
def test_slices_along_any_axis(axis, masked, rng):
    image = noise((5, 12, 9))
    mask = rng.random(image.shape) < (0.7 if masked else 2)
    result = equalize(image, bits=12, scope="slice", axis=axis, mask=mask if masked else None)
    for plane, counted, got in zip(
        *(np.moveaxis(a, axis, 0) for a in (image, mask, result)), strict=True
    ):
        assert np.array_equal(got, by_sorting(plane, 0, 4095, counted))


def test_any_strides_and_read_only_memory(tmp_path):
    image = noise((4, 6, 10, 12))
    np.save(tmp_path / "a.npy", image)
    unaligned = np.frombuffer(b"\0" + image.tobytes(), np.uint16, offset=1).reshape(image.shape)
    views = (
        image.T,
        image[::-1, :, ::2],
        np.broadcast_to(image[0, 0], (3, 10, 12)),
        image[0, 0, 0],
    )
    for view in (*views, unaligned, np.load(tmp_path / "a.npy", mmap_mode="r")):
        before = view.copy()
        assert np.array_equal(equalize(view), by_sorting(before, 0, 65535))
        assert np.array_equal(view, before)


def test_masked_array_keeps_its_mask_and_ignores_what_is_under_it():
    image = np.ma.masked_equal(np.array([60000, 5, 7, 9], np.uint16), 60000)
    assert equalize(image, bits=12).tolist() == [None, 0, 2048, 4095]


@pytest.mark.parametrize("formula", ["full-range", "cdf", "cdf-floor"])
@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_constant_and_empty_histograms_map_to_low(formula, scope):
    image = np.full((2, 3, 3), 7, np.int16)
    assert (equalize(image, formula=formula, scope=scope) == -32768).all()
    assert (equalize(image, formula=formula, scope=scope, mask=image < 0) == -32768).all()


@pytest.mark.parametrize(("bits", "dtype"), [(8, np.uint8), (10, np.uint16)])
@pytest.mark.parametrize("source", ["i2", "u1", "f4"])
def test_out_bits(bits, dtype, source):
    image = noise(high=250, dtype=source)
    result = equalize(image, out_bits=bits)
    assert result.dtype == dtype
    assert np.array_equal(result, by_sorting(image, 0, (1 << bits) - 1))


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8"])
def test_floats_stay_close_beside_outliers_heaps_and_nan(dtype, rng):
    image = rng.normal(size=(9, 500, 500)).astype(dtype)
    image[:5], image[6, 0, :2], image[7, :9] = 0.25, (6e4, -6e4), np.nan
    result, real = equalize(image), ~np.isnan(image)
    assert result.dtype == image.dtype
    assert np.array_equal(np.isnan(result), ~real)
    sample = image[real][::37].astype(float)
    exact = np.searchsorted(np.sort(image[real].astype(float)), sample, "right") / real.sum()
    assert np.abs(result[real][::37] - exact).max() < 0.001


def test_an_empty_array_stays_empty():
    result = equalize(np.ones((0, 3), np.int16), out_bits=8)
    assert (result.shape, result.dtype) == ((0, 3), np.uint8)


def test_infinities_go_to_the_ends():
    assert equalize(np.array([-np.inf, 1.5, 2.5, np.inf])).tolist() == [0, 0, 1, 1]


def test_thread_count_changes_nothing():
    image = noise((40, 300, 300))
    for options in ({}, {"scope": "slice"}, {"method": "clahe", "scope": "volume"}):
        assert np.array_equal(
            equalize(image, workers=1, **options), equalize(image, workers=5, **options)
        )


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_works_after_a_fork():
    image = noise((12, 512, 512))
    expected = equalize(image, workers=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(
            pool.apply_async(equalize, (image,), {"workers": 2}).get(60), expected
        )


@pytest.mark.parametrize("model", ["luma", "value"])
def test_colour_keeps_hue_and_alpha(model):
    image = noise((40, 40, 4), 5000, 60000)
    result = equalize(image, channel_axis=-1, color=model)
    rgb = result[..., :3]
    assert np.array_equal(result[..., 3], image[..., 3])
    measure = (
        (lambda a: a.max(-1))
        if model == "value"
        else (lambda a: np.rint(color.rgb2yuv(a)[..., 0] * 65535))
    )
    assert np.abs(measure(rgb) - by_sorting(measure(image[..., :3]), 0, 65535)).max() <= 50
    turn = np.abs(color.rgb2hsv(rgb)[..., 0] - color.rgb2hsv(image[..., :3])[..., 0])
    assert np.minimum(turn, 1 - turn)[np.ptp(rgb, axis=-1) > 500].max() < 0.002
    assert np.array_equal(
        equalize(np.moveaxis(image, -1, 0), channel_axis=0, color=model), np.moveaxis(result, -1, 0)
    )


@pytest.mark.parametrize(
    ("image", "options", "error", "cause"),
    [
        (np.array([4096], np.uint16), {"bits": 12}, InputError, "do not fit 12-bit"),
        (
            np.array([[[0, 4096]]], np.uint16),
            {"bits": 12, "scope": "slice"},
            InputError,
            "do not fit",
        ),
        (
            np.array([[0, 70000]], np.int32),
            {"bits": 12, "method": "clahe"},
            InputError,
            "do not fit",
        ),
        (np.ones(3, complex), {}, InputError, "complex"),
        (np.ones(3), {"bits": 12}, InputError, "bits"),
        ("scan.dcm", {}, InputError, "equalize_path"),
        (noise(), {"mask": np.ones(3, bool)}, InputError, "shape"),
        (noise(), {"scope": "slice", "axis": 2}, InputError, "no axis 2"),
        (noise(), {"axis": 0}, SettingsError, "scope='slice'"),
        (noise(), {"out_bits": 7}, SettingsError, "8 to 16"),
        (noise(), {"formual": "cdf"}, SettingsError, "no option 'formual'"),
        (noise(), {"compress": "rle"}, SettingsError, "no option"),
    ],
)
def test_bad_input_names_its_cause(image, options, error, cause):
    with pytest.raises(error, match=cause) as raised:
        equalize(image, **options)
    assert isinstance(raised.value, MedHistEqError)


def test_settings_are_frozen_and_picklable():
    settings = Settings(window="-600,1500", method="clahe", tiles="4,2")
    assert pickle.loads(pickle.dumps(settings)) == settings
    assert (settings.bounds, settings.tiles, settings.scope) == ((-1350, 150), (4, 2), "slice")
    with pytest.raises(AttributeError):
        settings.bits = 12
