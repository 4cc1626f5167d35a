import logging

import nibabel
import numpy as np
import pytest

from medhisteq import equalize, read
from test_data.generate import chest
from tests.builders import image
from tests.core.methods.test_multiscale import PLAIN, words
from tests.helpers import SCANS

PICTURE = np.pad(words(PLAIN) // 8 + 1000, 30)
TRUNK = chest(3, 128, seed=1)
MULTISCALE = {"method": "multiscale", "mask": "auto", "polarity": "displayed"}
CT = {"clip_limit": 4, "window": "-950..2000", "mask": "auto"}


def pixels_of(result):
    return getattr(result, "pixel_array", result)


@pytest.mark.parametrize(
    ("scan", "given", "meant"),
    [
        (PICTURE, {}, MULTISCALE),
        (image(4095 - PICTURE, modality="DX", photometric="MONOCHROME1"), {}, MULTISCALE),
        (PICTURE, {"modality": "PT"}, {"clip_limit": 2, "window": "0%..99.9%"}),
        (np.stack([PICTURE] * 2), {}, {"clip_limit": 2, "window": "0%..99.9%"}),
        (
            image(PICTURE, modality="US", WindowCenter=2000, WindowWidth=900),
            {},
            {"method": "linear", "window": "header"},
        ),
        (TRUNK, {}, CT),
        # What the user gives wins, even at its default, and the rest is kept if it still suits.
        (TRUNK, {"window": "lung", "clip_limit": 2}, {"mask": "auto"}),
        (TRUNK, {"method": "clahe"}, {"window": "-950..2000", "mask": "auto"}),
        (TRUNK, {"formula": "cdf"}, {"window": "-950..2000", "mask": "auto"}),
        (PICTURE, {"method": "global"}, {"mask": "auto"}),
        (PICTURE, {"keep_levels": True}, {"mask": "auto"}),
        (PICTURE, {"mask": PICTURE > 1500, "clip_limit": 3}, {"method": "multiscale"}),
        (PICTURE, {"background": "black", "size": 64}, MULTISCALE),
        (TRUNK.T.copy(), {"axis": 2}, CT),
        (
            image(4095 - PICTURE, modality="DX", photometric="MONOCHROME1"),
            {"polarity": "stored"},
            {"method": "multiscale", "mask": "auto"},
        ),
    ],
)
def test_it_is_ordinary_options(scan, given, meant):
    result = equalize(scan, preset="auto", **given)
    np.testing.assert_array_equal(pixels_of(result), pixels_of(equalize(scan, **given, **meant)))


def test_grey_stored_as_colour_is_a_radiograph_and_colour_is_left_alone(rng):
    grey = (PICTURE // 12).astype(np.uint8)
    result = equalize(np.dstack([grey] * 3), preset="auto", channel_axis=-1)
    np.testing.assert_array_equal(result[..., 1], equalize(grey, **MULTISCALE))
    colour = rng.integers(0, 256, (64, 64, 3)).astype(np.uint8)
    colour[0], colour[1] = 0, 255
    np.testing.assert_allclose(equalize(colour, preset="auto", channel_axis=-1) / 1, colour, atol=2)


def test_it_says_what_it_chose(caplog):
    with caplog.at_level(logging.INFO, "medhisteq"):
        equalize(PICTURE, preset="auto")
    assert "radiograph: method='multiscale' mask='auto'" in caplog.text


def test_an_empty_image_needs_no_body():
    assert not equalize(np.zeros((64, 64), np.uint16), preset="auto").any()


@pytest.mark.skipif(not SCANS.exists(), reason="needs the public scans")
def test_a_head_shows_fluid_brain_and_the_layers_of_the_skull():
    scan = read(SCANS / "ct-ge-head")
    values, shades = scan.values(), equalize(scan, preset="auto", out_bits=8).pixels
    air, fluid, brain, diploe, table = (
        np.median(shades[np.abs(values - units) < 3]) for units in (-1000, 8, 34, 700, 1300)
    )
    assert air <= 1  # 0 is kept for the padding
    assert brain - fluid > 20
    assert min(diploe - brain, table - diploe) > 25


@pytest.mark.skipif(not SCANS.exists(), reason="needs the public scans")
def test_a_chest_with_contrast_agent_keeps_its_lungs():
    scan = read(SCANS.parent / "research-scans/chest-undeclared-padding.dcm")
    values, shades = scan.values(), equalize(scan, preset="auto", out_bits=8).pixels
    dark, light = (np.median(shades[np.abs(values - units) < 10]) for units in (-800, -650))
    assert light - dark > 20


def test_a_radiograph_scaled_around_zero_is_no_ct():
    scaled = (PICTURE - PICTURE.min()) / np.ptp(PICTURE) * 2048 - 1024
    expected = equalize(scaled + 1024, preset="auto", out_bits=8)
    np.testing.assert_allclose(equalize(scaled, preset="auto", out_bits=8) / 1, expected, atol=1)


@pytest.mark.skipif(not SCANS.exists(), reason="needs the public scans")
def test_a_ct_localizer_keeps_its_anatomy():
    scan = read(SCANS / "ct-philips-study/S1000/I10")
    values = scan.values()
    shades = equalize(scan, preset="auto", background="black", out_bits=8).pixels
    assert (shades[values > np.percentile(values, 90)] > 0).mean() > 0.99


def test_a_wire_in_the_body_is_not_painted_as_background():
    wired = PICTURE.astype(np.uint16)
    rows, columns = wired.shape
    wire = np.s_[rows // 3 : rows // 2, columns // 2]
    wired[wire] = 65535
    shades = equalize(wired, preset="auto", background="black", out_bits=8)
    assert (shades[wire] > 200).all()


def test_a_slab_gets_one_picture_in_any_stored_order(tmp_path):
    axial = nibabel.Nifti1Image(chest(12, 96, seed=1).T, np.diag([3.0, 3, 5, 1]))
    coronal = axial.as_reoriented([[0, 1], [2, 1], [1, 1]])
    for name, scan in {"a.nii": axial, "c.nii": coronal}.items():
        nibabel.save(scan, tmp_path / name)
    a, c = (equalize(read(tmp_path / n), preset="auto", out_bits=8) for n in ("a.nii", "c.nii"))
    np.testing.assert_array_equal(a.pixels, c.pixels.transpose(1, 0, 2))
