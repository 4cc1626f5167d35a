"""Faults with one plain reading give the sound file's result, a warning and a valid output."""

import struct

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

import medhisteq
from medhisteq import InputError, equalize_path
from tests.builders import compressed, image, item, noise, put_raw, save, series
from tests.helpers import by_sorting

PIXELS = noise()
ITEM, UNDEFINED = b"\xfe\xff\x00\xe0", b"\xff" * 4
ITEM_END, SEQUENCE_END = b"\xfe\xff\x0d\xe0" + bytes(4), b"\xfe\xff\xdd\xe0" + bytes(4)


def mr(**attributes):
    return image(PIXELS, modality="MR", bits=12, **attributes)


def mended(path, warning):
    """The outputs of a plain and of a display-only run, once both are checked."""
    assert np.array_equal(medhisteq.read(path).pixels[0], PIXELS)
    outputs = []
    for display_only, wanted in ((False, by_sorting(PIXELS, 0, 4095)), (True, PIXELS)):
        out = path.with_name(f"out-{display_only}.dcm")
        (done,) = equalize_path(path, out, display_only=display_only).done
        assert sum(warning in text for text in done.warnings) == 1
        assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(out))[0], wanted)
        assert not equalize_path(out, path.with_name("again.dcm"), overwrite=True).done[0].warnings
        outputs.append(pydicom.dcmread(out))
    return outputs


def test_slope_zero(tmp_path):
    path = save(mr(RescaleSlope=0, RescaleIntercept=0), tmp_path / "in.dcm")
    assert [output.RescaleSlope for output in mended(path, "Rescale Slope is 0")] == [1, 1]


def test_no_photometric_interpretation(tmp_path):
    path = save(mr(PhotometricInterpretation=None), tmp_path / "in.dcm")
    for output in mended(path, "no Photometric Interpretation"):
        assert output.PhotometricInterpretation == "MONOCHROME2"


@pytest.mark.parametrize("lut", [{}, {"ModalityLUTType": "US", "LUTExplanation": ""}])
def test_an_empty_modality_lut_item(tmp_path, lut):
    path = save(mr(ModalityLUTSequence=[item(**lut)]), tmp_path / "in.dcm")
    assert not any("ModalityLUTSequence" in out for out in mended(path, "Modality LUT is empty"))


def codestream(syntax):
    if syntax == uid.RLELossless:
        dataset = mr()
        dataset.compress(syntax, encoding_plugin="pydicom")
        return next(pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=1))
    if syntax == uid.JPEGLSLossless:
        data = imagecodecs.jpegls_encode(PIXELS)
        data = b"\xff\xd8" + data[data.index(b"\xff\xf7") :]
    elif syntax == uid.JPEGLosslessSV1:
        data = imagecodecs.jpeg8_encode(PIXELS, lossless=True, predictor=1, bitspersample=12)
    else:
        data = imagecodecs.jpeg2k_encode(PIXELS, codecformat="J2K", bitspersample=12)
    return bytes(data) + bytes(len(data) % 2)


@pytest.mark.parametrize("fault", ["uncompressed", "missing", "defined length", "bare"])
@pytest.mark.parametrize(
    "syntax", [uid.JPEG2000Lossless, uid.JPEGLSLossless, uid.JPEGLosslessSV1, uid.RLELossless]
)
def test_a_codestream_under_another_transfer_syntax(tmp_path, syntax, fault):
    path, dataset = tmp_path / "in.dcm", mr()
    if fault == "bare" and syntax != uid.RLELossless:  # which has no mark to be known by
        dataset.PixelData = codestream(syntax)
        save(dataset, path)
    elif fault in ("bare", "defined length"):
        dataset.PixelData = pydicom.encaps.encapsulate([codestream(syntax)])
        save(dataset, path)
    else:
        data = save(compressed(dataset, uid.RLELossless, [codestream(syntax)]), path).read_bytes()
        stated = uid.ExplicitVRLittleEndian.encode() if fault == "uncompressed" else bytes(19)
        path.write_bytes(data.replace(uid.RLELossless.encode(), stated))
    equalized, display_only = mended(path, syntax.name)
    assert equalized.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
    assert display_only.file_meta.TransferSyntaxUID == syntax


def test_pixels_that_only_start_like_a_codestream(tmp_path):
    pixels = PIXELS.copy()
    pixels[0, :2], pixels[-1, -1] = (0xD8FF, 0xE0FF), 0xD9FF
    assert np.array_equal(medhisteq.read(save(image(pixels), tmp_path / "a")).pixels[0], pixels)


