import math
from fractions import Fraction

import numpy as np
import pytest

from medhisteq import InputError, SettingsError, clahe, equalize_path, read
from tests.builders import image, nifti, noise, stored


def by_definition(pixels, reach, share, counted=None):
    """`share(value, the counted values around it)` for each pixel; NaN where there are none."""
    counted = np.ones(pixels.shape, bool) if counted is None else counted
    result = np.full(pixels.shape, np.nan, object)
    for place in np.ndindex(pixels.shape):
        box = tuple(slice(max(i - r, 0), i + r + 1) for i, r in zip(place, reach, strict=True))
        if len(around := pixels[box][counted[box]]):
            result[place] = share(pixels[place], around)
    return result


def at_or_below(value, around):
    return Fraction(int((around <= value).sum()), len(around))


def rounded(shares, span):
    return np.floor(shares * span + Fraction(1, 2)).astype(int)


@pytest.mark.parametrize("radius", [1, 4, 40])
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("u1", 0, 9), ("u2", 0, 65535), ("i2", -30000, 30000), ("i8", 2**60, 2**60 + 2**20)],
)
def test_with_no_limit_it_is_the_exact_share(dtype, low, high, radius, rng):
    pixels = rng.integers(low, high, (13, 17)).astype(dtype)
    expected = rounded(by_definition(pixels, (radius, radius), at_or_below), 65535)
    assert np.array_equal(clahe(pixels, radius=radius, clip_limit=math.inf, out_bits=16), expected)


def test_floats_keep_every_rank_and_their_nan(rng):
    pixels = np.exp(rng.normal(0, 9, (14, 15)))
    pixels[3, 4], pixels[5, 5], pixels[9, 1] = np.nan, np.inf, -np.inf
    expected = by_definition(pixels, (3, 3), at_or_below, np.isfinite(pixels)).astype(float)
    expected[3, 4] = np.nan
    result = clahe(pixels, radius=3, clip_limit=math.inf)
    assert np.allclose(result, expected, 0, 1e-5, equal_nan=True)


def test_mask_window_and_padding_are_not_counted(rng):
    pixels, mask = rng.integers(-99, 99, (12, 12), np.int16), rng.random((12, 12)) < 0.8
    pixels[0] = 7
    scan = image(pixels, RescaleIntercept=0, PixelPaddingValue=7)
    result = clahe(scan, radius=3, clip_limit=math.inf, mask=mask, window="-50..60").pixel_array
    counted = mask & (pixels != 7) & (pixels >= -50) & (pixels <= 60)
    expected = rounded(by_definition(pixels, (3, 3), at_or_below, counted), 65534) - 32767
    assert np.array_equal(result, np.where(pixels == 7, -32768, expected))


@pytest.mark.parametrize("limit", [1, 1.5, 4, 30])
@pytest.mark.parametrize("radius", [2, 6])
def test_clipping_hands_back_by_headroom(limit, radius):
    pixels = noise((15, 18), 100, 140)
    lowest, bins = int(pixels.min()), int(np.ptp(pixels))

    def share(value, around):
        mass = np.bincount(around - lowest - 1, minlength=bins) / len(around)
        kept = np.minimum(mass, limit / bins)
        headroom = limit / bins - kept
        return (kept + (1 - kept.sum()) * headroom / max(headroom.sum(), 1e-9))[
            : value - lowest
        ].sum()

    expected = by_definition(pixels, (radius, radius), share, pixels > lowest).astype(float)
    assert np.abs(clahe(pixels, radius=radius, clip_limit=limit) - expected * 65535).max() <= 1


@pytest.mark.parametrize("high", [200, 4096, 60000])
def test_a_window_over_everything_is_one_tile(high):
    pixels = noise((40, 50), 0, high)
    one_tile = clahe(pixels, tiles=1, clip_limit=3).astype(int)
    assert np.abs(clahe(pixels, radius=50, clip_limit=3) - one_tile).max() <= 1


@pytest.mark.parametrize("limit", [2, 9, math.inf])
@pytest.mark.parametrize("dtype", ["i2", "f4", "fractional"])
@pytest.mark.parametrize("window", ["-100..250", "-2000..30000"])
def test_a_patch_equals_its_region_of_the_whole(limit, dtype, window, rng):
    whole = rng.normal(0, 60, (60, 70)).cumsum(1)
    whole = whole if dtype == "fractional" else whole.round().astype(dtype)
    mask = np.ones(whole.shape, bool)
    mask[15:30, 25:40] = False
    options = {"radius": 5, "clip_limit": limit, "window": window}
    patch = clahe(whole[11:42, 20:57], mask=mask[11:42, 20:57], **options)
    assert np.array_equal(patch[5:-5, 5:-5], clahe(whole, mask=mask, **options)[16:37, 25:52])


def test_fractions_and_scaling_leave_the_strength_as_it_is(rng):
    whole = rng.normal(40, 30, (50, 50)).round()
    expected = clahe(whole, radius=12, window="-160..240")
    whole[-1, -1] += 0.5
    assert np.array_equal(clahe(whole, radius=12, window="-160..240")[:30], expected[:30])
    moved = whole + rng.uniform(-0.01, 0, whole.shape)
    assert np.abs(clahe(moved, radius=12, window="-160..240") - expected).mean() < 0.002
    assert np.abs(clahe((whole + 160) / 400, radius=12, window="0..1") - expected).mean() < 0.02


def test_threads_and_storage_change_nothing():
    pixels = noise((150, 160), -900, 2000, np.int16)
    alone = clahe(pixels, radius=12, out_bits=16, workers=1)
    assert np.array_equal(clahe(pixels, radius=12, out_bits=16, workers=5), alone)
    assert np.array_equal(clahe(pixels.astype("f4"), radius=12, out_bits=16), alone)


def test_a_hot_pixel_does_not_move_the_picture():
    pixels = noise((64, 64))
    clean = clahe(pixels, radius=9).astype(int)
    pixels[3, 3] = 65535
    assert np.abs(clahe(pixels, radius=9) - clean).mean() < 0.01 * 65535


@pytest.mark.parametrize(("axis", "reach"), [(2, (2, 6)), (0, (3, 2))])
def test_millimetres_follow_each_axis(axis, reach, tmp_path):
    volume = noise((9, 10, 8))
    source = nifti(tmp_path / "a.nii", volume, np.diag([1, 3, 2, 1]))
    equalize_path(
        source, tmp_path / "b.nii", method="clahe", radius="6mm", clip_limit=1e9, axis=axis
    )
    expected = rounded(by_definition(volume.take(4, axis).T, reach, at_or_below), 65535)
    assert np.array_equal(stored(tmp_path / "b.nii").take(4, axis).T, expected)
    with pytest.raises(InputError, match="0 of its pixels"):
        clahe(read(source), radius="0.2mm")


@pytest.mark.parametrize(
    "options",
    [{"tiles": 8}, {"scope": "volume"}, *({"radius": r} for r in (0, 2.5, "mm", "3cm", 10**6))],
)
def test_refusals(options):
    with pytest.raises(SettingsError, match="radius="):
        clahe(noise(), **{"radius": 3} | options)


def test_an_array_has_no_millimetres():
    with pytest.raises(InputError, match="no pixel spacing"):
        clahe(noise(), radius="3mm")
