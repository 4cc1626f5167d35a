import cv2
import numpy as np
import pytest

from medhisteq import InputError, SettingsError, body_mask, equalize, preview, read
from medhisteq.core import kernels
from medhisteq.core.kernels import resize_reference
from medhisteq.core.resizing.sampling import Box, Resize, resized_image, resized_labels
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack
from test_data.generate import chest
from tests.builders import image, noise, series


def stack_of(plane):
    return Stack.of(plane[None], Layout((1, 1, *plane.shape), plane.dtype, Depth.of(plane.dtype)))


def stretching(plane, shape):
    return Resize(Box(0, 0, *plane.shape), Box(0, 0, *shape), shape)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
@pytest.mark.parametrize("shape", [(30, 45), (20, 30), (17, 31), (59, 89), (1, 1)])
def test_area_averaging_agrees_with_opencv(dtype, shape):
    rng, floats = np.random.default_rng(0), dtype == "f4"
    plane = (
        rng.random((60, 90), dtype) if floats else rng.integers(0, 65536, (60, 90)).astype(dtype)
    )
    ours = resized_image(stack_of(plane), stretching(plane, shape)).load()[0, 0]
    theirs = cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA)
    assert ours.dtype == dtype
    assert np.abs(ours.astype(float) - theirs).max() <= (1e-5 if floats else 1)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
@pytest.mark.parametrize("shape", [(77, 199), (60, 91), (180, 270), (20, 200), (130, 31)])
def test_enlarging_is_opencvs_linear_interpolation(dtype, shape):
    rng, floats = np.random.default_rng(0), dtype == "f4"
    plane = (
        rng.random((60, 90), dtype) if floats else rng.integers(0, 65536, (60, 90)).astype(dtype)
    )
    ours = resized_image(stack_of(plane), stretching(plane, shape)).load()[0, 0]
    shrunk = np.minimum(shape, plane.shape).tolist()
    theirs = cv2.resize(plane.astype(float), shrunk[::-1], interpolation=cv2.INTER_AREA)
    theirs = cv2.resize(theirs, shape[::-1], interpolation=cv2.INTER_LINEAR)
    assert ours.dtype == dtype
    assert np.abs(ours - theirs).max() <= (1e-4 if floats else 1.5)


