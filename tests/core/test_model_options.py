"""`--dtype`, `--rescale`, `--color grey`, `--window auto` and `--strict`."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image

from medhisteq import (
    InputError,
    MedHistEqWarning,
    SettingsError,
    equalize,
    equalize_path,
    fit,
    read,
)
from test_data.generate import chest
from tests.builders import image, nifti, series
from tests.helpers import by_sorting, cli

CT = chest(2, 64, seed=2)
RGB = np.random.default_rng(0).integers(0, 256, (30, 40, 3)).astype(np.uint8)
LUMA = np.asarray(Image.fromarray(RGB).convert("L"))


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float64])
def test_floats_are_the_ranks_from_0_to_1(dtype):
    result = equalize(LUMA.astype(dtype), dtype="float32")
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, by_sorting(LUMA, 0, 65535) / 65535, atol=1e-7)


@pytest.mark.parametrize("source", ["a.nii", "series"])
@pytest.mark.parametrize("ending", ["nii.gz", "nrrd", "mha", "tif", "npy"])
def test_floats_in_every_format_that_holds_them(source, ending, tmp_path):
    nifti(tmp_path / "a.nii", CT.T)
    series(tmp_path / "series", CT, RescaleIntercept=0)
    equalize_path(tmp_path / source, path := tmp_path / f"b.{ending}", dtype="float32")
    written = np.load(path) if ending == "npy" else read(path).pixels
    np.testing.assert_array_equal(written, equalize(CT, dtype="float32"), strict=True)


def test_floats_for_other_libraries_images():
    expected = equalize(CT, dtype="float32")
    result = equalize(nibabel.Nifti1Image(CT.T, np.eye(4)), dtype="float32")
    assert result.get_data_dtype() == np.float32
    np.testing.assert_array_equal(result.get_fdata().T, expected)
    result = equalize(sitk.GetImageFromArray(CT), dtype="float32")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(result), expected, strict=True)
    with pytest.raises(InputError, match="DICOM holds no floats"):
        equalize(image(CT[0]), dtype="float32")


@pytest.mark.parametrize("name", ["b.png", "b.jpg", "b.dcm"])
def test_formats_without_floats_are_refused(name, tmp_path):
    series(tmp_path / "in", CT[:1])
    with pytest.raises(SettingsError, match="holds no floats"):
        equalize_path(tmp_path / "in/000.dcm", tmp_path / name, dtype="float32")


def test_arrays_of_different_types_are_warned_of(tmp_path):
    nifti(tmp_path / "in/a.nii", CT.T)
    Image.fromarray(LUMA).save(tmp_path / "in/b.png")
    for dtype, codes in ((None, ("array-types-differ",)), ("float32", ())):
        out = tmp_path / str(dtype)
        assert equalize_path(tmp_path / "in", out, format="npy", dtype=dtype).warning_codes == codes


def test_a_rescale_gives_hounsfield_units_only_where_none_is_stated():
    options = {"window": "lung", "out_bits": 8}
    shifted, expected = (2 * (CT + 1100)).astype(np.uint16), equalize(CT, **options)
    np.testing.assert_array_equal(equalize(shifted, rescale=(0.5, -1100), **options), expected)
    lut = fit([shifted], rescale="0.5,-1100", **options)
    np.testing.assert_array_equal(equalize(CT, lut=lut), expected)
    stated = image(shifted[0], RescaleSlope=0.5, RescaleIntercept=-1100, bits=16)
    with pytest.warns(MedHistEqWarning, match="states another rescale"):
        result = equalize(stated, rescale=(1, 0.5), window="lung")
    assert result.PixelData == equalize(stated, window="lung").PixelData


def test_colour_becomes_its_luma(tmp_path):
    expected = equalize(LUMA, method="linear", window="0..255")
    options = {"color": "grey", "method": "linear", "window": "0..255"}
    for pixels, axis in ((RGB, -1), (RGB.transpose(2, 0, 1), 0)):
        result = equalize(pixels, channel_axis=axis, **options)
        np.testing.assert_allclose(result / 1, expected, atol=1, strict=False)
        assert result.shape == LUMA.shape
    for name in ("a.png", "a.tif", "a.jpg"):
        Image.fromarray(RGB).save(tmp_path / name)
        equalize_path(tmp_path / name, tmp_path / "out" / name, **options)
        assert Image.open(tmp_path / "out" / name).mode == "L"


def test_equal_channels_count_as_grey():
    stored = np.dstack([LUMA] * 3)
    for options in ({"preset": "chexpert"}, {"lut": fit([LUMA])}):
        result = equalize(stored, channel_axis=-1, **options)
        np.testing.assert_array_equal(result, np.dstack([equalize(LUMA, **options)] * 3))
        with pytest.raises(InputError, match="needs a grey image"):
            equalize(RGB, channel_axis=-1, **options)


def test_the_automatic_window_is_the_files_own_or_percentiles():
    windowed = image(CT[0], WindowCenter=40, WindowWidth=400, RescaleIntercept=0)
    assert (
        equalize(windowed, window="auto").PixelData == equalize(windowed, window="40,400").PixelData
    )
    np.testing.assert_array_equal(equalize(CT, window="auto"), equalize(CT, window="0.5%..99.5%"))


def test_strict_fails_on_a_warning_but_not_on_a_stray_file(tmp_path):
    nifti(tmp_path / "in/a.nii", CT.T)
    (tmp_path / "in/notes.txt").write_text("no image")
    assert equalize_path(tmp_path / "in", tmp_path / "clean", strict=True).ok
    arguments = ("equalize", tmp_path / "in", tmp_path / "out", "--window", "3000,10")
    cli(*arguments)
    cli(*arguments, "--strict", status=1)  # also for what an earlier run warned of
