"""The data sets' preparations, against OpenCV."""

import cv2
import numpy as np
import pytest

from medhisteq import InputError, SettingsError, equalize, equalize_path, read
from medhisteq.integrations.channels import ChannelEqualizer
from medhisteq.integrations.metadata import Metadata
from tests.builders import image, noise, save

each_preset = pytest.mark.parametrize("preset", ["chexpert", "mimic-cxr"])


def published(preset, pixels, inverted=False):
    if preset == "chexpert":
        reduced = cv2.convertScaleAbs(pixels, alpha=255.0 / pixels.max())
    else:
        reduced = ((pixels - pixels.min()) / np.ptp(pixels) * 255).astype(np.uint8)
    return cv2.equalizeHist(~reduced if inverted else reduced)


@each_preset
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.int32, np.float32, np.float64])
def test_each_slice_is_as_published(preset, dtype):
    rng = np.random.default_rng(0)
    for seed in range(40):
        high = int(rng.integers(30, 256 if dtype == np.uint8 else 20000))
        low = 0 if np.dtype(dtype).kind == "u" else -high // 4
        pixels = noise((2, *rng.integers(4, 70, 2)), low, high, dtype, seed)
        result = equalize(pixels, preset=preset)
        assert result.dtype == np.uint8
        assert np.array_equal(result, [published(preset, one) for one in pixels])


@each_preset
def test_halves_round_as_in_opencv(preset):
    pixels = np.arange(511, dtype=np.uint16).reshape(7, 73)
    assert np.array_equal(equalize(pixels, preset=preset), published(preset, pixels))


def test_constant_images():
    flat = np.full((4, 4), 9, np.uint16)
    assert np.array_equal(equalize(flat, preset="chexpert"), published("chexpert", flat))
    assert not equalize(flat, preset="mimic-cxr").any()
    assert not equalize(0 * flat, preset="chexpert").any()


@each_preset
@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
def test_padding_and_rescale_are_ignored(preset, photometric, tmp_path):
    pixels = noise((40, 50))
    pixels[:5] = 0
    scan = image(pixels, modality="DX", bits=12, photometric=photometric)
    scan.update({"RescaleSlope": -2, "RescaleIntercept": 7})
    scan.add_new("PixelPaddingValue", "US", 0)
    inverted = photometric == "MONOCHROME1"
    expected = published(preset, pixels, inverted)
    assert equalize_path(save(scan, tmp_path / "a.dcm"), tmp_path / "a.png", preset=preset).ok
    assert np.array_equal(read(tmp_path / "a.png").pixels[0], expected)
    result = equalize(scan, preset=preset, out_bits=8)
    assert np.array_equal(result.pixel_array, expected)
    assert result.PhotometricInterpretation == "MONOCHROME2"
    assert "PixelPaddingValue" not in result
    metadata = Metadata(inverted=inverted)
    shares = ChannelEqualizer({"preset": preset})(pixels[None], None, None, 1, metadata).pixels
    assert np.array_equal(np.rint(255 * shares[0]), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "clahe"},
        {"method": "linear"},
        {"scope": "volume"},
        {"out_bits": 16},
        {"window": "0..9"},
        {"mask": "auto"},
        {"keep_levels": True},
    ],
)
def test_options_that_would_change_the_pixels(options):
    with pytest.raises(SettingsError, match="preset="):
        equalize(noise(), preset="chexpert", **options)


@pytest.mark.parametrize("pixels", [np.array([[np.nan, 1]]), np.ma.masked_less(noise(), 900)])
def test_images_that_it_has_no_rule_for(pixels):
    with pytest.raises(InputError, match="preset="):
        equalize(pixels, preset="chexpert")


@each_preset
def test_the_displayed_polarity_is_what_a_preset_gives(preset):
    scan = image(pixels := noise(), modality="DX", photometric="MONOCHROME1")
    result = equalize(scan, preset=preset, polarity="displayed")
    assert np.array_equal(result.pixel_array, published(preset, pixels, inverted=True))