def test_big_endian_with_a_un_sequence_of_undefined_length(tmp_path):
    dataset, path = mr(), tmp_path / "in.dcm"
    dataset.PixelData = PIXELS.astype(">u2").tobytes()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)
    rows = struct.pack("<HHIH", 0x0028, 0x0010, 2, 7)
    creator = struct.pack(">HH2sH", 0x0029, 0x0010, b"LO", 4) + b"TEST"
    sequence = struct.pack(">HH2sxx", 0x0029, 0x1001, b"UN") + UNDEFINED
    sequence += ITEM + UNDEFINED + rows + ITEM_END + SEQUENCE_END
    pixels = b"\x7f\xe0\x00\x10OW"
    path.write_bytes(path.read_bytes().replace(pixels, creator + sequence + pixels))
    assert [out[0x00291001][0].Rows for out in mended(path, "big endian")] == [7, 7]


def nested(levels, defined):
    """The value of a Content Sequence, with a window at the bottom."""
    value = b"\x28\x00\x51\x10DS\2\0" + b"1 "
    head = b"\x40\x00\x30\xa7SQ\0\0"
    if not defined:
        opening = (head + UNDEFINED + ITEM + UNDEFINED) * levels
        return opening + value + (ITEM_END + SEQUENCE_END) * levels
    sizes = range(len(value) + 20 * (levels - 1), 0, -20)
    items = (head + struct.pack("<I", n + 8) + ITEM + struct.pack("<I", n) for n in sizes)
    return b"".join(items) + value


@pytest.mark.parametrize("defined", [False, True])
@pytest.mark.parametrize("levels", [100, 101, 15_000])
def test_the_limit_on_nesting(tmp_path, levels, defined):
    path, pixels = save(mr(), tmp_path / "in.dcm"), b"\xe0\x7f\x10\x00OW"
    path.write_bytes(path.read_bytes().replace(pixels, nested(levels, defined) + pixels))
    if levels == 100:
        assert equalize_path(path, tmp_path / "out.dcm").ok
    else:
        with pytest.raises(InputError, match=r"in\.dcm: .*limit of 100 levels"):
            equalize_path(path, tmp_path / "out.dcm")


def test_an_item_of_implicit_elements_in_an_explicit_file(tmp_path):
    rows = struct.pack("<HHIH", 0x0028, 0x0010, 2, 7)
    dataset = put_raw(mr(), 0x0040A730, "SQ", ITEM + struct.pack("<I", len(rows)) + rows)
    equalize_path(save(dataset, tmp_path / "in.dcm"), tmp_path / "out.dcm")
    assert pydicom.dcmread(tmp_path / "out.dcm").ContentSequence[0].Rows == 7


def head(skull=900):
    """Hounsfield units of air, skull and brain."""
    radius = np.hypot(*np.mgrid[-1:1:64j, -1:1:64j])
    clean = np.select([radius < 0.5, radius < 0.6], [30, skull], -1000)
    return np.rint(clean + np.random.default_rng(0).normal(0, 8, (3, 64, 64))).astype(np.int16)


def bright_spot():
    return (50_000 * np.exp(-(np.hypot(*np.mgrid[-2:2:64j, -2:2:64j]) ** 2)))[None].astype(
        np.uint16
    )


@pytest.mark.parametrize(
    ("volume", "options", "wrong"),
    [
        ((head() & 0xFFF).view(np.uint16), {"bits": 12, "RescaleIntercept": 0}, True),
        ((head(1500) & 0xFFF).view(np.uint16), {"bits": 12, "RescaleIntercept": 0}, True),
        (head().view(np.uint16), {"modality": "MR"}, True),
        (bright_spot().view(np.int16), {"modality": "MR"}, True),
        (head(), {"bits": 12, "RescaleIntercept": 0}, False),
        (
            (head(3500) + 1050).clip(0, 4095).view(np.uint16),
            {"bits": 12, "RescaleIntercept": -1050},
            False,
        ),
        (np.where(head() > 0, 4095, 0).astype(np.uint16), {"bits": 12, "modality": "MR"}, False),
        (bright_spot() & 0xFFF, {"bits": 12, "modality": "MR"}, False),  # phase wraps
        (bright_spot(), {"modality": "MR"}, False),
    ],
)
def test_signed_under_unsigned_header(tmp_path, volume, options, wrong):
    (done,) = equalize_path(series(tmp_path / "in", volume, **options), tmp_path / "out").done
    assert any("Pixel Representation" in text for text in done.warnings) == wrong
