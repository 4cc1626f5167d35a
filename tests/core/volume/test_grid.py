import numpy as np
import pytest
import SimpleITK as sitk

from medhisteq import InputError
from medhisteq.core.masks.placement import MaskVolume, labels_must_move, labels_on
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack

BYTES = Layout((1, 1, 1, 1), np.dtype("u1"), Depth(8))


def grid_of(affine, shape):
    return Grid(shape, Geometry.from_affine(np.array(affine, float), shape[0]))


def random_image(rng):
    """Labels on a grid of any orientation around the origin, for us and for SimpleITK."""
    labels = rng.integers(0, 4, rng.integers(6, 14, 3), np.uint8)
    turn, spacing = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.uniform(0.7, 2, 3)
    origin = turn * spacing @ labels.shape[::-1] / -2
    image = sitk.GetImageFromArray(labels)
    image.SetDirection(turn.ravel())
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    grid = grid_of(np.c_[turn * spacing, origin], labels.shape)
    return Stack.of(labels, grid.layout(BYTES)), image


@pytest.mark.parametrize("seed", range(10))
def test_masks_and_labels_land_where_simpleitk_puts_them(seed):
    rng = np.random.default_rng(seed)
    (labels, itk_labels), (scan, itk_scan) = random_image(rng), random_image(rng)
    moved = sitk.Resample(itk_labels, itk_scan, interpolator=sitk.sitkNearestNeighbor)
    expected = sitk.GetArrayFromImage(moved)
    assert np.array_equal(labels_on(labels, Grid.of(scan.layout)).load()[0], expected)
    mask = MaskVolume(labels).placed_on(scan.layout, [])
    assert np.array_equal(mask(range(len(expected))), expected > 0)


@pytest.mark.parametrize(
    ("first_row", "moves", "codes"),
    [
        ([1, 0, 0, 10.4], False, []),
        ([-1, 0, 0, 14], True, []),
    ],
)
def test_labels_move_if_they_are_reordered(first_row, moves, codes):
    rest, warnings = [[0, 1, 0, 0], [0, 0, 1, 0]], []
    labels, image = (grid_of([row, *rest], (3, 4, 5)) for row in (first_row, [1, 0, 0, 10]))
    assert labels_must_move(labels, image, warnings) == moves
    assert [warning.code for warning in warnings] == codes


@pytest.mark.parametrize(
    ("first_row", "shape"),
    [([1, 0, 0, 12], (3, 4, 5)), ([-1, 0, 0, 10], (3, 4, 5)), ([1, 0, 0, 10], (3, 5, 4))],
)
def test_labels_of_the_images_shape_in_another_box_are_refused(first_row, shape):
    rest = [[0, 1, 0, 0], [0, 0, 1, 0]]
    image = grid_of([[1, 0, 0, 10], *rest], (3, 4, 5))
    with pytest.raises(InputError, match="mm apart"):
        labels_must_move(grid_of([first_row, *rest], shape), image, [])


def test_a_scaled_grid_keeps_its_place_in_the_patient():
    halved = grid_of(np.eye(4), (1, 8, 8)).scaled((4, 6), (0.5, 0.5), (0, 1))
    assert (halved.shape, halved.spacing) == ((1, 4, 6), (1, 2, 2))
    # After one column of border, the next pixel covers the old columns 0 and 1.
    assert halved.corners[0].tolist() == [-1.5, 0.5, 0]
