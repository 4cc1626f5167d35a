"""With polarity="displayed", an image and its MONOCHROME2 copy give the same pixels."""

import locale

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from pydicom.pixels import apply_modality_lut, apply_voi

from medhisteq import InputError, equalize, equalize_path, fit, preview, read, restore
from tests.builders import image, noise, save, series
from tests.helpers import by_sorting, validator_errors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DISPLAYED = {"polarity": "displayed"}
INVERSE = {"photometric": "MONOCHROME1", "PresentationLUTShape": "INVERSE"}


def breast(seed=0):
    """12 bits with tissue high, on a background of exactly 0."""
    y, x = np.mgrid[-1:1:48j, 0:1.5:40j]
    tissue = 2700 - 1500 * (x**2 + y**2) + noise(x.shape, high=300, seed=seed)
    return np.where(np.hypot(x, y) < 0.9, tissue, 0).astype(np.uint16)


def radiograph(pixels, **attributes):
    return image(pixels, modality="CR", bits=12, **attributes)


def pair(seed=0):
    return radiograph(4095 - breast(seed), series="b", **INVERSE), radiograph(breast(seed))


METHODS = [
    {},
    {"scope": "slice"},
    {"scope": "slice", "axis": 1},
    {"formula": "cdf"},
    {"formula": "cdf-floor", "out_bits": 8},
    {"clip_limit": 2},
    {"target": "gaussian"},
    {"target": np.arange(-100_000, 20_000, 7)},
    {"keep_levels": True, "out_bits": 16},
    {"method": "clahe", "tiles": 3},
    {"method": "clahe", "tiles": 2, "scope": "volume"},
    {"flatten": "quadratic"},
    {"mask": "auto"},
    {"mask": noise((3, 48, 40)) > 900, "method": "clahe"},
]


@pytest.mark.parametrize("options", METHODS, ids=lambda options: "-".join(options))
@pytest.mark.parametrize("seed", range(6))
def test_every_method_is_blind_to_polarity(seed, options):
    rng = np.random.default_rng(seed)
    bits, signed = int(rng.choice([12, 14, 16])), seed % 2
    low, total = (-(1 << bits - 1), -1) if signed else (0, (1 << bits) - 1)
    pixels = np.stack([breast(seed + index) for index in range(3)]).astype(int) + low + 5
    slope, intercept = [(1, 0), (0.1, 7.3), (3, -20)][seed % 3]
    padding = np.array([low + 4090, low + 4092]) if seed > 1 else None
    if padding is not None:
        pixels[:, :2] = rng.integers(padding[0], padding[1] + 1, (3, 2, 40))
    if seed > 3:
        options = options | {"window": ((low + 2200) * slope + intercept, 900 * slope)}

    def result(turn, photometric):
        attributes = {"RescaleSlope": slope, "RescaleIntercept": intercept}
        if padding is not None:
            value, limit = turn(padding).tolist()
            attributes |= {"PixelPaddingValue": value, "PixelPaddingRangeLimit": limit}
        stored = turn(pixels).astype("i2" if signed else "u2")
        source = image(stored, modality="CR", bits=bits, photometric=photometric, **attributes)
        return equalize(source, **DISPLAYED, **options)

    mirrored = result(lambda values: total - values, "MONOCHROME1")
    plain = result(lambda values: values, "MONOCHROME2")
    assert np.array_equal(mirrored.pixel_array, plain.pixel_array)
    assert mirrored.PhotometricInterpretation == "MONOCHROME2"
    assert mirrored.get("PixelPaddingValue") == plain.get("PixelPaddingValue")
    assert len(np.unique(plain.pixel_array)) > 50


def test_slices_of_different_rescale_rank_by_modality_value(tmp_path):
    pixels, slopes = noise((2, 8, 8), high=1000), np.array([1, 3])
    series(
        tmp_path,
        pixels,
        lambda index: {"RescaleSlope": int(slopes[index]), "RescaleIntercept": 0},
        modality="MR",
        bits=12,
        photometric="MONOCHROME1",
    )
    expected = by_sorting(-slopes[:, None, None] * pixels, 0, 4095)
    assert np.array_equal(equalize(read(tmp_path), **DISPLAYED).pixels, expected)


