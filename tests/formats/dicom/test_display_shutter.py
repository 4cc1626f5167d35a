"""Shutters count rows and columns from 1, and show the pixels on their outline."""

import numpy as np
import pytest

from medhisteq.core.volume.grid import Grid
from medhisteq.formats.dicom.instance import examine
from medhisteq.formats.dicom.parsing import Origin
from medhisteq.formats.dicom.volumes.grouping import volumes_of
from tests.builders import enhanced, image, item, noise, put_raw, save

ROW, COLUMN = np.mgrid[1:17, 1:21]
RECTANGLE = {
    "ShutterUpperHorizontalEdge": 3,
    "ShutterLowerHorizontalEdge": 12,
    "ShutterLeftVerticalEdge": 5,
    "ShutterRightVerticalEdge": 18,
}
CIRCLE = {"CenterOfCircularShutter": [8, 10], "RadiusOfCircularShutter": 6}
TRIANGLE = {"VerticesOfThePolygonalShutter": [2, 4, 2, 16, 14, 4]}
INSIDE = {
    "RECTANGULAR": (ROW >= 3) & (ROW <= 12) & (COLUMN >= 5) & (COLUMN <= 18),
    "CIRCULAR": (ROW - 8) ** 2 + (COLUMN - 10) ** 2 <= 36,
    "POLYGONAL": (ROW >= 2) & (COLUMN >= 4) & (ROW + COLUMN <= 18),
}


def layout_of(dataset, folder):
    (scan,) = volumes_of([examine(Origin(save(dataset, folder / "a.dcm")))])
    return scan.open().stack.layout


def radiograph(shapes, **changes):
    attributes = RECTANGLE | CIRCLE | TRIANGLE | {"PixelSpacing": [1, 1]} | changes
    return image(noise(), modality="DX", ShutterShape=shapes, **attributes)


@pytest.mark.parametrize("shapes", [*([shape] for shape in INSIDE), list(INSIDE)])
def test_a_pixel_is_visible_inside_all_the_stated_shapes(tmp_path, shapes):
    (shutter,) = layout_of(radiograph(shapes), tmp_path).shutters
    assert np.array_equal(shutter.visible((16, 20)), np.all([INSIDE[s] for s in shapes], 0))


def test_a_circle_stays_round_with_oblong_pixels(tmp_path):
    (shutter,) = layout_of(radiograph("CIRCULAR", PixelSpacing=[2, 1]), tmp_path).shutters
    assert np.array_equal(shutter.visible((16, 20)), 4 * (ROW - 8) ** 2 + (COLUMN - 10) ** 2 <= 36)


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        (None, {}),
        ("BITMAP", {}),
        ("RECTANGULAR", dict.fromkeys(RECTANGLE, 0)),
        ("RECTANGULAR", {"ShutterLeftVerticalEdge": None}),
        ("RECTANGULAR", {"ShutterLeftVerticalEdge": 19}),
        ("RECTANGULAR", {"ShutterLeftVerticalEdge": 50, "ShutterRightVerticalEdge": 90}),
        ("CIRCULAR", {"RadiusOfCircularShutter": 0}),
        ("CIRCULAR", {"CenterOfCircularShutter": 8}),
        ("POLYGONAL", {"VerticesOfThePolygonalShutter": [1, 1, 5, 5, 9, 9]}),
        ("POLYGONAL", {"VerticesOfThePolygonalShutter": [1, 1, 5, 9, 9]}),
    ],
)
def test_a_senseless_shutter_is_ignored(tmp_path, shape, changes):
    assert layout_of(radiograph(shape, **changes), tmp_path).shutters == ()


def test_a_damaged_shape_leaves_the_others(tmp_path):
    dataset = put_raw(radiograph(["CIRCULAR", "RECTANGULAR"]), 0x00181612, "IS", b"wide")
    (shutter,) = layout_of(dataset, tmp_path).shutters
    assert np.array_equal(shutter.visible((16, 20)), INSIDE["RECTANGULAR"])


def test_each_frame_has_its_own_until_the_grid_changes(tmp_path):
    dataset = enhanced(noise((2, 16, 20)), [1, 1], heights=[5, 0])
    own = item(ShutterShape="RECTANGULAR", **RECTANGLE)
    dataset.PerFrameFunctionalGroupsSequence[0].FrameDisplayShutterSequence = [own]
    layout = layout_of(dataset, tmp_path)
    lower, upper = (shutter.visible((16, 20)) for shutter in layout.shutters)
    assert lower.all()
    assert np.array_equal(upper, INSIDE["RECTANGULAR"])
    assert Grid.of(layout).scaled((8, 10), (0.5, 0.5), (0, 0)).layout(layout).shutters == ()
