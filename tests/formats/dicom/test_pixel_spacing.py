"""Every place where the standard states a pixel's size gives rows first, and then columns."""

import numpy as np
import pytest
from pydicom import uid

from medhisteq import equalize_path, read
from tests.builders import image, item, noise, put_raw, save, series

SIZE, OTHER = [0.2, 0.1], [0.7, 0.7]


def region(down, across, x_unit=3):
    """Unit 3 is centimetres, and 4 is seconds."""
    return item(
        PhysicalUnitsXDirection=x_unit,
        PhysicalUnitsYDirection=3,
        PhysicalDeltaX=across,
        PhysicalDeltaY=down,
    )


def shared(group, **attributes):
    return {"SharedFunctionalGroupsSequence": [item(**{group: [item(**attributes)]})]}


def projection(**attributes):
    unplaced = dict.fromkeys(("PixelSpacing", "ImagePositionPatient", "ImageOrientationPatient"))
    return image(noise(), modality="CR", **unplaced | attributes)


@pytest.mark.parametrize(
    ("attributes", "spacing"),
    [
        ({"PixelSpacing": SIZE, "ImagerPixelSpacing": OTHER, "PixelAspectRatio": [1, 3]}, SIZE),
        ({"PixelSpacing": [0, 0], "ImagerPixelSpacing": SIZE}, SIZE),
        ({"PixelSpacing": [-1, 1], "NominalScannedPixelSpacing": SIZE}, SIZE),
        ({"ImagePlanePixelSpacing": SIZE, "SOPClassUID": uid.RTImageStorage}, SIZE),
        (shared("PixelMeasuresSequence", SliceThickness=1) | {"PixelSpacing": SIZE}, SIZE),
        (shared("FramePixelDataPropertiesSequence", ImagerPixelSpacing=SIZE), SIZE),
        (shared("ProjectionPixelCalibrationSequence", ObjectPixelSpacingInCenterOfBeam=SIZE), SIZE),
        ({"SequenceOfUltrasoundRegions": [region(0.5, 0.004, 4), region(0.02, 0.01)]}, SIZE),
        ({"SequenceOfUltrasoundRegions": [region(0.05, 0.05), region(0.02, 0.02)]}, None),
        ({"PixelAspectRatio": [4, 2]}, [2, 1]),
        ({"PixelAspectRatio": [1, 1]}, None),
        ({"PixelAspectRatio": [1, 0], "DetectorElementSpacing": SIZE}, None),
    ],
)
def test_the_first_usable_spacing_counts(tmp_path, attributes, spacing):
    found = read(save(projection(**attributes), tmp_path / "a.dcm")).spacing
    assert (found and list(found[1:])) == (spacing and pytest.approx(spacing))


def test_damaged_ultrasound_regions_are_passed_over(tmp_path):
    dataset = put_raw(projection(PixelAspectRatio=[2, 1]), 0x00186011, "SQ", b"\xfe\xff\x00\xe0")
    assert np.allclose(read(save(dataset, tmp_path / "a.dcm")).spacing[1:], [2, 1])


def test_an_aspect_ratio_does_not_place_a_stack(tmp_path):
    source = series(tmp_path / "in", noise((3, 8, 8)), PixelSpacing=None, PixelAspectRatio=[2, 1])
    (failed,) = equalize_path(source, tmp_path / "out", format="nifti").failed
    assert "Pixel Spacing is missing" in failed.reason