@pytest.mark.parametrize("ending", ["png", "tif", "nii", "nrrd", "dcm"])
def test_every_output_format(ending, tmp_path):
    out = tmp_path / f"out.{ending}"
    report = equalize_path(save(pair()[0], tmp_path / "a.dcm"), out, out_bits=12, **DISPLAYED)
    assert not report.done[0].warnings and not read(out).inverted
    assert np.array_equal(read(out).pixels[0], by_sorting(breast(), 0, 4095))


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_min_is_white_tiff_and_back(dtype, tmp_path):
    source, out, luts = tmp_path / "a.tif", tmp_path / "b.tif", tmp_path / "luts.json"
    tifffile.imwrite(source, (65535 - breast()).astype(dtype), photometric="miniswhite")
    equalize_path(source, out, keep_levels=True, save_lut=luts, **DISPLAYED)
    assert not read(out).inverted
    assert np.array_equal(tifffile.imread(out), equalize(breast().astype(dtype), keep_levels=True))
    restore(out, tmp_path / "c.tif", lut=luts)
    assert read(tmp_path / "c.tif").inverted
    assert np.array_equal(tifffile.imread(tmp_path / "c.tif"), 65535 - breast())


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
def test_dicom_headers_are_true_and_come_back(photometric, tmp_path):
    def polarity(path):
        own = pydicom.dcmread(path)
        shape, sign = own.PresentationLUTShape, own.PixelIntensityRelationshipSign
        return own.PhotometricInterpretation, shape, sign

    source, out, back = (tmp_path / f"{name}.dcm" for name in "abc")
    tags = INVERSE | {"photometric": photometric, "PixelIntensityRelationshipSign": 1}
    save(radiograph(4095 - breast(), **tags), source)
    equalize_path(source, out, keep_levels=True, save_lut=tmp_path / "luts.json", **DISPLAYED)
    assert polarity(out) == ("MONOCHROME2", "IDENTITY", -1)
    assert validator_errors(out) <= validator_errors(source)
    restore(out, back, lut=tmp_path / "luts.json")
    assert polarity(back) == (photometric, "INVERSE", 1)
    assert np.array_equal(pydicom.dcmread(back).pixel_array, 4095 - breast())


def test_display_only_shows_the_same_through_the_unchanged_header():
    def shades(dataset):
        result = equalize(dataset, display_only=True, **DISPLAYED)
        assert np.array_equal(result.pixel_array, dataset.pixel_array)
        assert result.PhotometricInterpretation == dataset.PhotometricInterpretation
        return apply_voi(apply_modality_lut(result.pixel_array, result), result)

    inverted, plain = pair()
    assert np.array_equal(65535 - shades(inverted), shades(plain))


def test_a_flat_background_at_the_top_is_warned_of(tmp_path):
    inverted, plain = pair()
    for function in (equalize, preview):
        with pytest.warns(UserWarning, match="flat background.*polarity='displayed'$"):
            function(inverted)
    with pytest.warns(UserWarning, match=r"a\.dcm: a flat background"):
        preview(save(inverted, tmp_path / "a.dcm"))
    with pytest.warns(UserWarning, match="flat background.*add mask='auto'"):
        equalize(radiograph(breast(), **INVERSE), **DISPLAYED)
    with pytest.warns(UserWarning, match="the sources: a flat background"):
        fit([inverted])
    equalize(plain)
    equalize(inverted, mask=breast() > 0)
    equalize(inverted, method="clahe")
    equalize(radiograph(noise(), **INVERSE))


