"""LUT files that a release wrote apply, restore and take further records."""

import shutil

import nibabel
import numpy as np
import pydicom

import medhisteq
from tests.compatibility import runs
from tests.compatibility.archive import unpack
from tests.compatibility.outputs import digests, images, stored
from tests.compatibility.releases import assert_same, each, each_release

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
        expected = stored(folder / name)
        np.testing.assert_array_equal(stored(back / name), expected, strict=True)
        assert meaning(back / name) == meaning(folder / name)


@each("FITTED")
def test_a_fitted_file_gives_the_same_pixels(release, name, released, sources, out):
    assert (
        runs.applied(released / f"fitted/{name}.json", sources, out)
        == release.pinned("fitted")[name]
    )


@each("FITTED")
def test_a_fitted_file_survives_loading_and_saving(release, name, released, sources, tmp_path, out):
    medhisteq.LutFile.load(released / f"fitted/{name}.json").save(tmp_path / "copy.json")
    assert runs.applied(tmp_path / "copy.json", sources, out) == release.pinned("fitted")[name]


@each("FITTED")
def test_fitting_again_gives_the_same_pixels(release, name, sources, out):
    in_memory = name in release.table("FITTED_IN_MEMORY")
    lut = runs.fit(release.table("FITTED")[name], sources, in_memory=in_memory)
    assert runs.applied(lut, sources, out) == release.pinned("fitted")[name]


@each("REVERSIBLE")
def test_a_reversible_run_is_restored_exactly(release, name, released, sources, out):
    run = released / "reversible" / name
    source = sources / release.table("REVERSIBLE")[name][0]
    assert_restores(run / "out", run / "luts.json", source, out)


@each("REVERSIBLE")
def test_a_reversible_run_gives_the_same_pixels(release, name, released, sources, tmp_path, out):
    runs.reversible(release.table("REVERSIBLE")[name], sources, out, tmp_path / "luts.json")
    assert_same(release, out, released / "reversible" / name / "out")


@each("RESTORED")
def test_restoring_gives_the_same_files(release, name, released, out):
    run, options = released / "reversible" / name, release.table("RESTORED")[name]
    assert medhisteq.restore(run / "out", out, lut=run / "luts.json", workers=1, **options).ok
    assert_same(release, out, run / "back")


@each("RESTORED")
def test_what_was_restored_is_not_restored_again(release, name, tmp_path):
    unpack(release, tmp_path, f"reversible/{name}/")
    run, options = tmp_path / "reversible" / name, release.table("RESTORED")[name]
    report = medhisteq.restore(run / "out", run / "back", lut=run / "luts.json", **options)
    assert [volume.unchanged for volume in report.volumes] == [True]


@each_release
def test_a_saved_curve_works_as_a_lut(released, sources, out):
    run = released / "reversible/dicom"
    runs.run(("ct", {"lut": run / "luts.json"}), sources, out)
    assert digests(out) == digests(run / "out")


@each_release
def test_a_later_run_adds_to_the_file(released, sources, tmp_path, out):
    run = released / "reversible/dicom"
    lut = shutil.copy(run / "luts.json", tmp_path / "luts.json")
    runs.run(("signed", {"keep_levels": True, "save_lut": lut}), sources, out)
    assert_restores(run / "out", lut, sources / "ct", tmp_path / "old")
    assert_restores(out, lut, sources / "signed", tmp_path / "new")
