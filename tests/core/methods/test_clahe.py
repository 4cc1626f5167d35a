import nibabel
import numpy as np
import pytest

from medhisteq import clahe, equalize, read
from tests.builders import image, noise
from tests.helpers import CT, by_sorting


def storage_differences(plane):
    reference = clahe(plane, bits=12) / 4095
    signed = (plane.astype(int) - 1024).astype(np.int16)
    for other in (
        clahe(plane << 4) / 65535,
        (clahe(signed) + 32768.0) / 65535,
        clahe(plane[::-1, ::-1], bits=12)[::-1, ::-1] / 4095,
        clahe(plane / 7),
    ):
        yield np.abs(other - reference).mean()


def test_result_does_not_depend_on_how_a_slice_is_stored():
    assert max(storage_differences(read(CT).pixels[5, :181, :167])) < 0.001


def test_nor_does_it_on_a_real_slice(scans):
    assert max(storage_differences(read(scans / "ct-philips-study/S2020/I700").pixels[0])) < 0.001


def test_one_unclipped_tile_is_global_equalization():
    plane = noise((90, 90))
    assert (
        np.abs(clahe(plane, tiles=1, clip_limit=np.inf, bits=12) - by_sorting(plane, 0, 4095)).max()
        <= 1
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 5), (37, 101), (2, 3, 2), (11, 13, 17)])
@pytest.mark.parametrize("method", ["clahe", "global"])
def test_clip_limit_1_is_a_linear_stretch_at_any_size(shape, method):
    pixels = noise(shape, 100, 900)
    linear = (pixels - pixels.min()) / max(np.ptp(pixels), 1) * 4095
    assert (
        np.abs(
            equalize(pixels, method=method, scope="volume", clip_limit=1, bits=12) - linear
        ).max()
        <= 1.5
    )


@pytest.mark.parametrize("options", [{"method": "clahe", "tiles": 1}, {}])
def test_slope_reaches_the_limit_and_never_passes_it(options):
    pixels = (
        np.r_[np.arange(500), np.tile(np.arange(200, 220), 475)].astype(np.uint16).reshape(100, 100)
    )
    slopes = np.diff(equalize(pixels, clip_limit=3, **options).ravel()[:500].astype(int)) / (
        65535 / 499
    )
    assert slopes.min() > 0
    assert slopes.max() == pytest.approx(3, abs=0.02)


def test_interpolation_between_two_tiles_worked_by_hand():
    # The left tile counts only 1s and the right only 2s, so a 1 is white there and black here.
    row = np.array([[0, 1, 1, 1, 2, 2, 2, 2, 1, 1]], np.uint8)[:, [1, 0, 1, 1, 8, 4, 4, 9]]
    counted = np.array([[1, 1, 1, 1, 0, 1, 1, 0]], bool)
    assert clahe(row, tiles=(1, 2), clip_limit=np.inf, mask=counted).tolist() == [
        [255, 0, 223, 159, 96, 255, 255, 0]
    ]


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_no_seams_along_any_axis(axis):
    ramp = np.moveaxis(np.broadcast_to(np.arange(211, dtype=np.uint16), (13, 17, 211)), 2, axis)
    steps = np.abs(np.diff(clahe(ramp, scope="volume").astype(int), axis=axis))
    assert steps.max() <= 2.5 * 65535 / 210


def test_3d_tiles_treat_all_axes_alike():
    volume = noise((24, 30, 36), high=300)
    turned = clahe(volume.T, tiles=(4, 3, 2), scope="volume").T
    assert np.abs(clahe(volume, tiles=(2, 3, 4), scope="volume").astype(int) - turned).max() < 30


def test_3d_tiles_follow_voxel_spacing():
    volume = noise((32, 32, 12))
    thick = nibabel.Nifti1Image(volume, np.diag([1, 1, 2, 1]))
    expected = clahe(thick, scope="volume", tiles=(4, 4, 3)).get_fdata()
    assert np.array_equal(clahe(thick, scope="volume", tiles=4).get_fdata(), expected)


def test_slices_and_time_points_are_tiled_apart():
    volume = noise((3, 30, 30))
    assert np.array_equal(clahe(volume)[1], clahe(volume[1]))
    twice = clahe(
        nibabel.Nifti1Image(np.stack([volume.T] * 2, -1), np.eye(4)), scope="volume"
    ).get_fdata()
    assert np.array_equal(twice[..., 0], twice[..., 1])


def test_keeps_fine_gradations():
    assert (
        len(np.unique(clahe(np.arange(65536, dtype=np.uint16).reshape(256, 256), tiles=1))) > 50000
    )


def test_padding_windows_and_empty_tiles():
    pixels = noise((64, 64), -1000, 1000, np.int16)
    pixels[:32] = -2000
    dataset = image(pixels, PixelPaddingValue=-2000, RescaleIntercept=0)
    result = clahe(dataset, window=(-300, 400)).pixel_array
    assert (result[:32] == -32768).all()
    assert (result[32:][pixels[32:] < -500] == -32767).all()
    assert (result[pixels > -100] == 32767).all()
    assert len(np.unique(result)) > 300
