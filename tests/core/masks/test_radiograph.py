"""What surrounds or overlays the anatomy is not counted. The phantoms' own shapes are the truth."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from medhisteq import InputError, body_mask, equalize_path, read
from tests.benchmarks.mask_points import POINTS, at_points
from tests.builders import image

Y, X = np.mgrid[-1:1:300j, -1:1:300j]


def found_in(pixels, inverted=False):
    pixels = np.clip(pixels, 0, 65535).astype(np.uint16)
    photometric = "MONOCHROME1" if inverted else "MONOCHROME2"
    return body_mask(image(~pixels if inverted else pixels, modality="DX", photometric=photometric))


def breast(rng, size=0.8):
    radius = np.hypot((X + 1) / 1.3, Y) / size
    tissue = 900 + 1800 * np.sqrt(np.clip(1 - radius**2, 0, 1))
    return np.where(radius < 1, tissue, 200) + rng.normal(0, 25, X.shape), radius < 1


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize(("value", "grain"), [(4095, 0), (65535, 0), (3600, 30), (2000, 30)])
def test_a_label_beside_a_small_breast(value, grain, inverted, rng):
    pixels, inside = breast(rng, 0.35)
    pixels[20:60, 200:280] = rng.normal(value, grain, (40, 80))
    pixels[35:45, 210:270:6] = 200  # its text
    assert (found_in(pixels, inverted) != inside).mean() < 0.002


def test_lettering_on_the_anatomy(rng):
    pixels, inside = breast(rng)
    text = np.zeros_like(inside)
    text[100:120, 20:200:8] = text[100, 20:200] = True
    found = found_in(np.where(text, 4095, pixels))
    assert not found[text].any()
    assert found[inside & ~text].all()
    assert not found[~ndimage.binary_dilation(inside, iterations=3)].any()


@pytest.mark.parametrize("sides", ["l", "r", "tb", "rtb", "lrtb"])
@pytest.mark.parametrize("skew", [0, 0.015])
def test_the_border_of_a_film(sides, skew, rng):
    pixels, inside = breast(rng)
    x, y = X + skew * Y, Y - skew * X
    strips = {"l": x < -0.93, "r": x > 0.95, "t": y < -0.94, "b": y > 0.9}
    border = np.any([strips[side] for side in sides], 0)
    found = found_in(np.where(border, rng.normal(3900, 40, X.shape), pixels))
    assert found[border].mean() < 0.01
    assert found[inside & ~border].mean() > 0.93
    assert found[~inside & ~border].mean() < 0.01


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("shows_through", [False, True])
@pytest.mark.parametrize("softness", [0.005, 0.02, 0.04])
@pytest.mark.parametrize("height", [0.5, 0.85, 1.5])
def test_soft_blades_with_the_patient_under_them(height, softness, shows_through, turned, rng):
    patient = abs(Y) < height
    pixels = np.where(patient, 1200 + 1500 * np.sqrt(np.clip(1 - (Y / height) ** 2, 0, 1)), 300)
    pixels -= 700 * np.exp(-(((abs(X) - 0.25) / 0.15) ** 2) - (Y / 0.3) ** 2)  # lungs
    blades = expit((abs(X) - 0.65) / softness)
    pixels += blades * (3000 - pixels / 2 if shows_through else 3700 - pixels)
    pixels += rng.normal(0, 20, X.shape)
    found = found_in(pixels.T).T if turned else found_in(pixels)
    assert not found[blades > 0.5].any()
    assert found[patient & (abs(X) < 0.45)].mean() > 0.97
    assert not found[(abs(Y) > height + 0.02) & (blades < 0.02)].any()


def test_a_bright_abdomen_is_no_blade(rng):
    diaphragm = 0.55 - 0.2 * np.sin(np.pi * abs(X))
    pixels = np.where(abs(X) < 0.15, 2600, 1200) + 1800 * expit((Y - diaphragm) / 0.02)
    pixels = np.where((Y < -0.8) & (abs(X) > 0.5), 200, pixels) + rng.normal(0, 20, X.shape)
    assert found_in(pixels)[Y > 0].all()


@pytest.mark.parametrize("padding", [0, 65535])
def test_hot_pixels_and_undeclared_padding_leave_the_mask(padding, rng):
    pixels = breast(rng)[0] + 20000
    clean, outside = found_in(pixels), np.hypot(X, Y) > 1.1
    pixels[[150, 20], [30, 200]] = 65535
    assert (found_in(pixels) != clean).sum() < 5
    found = found_in(np.where(outside, padding, pixels))
    assert not found[outside].any()
    assert (found != clean)[~outside].mean() < 0.002


def test_a_real_breast_reaches_the_chest_wall(scans):
    found = body_mask(read(scans.parent / "research-scans/mammogram.dcm"))[0]
    assert found[:2100, -300:].all()
    assert not found[:, :1100].any()


def test_very_soft_blades_over_a_real_chest(scans):
    """They are whiter than the abdomen. If not, their edge is lost in it, and they are kept."""
    chest = -read(scans / "single/RG1_J2KI.dcm").pixels[0, ::4, ::4].astype(float)
    chest -= chest.min()
    x = np.linspace(-1, 1, chest.shape[1])
    blades = expit((abs(x) - 0.7) / 0.04)
    found = found_in(chest + 0.95 * blades * (1.25 * chest.max() - chest))
    assert not found[:, blades > 0.8].any()
    assert found[100:, abs(x) < 0.5].all()


def limb(rng, exposure=300):
    """A forearm with a straight skin line and a bone, from the top to the bottom."""
    inside = abs(X) < 0.25
    tissue, bone = (np.sqrt(np.clip(1 - (X / radius) ** 2, 0, 1)) for radius in (0.25, 0.08))
    return exposure + 900 * tissue + 1500 * bone + rng.normal(0, 10, X.shape), inside


def assert_finds(found, inside):
    assert found[inside].mean() > 0.995
    assert found[~inside].mean() < 0.05


def test_uneven_exposure_may_be_brighter_than_thin_tissue(rng):
    pixels, inside = limb(rng, 500 + 200 * Y + 100 * X**2)
    assert_finds(found_in(pixels), inside)


def test_a_saturated_bone_at_the_border_stays(rng):
    pixels, inside = limb(rng)
    assert_finds(found_in(np.minimum(pixels, 2000)), inside)


@pytest.mark.parametrize("grain", [0, 30])
def test_an_implant_far_above_the_tissue_stays(grain, rng):
    pixels, inside = limb(rng)
    implant = (abs(X) < 0.08) & (Y > 0)
    assert_finds(found_in(np.where(implant, rng.normal(9000, grain, X.shape), pixels)), inside)


@pytest.mark.parametrize("padding", [0, 4095])
@pytest.mark.parametrize("angle", [0, 20, 45])
def test_a_turned_field_in_padding(angle, padding, rng):
    pixels, inside = limb(rng)

    def turned(plane, fill):
        padded = np.pad(plane, ((20, 60), (80, 10)), constant_values=fill)
        return ndimage.rotate(padded, angle, order=0, cval=fill)

    core = ndimage.binary_erosion(turned(inside, False), iterations=4)
    found = found_in(turned(pixels, padding))
    assert found[core].all()
    assert found[~turned(inside, False)].mean() < 0.05


@pytest.mark.parametrize("value", [0, 1500, 4095])
def test_a_letterbox_changes_nothing(value, rng):
    pixels, bars = breast(rng)[0], ((0, 0), (130, 170))
    boxed = found_in(np.pad(pixels, bars, constant_values=value))
    assert np.array_equal(boxed, np.pad(found_in(pixels), bars))


@pytest.mark.parametrize("shades", [(1600, 1600), (1800, 3200)], ids=["grey", "stepped"])
def test_a_grey_or_stepped_blade(shades, rng):
    pixels, inside = limb(rng)
    blade = np.where(X > 0.8, shades[1], shades[0]) + rng.normal(0, 10, X.shape)
    assert_finds(found_in(np.where(X > 0.6, blade, pixels)), inside)


def test_a_negative_without_a_flag(rng):
    pixels, inside = breast(rng)
    assert_finds(body_mask(4095 - pixels), inside)


def test_an_offset_and_a_scale_change_nothing(rng):
    pixels = np.rint(breast(rng)[0])
    assert np.array_equal(found_in(4 * pixels + 9000), found_in(pixels))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (3, 700), (700, 1)])
def test_a_tiny_picture_is_kept_or_refused(shape, rng):
    pixels = rng.integers(0, 4096, shape)
    if pixels.size == 1:
        with pytest.raises(InputError, match="no body"):
            found_in(pixels)
    else:
        assert found_in(pixels).mean() > 0.5


def test_a_display_shutter_is_honoured(rng):
    pixels, inside = breast(rng)
    circle = {"CenterOfCircularShutter": [151, 101], "RadiusOfCircularShutter": 120}
    circle |= {"ShutterShape": "CIRCULAR", "PixelSpacing": [1, 1]}
    rows, columns = np.indices(X.shape)
    visible = np.hypot(rows - 150, columns - 100) <= 120
    pixels = np.where(visible, pixels, rng.integers(0, 4096, X.shape)).astype(np.uint16)
    found = body_mask(image(pixels, modality="DX", **circle))
    assert not found[~visible].any()
    assert_finds(found, inside & visible)


@pytest.mark.parametrize("channels", [0, 3])
def test_the_crop_has_a_margin_of_a_fiftieth(channels, rng, tmp_path):
    pixels = np.where((abs(X) < 0.3) & (Y > -0.5), rng.integers(150, 250, X.shape), 20)
    pixels = (pixels + rng.integers(0, 2, X.shape)).astype(np.uint8)
    Image.fromarray(np.dstack([pixels] * 3) if channels else pixels).save(tmp_path / "in.png")
    assert equalize_path(tmp_path / "in.png", tmp_path / "out.png", crop="auto").ok
    with Image.open(tmp_path / "out.png") as out:
        # The body is 90 by 225 and meets the bottom. Its outline may add a pixel on each side.
        assert 90 + 12 <= out.width <= 90 + 14
        assert 225 + 6 <= out.height <= 225 + 7


@pytest.mark.parametrize("name", POINTS)
def test_model_labelled_points(name, scans):
    with Image.open(scans.parent / "radiographs" / name) as picture:
        found = body_mask(np.array(picture.convert("L")))
    assert at_points(found, name, "#").all()


@pytest.mark.parametrize(
    ("name", "anatomy", "background"),
    [
        (
            "limbs/IMG0003310.jpg",
            [(0.1, 0.58), (0.5, 0.76), (0.68, 0.52)],
            [(0.5, 0.05), (0.8, 0.3)],
        ),
        ("hands/4.png", [(0.16, 0.6), (0.25, 0.41), (0.95, 0.15)], [(0.1, 0.1), (0.9, 0.97)]),
        ("chest/images/35.jpg", [(0.3, 0.3), (0.3, 0.65), (0.55, 0.92)], [(0.03, 0.25)]),
        ("skeletal/acromioclavicular-joint-injury-rockwood-i.jpg", [(0.4, 0.2), (0.6, 0.3)], []),
    ],
)
def test_model_labelled_points_that_a_threshold_loses(name, anatomy, background, scans):
    """Each point is a row and a column, as shares of the height and the width."""
    with Image.open(scans.parent / "radiographs" / name) as picture:
        found = body_mask(np.array(picture.convert("L")))
    for point in anatomy + background:
        assert found[tuple((np.array(point) * found.shape).astype(int))] == (point in anatomy)
