import tifffile

from medhisteq.inputs.discovery import numbered_pictures, volumes_in
from tests.builders import nifti, noise


def test_numbered_pictures_of_one_size_are_taken_for_slices(tmp_path):
    for k in range(3):
        shapes = {"slice": (8, 9), "stack": (2, 8, 9), "hand": (8, 9 + k), "abc"[k]: (8, 9)}
        for name, shape in shapes.items():
            tifffile.imwrite(
                tmp_path / f"{name}{9 + k}.tif", noise(shape), photometric="minisblack"
            )
        nifti(tmp_path / f"volume{k}.nii", noise((8, 9, 1)))
    (group,) = numbered_pictures(volumes_in(tmp_path))
    assert {scan.files[0].stem for scan in group} == {"slice9", "slice10", "slice11"}
