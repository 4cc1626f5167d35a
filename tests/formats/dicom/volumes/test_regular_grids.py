"""Series that no single grid holds, and what a converted series says of its geometry and time."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid

from medhisteq import InputError, equalize_path
from tests.builders import enhanced, image, item, noise, save, series
from tests.formats.dicom.second_opinion import by_dcm2niix
from tests.helpers import by_sorting, contents, pixels_in

VOLUME = noise((6, 16, 20))
PLANES = {
    "axial": ([1, 0, 0, 0, 1, 0], [0, 0, 2]),
    "sagittal": ([0, 1, 0, 0, 0, -1], [-2, 0, 0]),
    "coronal": ([1, 0, 0, 0, 0, -1], [0, 2, 0]),
}


def three_planes(folder):
    def each(index):
        cosines, step = [*PLANES.values()][index // 2]
        position = [index % 2 * move for move in step]
        return {"ImageOrientationPatient": cosines, "ImagePositionPatient": position}

    return series(folder, VOLUME, each, modality="MR")


def warnings_of(report):
    return " ".join(warning for done in report.done for warning in done.warnings)


@pytest.mark.parametrize("format", ["nifti", "nrrd", "mha"])
def test_each_orientation_becomes_a_file(format, tmp_path, out):
    source = three_planes(tmp_path / "in")
    assert "3 orientations" in warnings_of(equalize_path(source, out, format=format))
    for pixels, (name, (cosines, _)) in zip(np.split(VOLUME, 3), PLANES.items(), strict=True):
        (path,) = out.glob(f"series-*-{name}.*")
        written = sitk.ReadImage(path)
        assert np.array_equal(sitk.GetArrayFromImage(written), by_sorting(pixels, 0, 65535))
        assert np.allclose(np.reshape(written.GetDirection(), (3, 3)).T[:2].ravel(), cosines)
    before = contents(out)
    assert equalize_path(source, out, format=format).ok
    assert contents(out) == before


def test_dcm2niix_writes_three_files_too(tmp_path):
    assert len(by_dcm2niix(three_planes(tmp_path))) == 3


def test_as_dicom_all_orientations_share_a_curve(tmp_path, out):
    assert len(equalize_path(three_planes(tmp_path / "in"), out).done) == 1
    assert np.array_equal(pixels_in(out), by_sorting(VOLUME, 0, 65535))


def test_orientations_in_one_file_get_their_own_names(tmp_path, out):
    dataset = enhanced(VOLUME[:3], [1] * 3)
    del dataset.SharedFunctionalGroupsSequence[0].PlaneOrientationSequence
    frames = dataset.PerFrameFunctionalGroupsSequence
    for groups, (cosines, _) in zip(frames, PLANES.values(), strict=True):
        groups.PlaneOrientationSequence = [item(ImageOrientationPatient=cosines)]
    assert equalize_path(save(dataset, tmp_path / "in/a.dcm").parent, out, format="nifti").ok
    assert {path.name for path in out.glob("a*")} == {f"a-{name}.nii.gz" for name in PLANES}


def two_acquisitions(folder, heights, first):
    def each(k):
        return {"ImagePositionPatient": [0, 0, heights[k]], "AcquisitionNumber": 1 + (k >= first)}

    return series(folder, VOLUME, each)


def test_the_later_of_two_overlapping_slices_is_left_out_of_a_conversion(tmp_path, out):
    source = two_acquisitions(tmp_path / "in", [0, 2, 4, 4, 6, 8], 3)
    report = equalize_path(source, tmp_path / "a.nii", index=tmp_path / "index.csv")
    assert "002.dcm and 003.dcm are of two acquisitions" in warnings_of(report)
    expected = by_sorting(np.delete(VOLUME, 3, 0), 0, 65535)
    assert np.array_equal(nibabel.load(tmp_path / "a.nii").get_fdata().T, expected)
    assert equalize_path(source, out).ok
    assert np.array_equal(pixels_in(out), by_sorting(VOLUME, 0, 65535))


def test_acquisitions_that_share_much_are_not_merged(tmp_path):
    with pytest.raises(InputError, match="no regular grid"):
        equalize_path(two_acquisitions(tmp_path / "in", [0, 2, 4, 2, 4, 6], 3), tmp_path / "a.nii")


def time_points(folder, keyword, values, **options):
    def each(k):
        return {"ImagePositionPatient": [0, 0, k % 2], keyword: values[k // 2]}

    return series(folder, VOLUME, each, **options)


@pytest.mark.parametrize(
    ("modality", "keyword", "values", "named"),
    [
        ("MR", "FlipAngle", [3, 13, 13], "flip angle (3, 13)"),
        ("CT", "KVP", [80, 140, 80], "tube voltage (80, 140)"),
        ("CT", "ConvolutionKernel", ["BONE", "SOFT", "SOFT"], "kernel (BONE, SOFT)"),
    ],
)
def test_time_points_of_another_technique_get_a_warning(modality, keyword, values, named, tmp_path):
    source = time_points(tmp_path / "in", keyword, values, modality=modality)
    assert named in warnings_of(equalize_path(source, tmp_path / "a.nii"))
    source = time_points(tmp_path / "same", keyword, values[:1] * 3, modality=modality)
    assert "differ in" not in warnings_of(equalize_path(source, tmp_path / "b.nii"))


@pytest.mark.parametrize(
    ("times", "repetition", "step"),
    [
        (["120000", "120010", "120020"], 5, 10),
        (["235950", "000000", "000010"], 5, 10),
        (["120000", "120002.01", "120004.005"], 2000, 2),
        (["120000", "120002", "120005"], 2400, 2.4),
        (["120000"] * 3, 2000, 2),
        (["120000", "120010", "120100"], 5, None),
    ],
)
def test_the_time_step_is_that_between_volumes(times, repetition, step, tmp_path):
    options = {"modality": "MR", "RepetitionTime": repetition}
    equalize_path(
        time_points(tmp_path / "in", "AcquisitionTime", times, **options), tmp_path / "a.nii"
    )
    header = nibabel.load(tmp_path / "a.nii").header
    assert header.get_zooms()[3] == pytest.approx(step or 1)
    assert header.get_xyzt_units()[1] == ("sec" if step else "unknown")


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha"])
def test_an_orientation_without_a_position_is_kept(name, tmp_path):
    dataset = image(
        VOLUME,
        SOPClassUID=uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
        ImageOrientationPatient=PLANES["sagittal"][0],
        ImagePositionPatient=None,
    )
    report = equalize_path(save(dataset, tmp_path / "a.dcm"), tmp_path / name)
    assert "no position" in warnings_of(report)
    assert np.allclose(
        sitk.ReadImage(tmp_path / name).GetDirection(), [0, 0, -1, 1, 0, 0, 0, -1, 0]
    )


def test_depths_that_cannot_be_joined_get_a_warning(tmp_path, out):
    for index, plane in enumerate(VOLUME):
        save(image(plane.astype("i2" if index > 2 else "u2"), index), tmp_path / f"in/{index}.dcm")
    report = equalize_path(tmp_path / "in", out)
    assert warnings_of(report).count("differ in depth or sign") == len(report.done) == 2
