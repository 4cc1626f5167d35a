"""What surrounds or overlays the anatomy is not counted. The phantoms' own shapes are the truth."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import expit

from medhisteq import body_mask, read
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
    chest = -read(scans / "single/RG1_J2KI.dcm").pixels[0, ::4, ::4].astype(float)
    chest -= chest.min()
    x = np.linspace(-1, 1, chest.shape[1])
    blades = expit((abs(x) - 0.7) / 0.04)
    found = found_in(chest + 0.95 * blades * (chest.max() - chest))
    assert not found[:, blades > 0.8].any()
    assert found[100:, abs(x) < 0.5].all()
