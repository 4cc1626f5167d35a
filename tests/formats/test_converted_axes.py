"""What a conversion keeps of a file's axes. SimpleITK and tifffile are the second opinions."""

from itertools import permutations

import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from medhisteq import equalize_path, read
from tests.builders import noise, series
from tests.helpers import by_sorting

PAIRS = list(permutations(["nrrd", "mha", "nii.gz"], 2))


def converted(pixels, is_vector, endings, folder):
    source = sitk.GetImageFromArray(pixels, is_vector)
    count = source.GetDimension()
    turn = np.eye(count)
    turn[:2, :2] = [[0.8, -0.6], [0.6, 0.8]]
    source.SetDirection(turn.ravel())
    source.SetSpacing((0.5, 0.7, 2, 3)[:count])
    source.SetOrigin((10, 20, 30, 4)[:count])
    before, after = (folder / f"a.{ending}" for ending in endings)
    sitk.WriteImage(source, before)
    assert equalize_path(before, after).ok
    return source, sitk.ReadImage(after)


@pytest.mark.parametrize("endings", PAIRS)
@pytest.mark.parametrize(
    ("shape", "is_vector"), [((6, 8), False), ((3, 4, 6, 8), False), ((4, 6, 8, 3), True)]
)
def test_axes_and_origins_stay(shape, is_vector, endings, tmp_path):
    source, output = converted(noise(shape), is_vector, endings, tmp_path)
    count = source.GetDimension()
    assert output.GetNumberOfComponentsPerPixel() == source.GetNumberOfComponentsPerPixel()
    corner = [1] * count + [0] * (output.GetDimension() - count)
    for index in ([0] * len(corner), corner):
        place = output.TransformIndexToPhysicalPoint(index)[:count]
        assert np.allclose(place, source.TransformIndexToPhysicalPoint(index[:count]), atol=1e-4)
    pixels = sitk.GetArrayFromImage(output).squeeze()
    assert np.array_equal(pixels, by_sorting(noise(shape), 0, 65535))


@pytest.mark.parametrize(
    ("fields", "spacing", "origin"),
    [
        ({"axis mins": [10, 20, 30], "centers": ["node"] * 3}, (1, 2, 4), (10, 20, 30)),
        ({"axis mins": [10, 20, 30]}, (0.8, 1.5, 8 / 3), (10.4, 20.75, 30 + 4 / 3)),
        ({"spacings": [1, 2, 4], "centers": ["node"] * 3}, (1, 2, 4), (10, 20, 30)),
    ],
)
def test_axis_mins_and_maxs_place_a_nrrd(fields, spacing, origin, tmp_path):
    fields = {("centerings" if key == "centers" else key): value for key, value in fields.items()}
    nrrd.write(str(tmp_path / "a.nrrd"), noise((5, 4, 3)), fields | {"axis maxs": [14, 26, 38]})
    equalize_path(tmp_path / "a.nrrd", tmp_path / "a.mha")
    output = sitk.ReadImage(tmp_path / "a.mha")
    assert np.allclose([output.GetSpacing(), output.GetOrigin()], [spacing, origin])


def test_a_tiff_stack_keeps_the_slice_spacing(tmp_path):
    volume = noise((4, 16, 20))
    source = series(tmp_path / "in", volume, lambda k: {"ImagePositionPatient": [0, 0, 3 * k]})
    equalize_path(source, tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.3, "cm")
        assert np.array_equal(file.asarray(), by_sorting(volume, 0, 65535))
    assert read(tmp_path / "a.tif").spacing == pytest.approx((3, 0.5, 0.75))