def test_tags_that_disagree_are_warned_of():
    source = radiograph(4095 - noise(), PresentationLUTShape="INVERSE")
    with pytest.warns(UserWarning, match="disagree.*polarity='displayed'"):
        assert equalize(source).PresentationLUTShape == "INVERSE"
    with pytest.warns(UserWarning, match="disagree.*polarity='stored'"):
        result = equalize(source, **DISPLAYED)
    assert np.array_equal(result.pixel_array, by_sorting(noise(), 0, 4095))
    with pytest.warns(UserWarning, match="MONOCHROME1 and Presentation LUT Shape IDENTITY"):
        equalize(radiograph(noise(), photometric="MONOCHROME1", PresentationLUTShape="IDENTITY"))


def test_a_mixed_cohort_is_fitted_as_displayed(tmp_path):
    (inverted, plain), other = pair(), pair(1)[1]
    with pytest.raises(InputError, match="polarity='displayed'"):
        fit([inverted, other])
    with pytest.raises(InputError, match="add polarity='displayed'"):
        equalize(inverted, lut=fit([other]))
    fit([inverted, other], output=tmp_path / "lut.json", **DISPLAYED)
    expected = by_sorting(np.stack([breast(), breast(1)]), 0, 4095)[0]
    for scan in (inverted, plain):
        for options in ({}, DISPLAYED):
            result = equalize(scan, lut=tmp_path / "lut.json", **options)
            assert np.array_equal(result.pixel_array, expected)


@pytest.mark.parametrize("polarity", ["stored", "displayed"])
@pytest.mark.parametrize("scan_inverted", [False, True])
@pytest.mark.parametrize("target_inverted", [False, True])
def test_a_target_matches_bright_to_bright(polarity, scan_inverted, target_inverted):
    def stored(pixels, inverted):
        return radiograph(4095 - pixels, **INVERSE) if inverted else radiograph(pixels)

    ranks = np.random.default_rng(0).permutation(320).reshape(16, 20).astype(np.uint16)
    dark = (ranks**1.3).astype(np.uint16)
    result = equalize(
        stored(ranks, scan_inverted), target=stored(dark[::-1], target_inverted), polarity=polarity
    )
    still_inverted = result.PhotometricInterpretation == "MONOCHROME1"
    assert np.array_equal(4095 - result.pixel_array if still_inverted else result.pixel_array, dark)


@pytest.fixture
def kept_locale():
    """ITK's DICOM code leaves the process in the C locale, where later tests read ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


def test_simpleitk_inverts_the_pixels_but_not_the_padding(tmp_path, kept_locale):
    pixels = 4094 - breast()
    pixels[:4], pixels[20, 5] = 4095, 0
    source = radiograph(pixels, PixelPaddingValue=4095, **INVERSE)
    result = equalize(sitk.ReadImage(save(source, tmp_path / "a.dcm")), bits=12)
    sitk.WriteImage(result, tmp_path / "b.dcm")
    written = pydicom.dcmread(tmp_path / "b.dcm")
    assert (written.pixel_array[20, 5], written.pixel_array[0, 0]) == (4095, 0)
    assert np.array_equal(written.pixel_array, equalize(source, **DISPLAYED).pixel_array)
    assert written.PhotometricInterpretation == "MONOCHROME2"
    assert written.PresentationLUTShape == "IDENTITY"


@pytest.mark.parametrize(("dtype", "bits"), [("u2", 16), ("i2", 12), ("u1", 8)])
def test_simpleitk_floats_keep_their_greys_when_written_back(dtype, bits, tmp_path, kept_locale):
    pixels = noise(high=120, dtype=dtype)
    source = image(pixels, bits=bits, RescaleSlope="0.094", RescaleIntercept="-1000.03")
    result = equalize(sitk.ReadImage(save(source, tmp_path / "a.dcm")))
    sitk.WriteImage(result, tmp_path / "b.dcm")
    written = pydicom.dcmread(tmp_path / "b.dcm").pixel_array
    assert np.abs(written - by_sorting(pixels, 0, 65535)).max() <= 1
