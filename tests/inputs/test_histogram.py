import pickle

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from medhisteq import (
    Histogram,
    InputError,
    Lut,
    SettingsError,
    body_mask,
    equalize,
    equalize_path,
    read,
)
from test_data.generate import chest
from tests.builders import nifti, noise, series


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


STORED = noise((3, 20, 24), 100, 3000)
STORED[:, :4] = 4000
CT = {"RescaleSlope": 1, "RescaleIntercept": -1024, "PixelPaddingValue": 4000}
MONOCHROME1 = {"PhotometricInterpretation": "MONOCHROME1"}


def datasets(folder, each=lambda _: CT, pixels=STORED):
    series(folder, pixels, each)
    return [pydicom.dcmread(path) for path in sorted(folder.rglob("*")) if path.is_file()]


def scaled_nifti(folder):
    image = nibabel.Nifti1Image(STORED.T, np.eye(4))
    image.header.set_slope_inter(0.5, 10)
    image.to_filename(folder / "a.nii")
    return nibabel.load(folder / "a.nii")


SCANS = {
    "array": lambda _: STORED,
    "floats": lambda _: STORED / 7,
    "wide integers": lambda _: STORED.astype(np.int32) * 50,
    "volume": lambda folder: read(series(folder, STORED, lambda _: CT)),
    "data set": lambda folder: datasets(folder)[0],
    "data sets": datasets,
    "slope per slice": lambda folder: datasets(folder, lambda k: CT | {"RescaleSlope": k + 0.5}),
    "MONOCHROME1": lambda folder: datasets(folder, lambda _: CT | MONOCHROME1),
    "nibabel": scaled_nifti,
    "nibabel floats": lambda _: nibabel.Nifti1Image(STORED.T / 7, np.eye(4)),
    "SimpleITK": lambda _: sitk.GetImageFromArray(STORED),
    "colour": lambda _: sitk.GetImageFromArray(noise((9, 9, 3), 0, 256, np.uint8), isVector=True),
}


@pytest.mark.parametrize("kind", SCANS)
def test_as_a_target_it_gives_what_its_scan_gives(kind, tmp_path):
    (tmp_path / "scan").mkdir()
    scan, pixels = SCANS[kind](tmp_path / "scan"), noise((1, 30, 30), 0, 4096)
    histogram = pickle.loads(pickle.dumps(Histogram.of(scan)))
    images = [
        read(series(tmp_path / str(len(a)), pixels, lambda _, a=a: a)) for a in ({}, MONOCHROME1)
    ]
    for image in images:
        for options in (
            {},
            {"window": "0..4095"},
            {"window": "5%..90%"},
            {"polarity": "displayed"},
        ):
            try:
                expected = equalize(image, target=scan, **options).pixels
            except InputError:  # the window holds nothing of the reference in this polarity
                with pytest.raises(InputError, match="no counted pixel"):
                    equalize(image, target=histogram, **options)
            else:
                assert np.array_equal(equalize(image, target=histogram, **options).pixels, expected)


@pytest.mark.parametrize("kind", ["volume", "data sets", "slope per slice", "MONOCHROME1"])
def test_a_scan_counts_its_stored_values_without_the_padding(kind, tmp_path):
    scan, inside = SCANS[kind](tmp_path), STORED % 2 == 0
    for mask, counted in ((None, STORED < 4000), (inside, inside & (STORED < 4000))):
        counts = Histogram.of(scan, mask=mask).counts
        assert np.array_equal(counts, np.bincount(STORED[counted], minlength=len(counts)))


def test_a_simpleitk_image_counts_as_its_array():
    image, inside = sitk.GetImageFromArray(STORED), STORED % 2 == 0
    for mask in (inside, inside.ravel(), sitk.GetImageFromArray(inside.astype("u1"))):
        assert Histogram.of(image, bits=12, mask=mask) == Histogram.of(STORED[inside], bits=12)


def test_floats_have_a_bin_for_each_value():
    histogram = Histogram.of([0.5, np.nan, 2.5, 0.5]) + Histogram.of([1.5, 2.5])
    assert (histogram.values.tolist(), histogram.counts.tolist()) == ([0.5, 1.5, 2.5], [2, 1, 2])
    with pytest.raises(InputError, match="use fit"):
        Lut.from_histogram(histogram)
    with pytest.raises(SettingsError, match="bin_size"):
        Histogram.of([0.5], bin_size=2)


def test_scans_add_in_modality_values(tmp_path):
    slices, image = SCANS["slope per slice"](tmp_path / "a"), noise()
    total = sum(map(Histogram.of, slices))
    assert np.array_equal(equalize(image, target=total), equalize(image, target=slices))
    with pytest.raises(InputError, match="polarity"):
        total + Histogram.of(SCANS["MONOCHROME1"](tmp_path / "b"))


def test_changed_counts_are_followed_or_refused(tmp_path):
    histogram, image = Histogram.of(STORED), noise()
    histogram.counts[4000] = 0
    expected = equalize(image, target=STORED[STORED < 4000])
    assert np.array_equal(equalize(image, target=histogram), expected)
    with pytest.raises(ValueError, match="read-only"):
        Histogram.of(datasets(tmp_path)).counts[0] = 0


def test_the_automatic_mask_needs_a_histogram_of_the_body():
    ct, reference = chest(3, 64, seed=1), chest(3, 64, seed=2)
    with pytest.raises(SettingsError, match="body_mask"):
        equalize(ct, mask="auto", target=Histogram.of(reference))
    body = Histogram.of(reference, mask=body_mask(reference))
    assert np.array_equal(*(equalize(ct, mask="auto", target=one) for one in (body, reference)))


def test_files_take_a_histogram_as_their_target(tmp_path):
    source, reference = nifti(tmp_path / "a.nii", STORED.T), noise()
    equalize_path(source, tmp_path / "b.nii", target=Histogram.of(reference))
    assert np.array_equal(read(tmp_path / "b.nii").pixels, equalize(STORED, target=reference))
