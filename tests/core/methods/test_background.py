"""`mask="nonzero"` and `background="black"`."""

import numpy as np
import pytest

from medhisteq import InputError, SettingsError, equalize, equalize_path, fit, read
from tests.builders import image, nifti
from tests.helpers import cli

INSIDE = np.zeros((2, 40, 48), bool)
INSIDE[:, 8:30, 10:40] = True
PIXELS = np.random.default_rng(1).integers(100, 3000, INSIDE.shape).astype(np.uint16)


def test_nonzero_is_the_mask_of_the_nonzero_voxels(tmp_path, out):
    stripped = np.where(INSIDE, PIXELS - 1500.5, 0).astype(np.float32)
    expected = equalize(stripped, mask=INSIDE)
    np.testing.assert_array_equal(equalize(stripped, mask="nonzero"), expected)
    nifti(tmp_path / "a.nii", stripped.T)
    equalize_path(tmp_path / "a.nii", out, mask="nonzero")
    np.testing.assert_array_equal(read(out / "a.nii").pixels, expected)
    with pytest.raises(InputError, match="selects nothing"):
        equalize(0 * PIXELS, mask="nonzero")


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "clahe", "axis": 1},
        {"method": "linear", "window": "0..2000"},
        {"window": "0..2000+500..900"},
        {"lut": fit(PIXELS)},
    ],
)
def test_only_the_background_turns_black(dtype, options):
    pixels = PIXELS.astype(dtype)
    result = equalize(pixels, mask=INSIDE, background="black", **options)
    counts = "lut" not in options and options.get("method") != "linear"
    kept = equalize(pixels, mask=INSIDE if counts else None, **options)
    np.testing.assert_array_equal(result[INSIDE], kept[INSIDE])
    assert (result[~INSIDE] == (-32768 if result.dtype == np.int16 else 0)).all()


def test_black_is_the_top_value_where_low_values_show_white():
    scan = image(PIXELS[0], photometric="MONOCHROME1")
    result = equalize(scan, mask=INSIDE[0], background="black")
    assert (result.pixel_array[~INSIDE[0]] == 2**result.BitsStored - 1).all()


def test_colour_turns_black_and_keeps_its_alpha(rng):
    rgba = rng.integers(1, 256, (40, 48, 4)).astype(np.uint8)
    result = equalize(rgba, channel_axis=-1, mask=INSIDE[0], background="black")
    assert not result[~INSIDE[0], :3].any()
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])


def test_it_needs_a_mask_and_cannot_be_undone(tmp_path, out):
    with pytest.raises(SettingsError, match="needs a mask"):
        equalize(PIXELS, background="black")
    with pytest.raises(SettingsError, match="keep_levels=True cannot be combined"):
        equalize(PIXELS, background="black", mask=INSIDE, keep_levels=True)
    nifti(tmp_path / "a.nii", PIXELS.T)
    cli("equalize", tmp_path / "a.nii", out, "--background", "black", status=2)
