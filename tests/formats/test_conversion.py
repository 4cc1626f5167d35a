import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image
from scipy.spatial.transform import Rotation

from medhisteq import InputError, SettingsError, equalize_path
from tests.builders import image, noise, save, series, stored
from tests.helpers import CT, NIFTI, by_sorting, contents

VOLUME = noise((5, 16, 20))
EXPECTED = by_sorting(VOLUME, 0, 4095)
OBLIQUE = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()


def stack(folder, axes, step, heights=range(5), volume=VOLUME):
    def placed(index):
        return {"ImagePositionPatient": np.round([10, -20, 30] + heights[index] * step, 5).tolist()}

    return series(
        folder,
        volume,
        placed,
        bits=12,
        ImageOrientationPatient=np.round(axes[:2], 8).ravel().tolist(),
    )


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nii", "a.nrrd", "a.mha"])
@pytest.mark.parametrize("axes", [np.eye(3), OBLIQUE], ids=["axial", "oblique"])
@pytest.mark.parametrize("spacing", [3, -3])
def test_every_voxel_lands_where_simpleitk_puts_it(name, axes, spacing, tmp_path):
    source = stack(tmp_path / "in", axes, spacing * axes[2])
    equalize_path(source, tmp_path / name)
    theirs = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(source)))
    ours = sitk.Resample(
        sitk.ReadImage(tmp_path / name), theirs, interpolator=sitk.sitkNearestNeighbor
    )
    assert np.array_equal(
        sitk.GetArrayFromImage(ours), by_sorting(sitk.GetArrayFromImage(theirs), 0, 4095)
    )
    assert sitk.ReadImage(tmp_path / name).GetOrigin() == pytest.approx(
        theirs.GetOrigin(), abs=1e-3
    )


def test_gantry_tilt_becomes_a_shear(tmp_path):
    tilted = Rotation.from_euler("x", 18, degrees=True).as_matrix()
    report = equalize_path(stack(tmp_path / "in", tilted, np.array([0, 0, 3])), tmp_path / "a.nii")
    assert "tilt of 18.0" in report.done[0].warnings[0]
    result = nibabel.load(tmp_path / "a.nii")
    patient = np.array([10, -20, 30 + 4 * 3]) + 7 * 0.75 * tilted[0] + 9 * 0.5 * tilted[1]
    assert (result.get_sform() @ [7, 9, 4, 1])[:3] == pytest.approx(patient * [-1, -1, 1], abs=1e-3)
    assert result.header["qform_code"] == 0


def test_a_missing_slice_is_refused_with_the_gap_named(tmp_path):
    source = stack(tmp_path / "in", np.eye(3), np.array([0, 0, 2]), [0, 1, 2, 4, 5])
    with pytest.raises(InputError, match="4 mm from slice 3 to 4"):
        equalize_path(source, tmp_path / "a.nii")
    assert not (tmp_path / "a.nii").exists()


def test_time_is_the_fourth_axis(tmp_path):
    both = noise((6, 16, 20))
    source = stack(tmp_path / "in", np.eye(3), np.array([0, 0, 2]), [0, 0, 1, 1, 2, 2], both)
    expected = by_sorting(np.stack([both[::2], both[1::2]]), 0, 4095)
    equalize_path(source, tmp_path / "a.nii")
    equalize_path(source, tmp_path / "a.nrrd")
    assert np.array_equal(stored(tmp_path / "a.nii").T, expected)
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nrrd")), expected)
    (source / "005.dcm").unlink()
    with pytest.raises(InputError, match="slice 3 has fewer"):
        equalize_path(source, tmp_path / "b.nii")


def test_nifti_to_nrrd_keeps_positions(tmp_path):
    equalize_path(NIFTI, tmp_path / "a.nrrd")
    before, after = sitk.ReadImage(NIFTI), sitk.ReadImage(tmp_path / "a.nrrd")
    assert after.TransformIndexToPhysicalPoint((3, 4, 5)) == pytest.approx(
        before.TransformIndexToPhysicalPoint((3, 4, 5))
    )


@pytest.mark.parametrize(("out_bits", "top"), [(None, 65535), (8, 255)])
def test_pictures_fill_their_depth(out_bits, top, tmp_path, out):
    source = series(tmp_path / "in", VOLUME.astype(np.int16), bits=13)
    equalize_path(source, out, format="png", out_bits=out_bits)
    equalize_path(source, tmp_path / "a.tif", out_bits=out_bits)
    assert np.array_equal(
        [Image.open(out / f"{i:03}.png") for i in range(5)], by_sorting(VOLUME, 0, top)
    )
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), by_sorting(VOLUME, 0, top))


def test_a_volume_file_becomes_a_folder_of_slices(out):
    equalize_path(NIFTI, out, format="png")
    assert list(contents(out)) == [f"chest/{number:04}.png" for number in range(1, 25)]
    with pytest.raises(InputError, match="24 slices"):
        equalize_path(NIFTI, out / "one.png")


def test_monochrome1_is_inverted_where_no_flag_can_say_so(tmp_path):
    source = save(
        image(VOLUME[0], modality="CR", bits=12, photometric="MONOCHROME1"), tmp_path / "a.dcm"
    )
    equalize_path(source, tmp_path / "a.png")
    equalize_path(source, tmp_path / "a.nii")
    assert np.array_equal(Image.open(tmp_path / "a.png"), 65535 - by_sorting(VOLUME[0], 0, 65535))
    assert np.array_equal(
        stored(tmp_path / "a.nii")[..., 0].T, 4095 - by_sorting(VOLUME[0], 0, 4095)
    )


@pytest.mark.parametrize(
    ("source", "name", "options", "cause"),
    [
        (NIFTI, "a.dcm", {}, "only DICOM"),
        (NIFTI, "a.bmp", {}, "no .bmp"),
        (NIFTI, "a.nrrd", {"format": "png"}, "does not agree"),
        (NIFTI, "a.nii", {"compress": "rle"}, "needs DICOM"),
        (CT, "a.nii", {"keep_uids": True}, "needs DICOM"),
        (CT, "a", {"bits": 10}, "own depth"),
        (CT.parent, "a.nii", {}, "2 volumes"),
    ],
)
def test_impossible_requests(source, name, options, cause, out):
    with pytest.raises(SettingsError, match=cause):
        equalize_path(source, out / name, **options)
    assert not out.exists()
