"""LUT files that the release wrote apply, restore and take further records."""

import shutil

import nibabel
import numpy as np
import pydicom
import pytest

import medhisteq
from tests.compatibility import file_cases as cases
from tests.compatibility.pixels import digests, images, pinned

DESCRIBE_VALUES = {
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "Units", "WindowCenter", "WindowWidth"),
    *("PixelPaddingValue", "BitsStored", "PixelRepresentation", "PhotometricInterpretation"),
}


def meaning(path):
    """What the header says of the stored values."""
    if path.suffix == ".dcm":
        elements = pydicom.dcmread(path).iterall()
        return [(e.keyword, e.value) for e in elements if e.keyword in DESCRIBE_VALUES]
    if path.name.endswith(".nii.gz"):
        picture = nibabel.load(path)
        return picture.dataobj.slope, picture.dataobj.inter, picture.affine.tolist()
    return None


def assert_restores(out, lut, source, back):
    assert medhisteq.restore(out, back, lut=lut, workers=1).ok
    folder = source if source.is_dir() else source.parent
    names = list(images(source)) if source.is_dir() else [source.name]
    assert list(images(back)) == names
    for name in names:
        expected = cases.stored(folder / name)
        np.testing.assert_array_equal(cases.stored(back / name), expected, strict=True)
        assert meaning(back / name) == meaning(folder / name)


@pytest.mark.parametrize("name", cases.FITTED)
def test_a_fitted_file_gives_the_same_pixels(name, released, sources, out):
    assert cases.applied(released / f"fitted/{name}.json", sources, out) == pinned("fitted")[name]


@pytest.mark.parametrize("name", cases.FITTED)
def test_a_fitted_file_survives_loading_and_saving(name, released, sources, tmp_path, out):
    medhisteq.LutFile.load(released / f"fitted/{name}.json").save(tmp_path / "copy.json")
    assert cases.applied(tmp_path / "copy.json", sources, out) == pinned("fitted")[name]


@pytest.mark.parametrize("name", cases.FITTED)
def test_fitting_again_gives_the_same_pixels(name, sources, out):
    lut = medhisteq.fit([sources / s for s in cases.FITTED_ON], workers=1, **cases.FITTED[name])
    assert cases.applied(lut, sources, out) == pinned("fitted")[name]


@pytest.mark.parametrize("name", cases.REVERSIBLE)
def test_a_reversible_run_is_restored_exactly(name, released, sources, out):
    run, source = released / "reversible" / name, sources / cases.REVERSIBLE[name][0]
    assert_restores(run / "out", run / "luts.json", source, out)


@pytest.mark.parametrize("name", cases.REVERSIBLE)
def test_a_reversible_run_gives_the_same_pixels(name, released, sources, tmp_path, out):
    source, options = cases.REVERSIBLE[name]
    options = options | {"keep_levels": True, "save_lut": tmp_path / "luts.json"}
    cases.run((source, options), sources, out)
    assert digests(out) == digests(released / "reversible" / name / "out")


def test_a_saved_curve_works_as_a_lut(released, sources, out):
    run = released / "reversible/dicom"
    cases.run(("ct", {"lut": run / "luts.json"}), sources, out)
    assert digests(out) == digests(run / "out")


def test_a_later_run_adds_to_the_file(released, sources, tmp_path, out):
    run = released / "reversible/dicom"
    lut = shutil.copy(run / "luts.json", tmp_path / "luts.json")
    cases.run(("signed", {"keep_levels": True, "save_lut": lut}), sources, out)
    assert_restores(run / "out", lut, sources / "ct", tmp_path / "old")
    assert_restores(out, lut, sources / "signed", tmp_path / "new")