def test_enlarged_nan_covers_what_it_did():
    pixels = noise((4, 4), dtype=np.float32)
    pixels[1, 2] = np.nan
    assert np.array_equal(
        np.isnan(equalize(pixels, size=12)), np.isnan(pixels).repeat(3, 0).repeat(3, 1)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_and_its_reference_give_the_exact_mean(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 2
    top, left, rows, columns, height, width = rng.integers(1, 24, 6).tolist()
    plane = rng.integers(0, 256**size, (top + rows, left + columns + 1)).astype(f"u{size}")
    flip = 256**size // 2 * (seed % 4 > 1)
    fine = (plane[top:, left:-1] ^ flip).repeat(height, 0).repeat(width, 1)
    means = fine.reshape(height, rows, width, columns).mean((1, 3))
    for module in (kernels.active, resize_reference):
        out, box = np.empty((height, width), np.uint16), (top, left, rows, columns)
        module.resize_area(plane, size, plane.shape[1], box, out.shape, flip, out)
        assert np.array_equal(out ^ flip, np.floor(means + 0.5))


@pytest.mark.parametrize("rows", [65535, 70000])
def test_white_stays_white_in_the_tallest_images(rows):
    plane = np.full((rows, 2), 65535, np.uint16)
    assert resized_image(stack_of(plane), stretching(plane, (1, 1))).load().item() == 65535


@pytest.mark.skipif(kernels.NAME != "compiled", reason="needs the compiled kernels")
@pytest.mark.parametrize("box", [(0, 0, 5, 4), (0, 1, 4, 4), (-1, 0, 2, 2), (0, 0, 0, 4)])
def test_the_kernel_refuses_a_box_outside_its_plane(box):
    with pytest.raises(ValueError, match="sizes"):
        kernels.active.resize_area(np.zeros(16, "u2"), 2, 4, box, (2, 2), 0, np.zeros(4, "u2"))


def test_labels_take_the_nearest_neighbour():
    labels = noise((61, 91), 0, 9, np.uint8)
    ours = resized_labels(stack_of(labels), stretching(labels, (23, 37))).load()[0, 0]
    assert np.array_equal(ours, cv2.resize(labels, (37, 23), interpolation=cv2.INTER_NEAREST_EXACT))


@pytest.mark.parametrize(
    ("dtype", "black"), [("u1", 0), ("i2", -32768), (">i2", -32768), ("f4", 0), ("i4", 0)]
)
def test_an_array_is_equalized_then_fitted_and_padded(dtype, black):
    pixels = noise((40, 20), 0, 200, dtype)
    result = equalize(pixels, size=(20, 30))
    means = equalize(pixels).astype(float).reshape(20, 2, 10, 2).mean((1, 3))
    assert result.shape == (20, 30)
    assert np.abs(result[:, 10:20] - means).max() <= (1e-6 if dtype == "f4" else 0.5)
    assert (np.delete(result, np.s_[10:20], 1) == black).all()


def test_nan_does_not_spread():
    pixels = noise((4, 4), dtype=np.float32)
    pixels[:2, :3] = np.nan
    result = equalize(pixels, size=2)
    assert np.isnan(result).tolist() == [[True, False], [False, False]]
    assert result[0, 1] == pytest.approx(equalize(pixels)[:2, 3].mean())


def test_axes_and_colour_keep_their_places():
    volume = noise((3, 40, 20))
    expected = equalize(volume, size=10)
    assert expected.shape == (3, 10, 5)
    turned = np.moveaxis(volume, 0, 2)
    assert np.array_equal(equalize(turned, size=10, axis=2), np.moveaxis(expected, 0, 2))
    assert np.array_equal(equalize(np.asfortranarray(volume), size=10, axis=0), expected)
    rgba = noise((4, 40, 20), 0, 256, np.uint8)
    result = equalize(rgba, size="10x15", channel_axis=0)
    means = equalize(rgba, channel_axis=0).reshape(4, 10, 4, 5, 4).mean((2, 4))
    assert np.array_equal(result[..., 5:10], np.floor(means + 0.5))
    assert result[:, 0, 0].tolist() == [0, 0, 0, 255]


@pytest.mark.parametrize("options", [{}, {"mask": "auto"}, {"method": "clahe", "window": "lung"}])
def test_a_crop_is_one_box_around_the_body(options):
    ct = chest(3, 64, seed=1)
    _, rows, columns = np.nonzero(body_mask(ct))
    expected = equalize(ct, **options)[
        :, min(rows) : max(rows) + 1, min(columns) : max(columns) + 1
    ]
    assert expected.size < ct.size
    assert np.array_equal(equalize(ct, crop="auto", **options), expected)


def test_without_a_body_nothing_is_cut():
    with pytest.warns(UserWarning, match="no body"):
        result = equalize(np.full((2, 32, 32), -1000, np.int16), crop="auto", modality="CT")
    assert result.shape == (2, 32, 32)


def test_a_volume_keeps_its_shape_and_place_in_millimetres(tmp_path):
    volume = read(series(tmp_path, noise((2, 60, 40))))  # 30 by 30 mm
    small = equalize(volume, size=10)
    assert small.pixels.shape == (2, 10, 10)
    assert small.spacing[1:] == pytest.approx((3, 3))
    assert small.affine @ [4.5, 4.5, 1, 1] == pytest.approx(volume.affine @ [19.5, 29.5, 1, 1])


def test_preview_shows_the_resized_result():
    figure = preview(noise((40, 20)), size="10x12")
    shapes = [shown.get_array().shape for axes in figure.axes for shown in axes.images]
    assert shapes == [(40, 20), (10, 12)]


@pytest.mark.parametrize("size", [0, "", "3x", "1x2x3", 2.5, True, 16385, "big", ()])
def test_a_wrong_size_is_refused(size):
    with pytest.raises(SettingsError, match="HEIGHTxWIDTH"):
        equalize(noise(), size=size)


def test_what_cannot_be_resized_is_refused():
    for unfit in (image(noise()), np.ma.masked_less(noise(), 900)):
        with pytest.raises(SettingsError, match="plain array"):
            equalize(unfit, size=8)
    with pytest.raises(InputError, match="4 axes"):
        equalize(noise((2, 2, 8, 8)), size=8)
    with pytest.raises(SettingsError, match="keep_levels=True"):
        equalize(noise(), size=8, keep_levels=True)


def test_arrays_of_different_shapes_are_no_volume():
    with pytest.raises(InputError, match=r"\(4, 5\) and \(6, 5\); pass each alone"):
        equalize([noise((4, 5)), noise((6, 5))], size=8)
