"""However a file was saved, it gives what a clean one gives, or an error that names the cause."""

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.pixels import apply_color_lut, convert_color_space

from medhisteq import InputError, equalize, equalize_path, read
from tests.builders import compressed, image, item, noise, put_raw, save
from tests.helpers import by_sorting, program

PIXELS, SIGNED = noise((32, 40)), noise((32, 40), -2048, 2048, np.int16)
RGB = np.dstack(
    [np.add.outer(np.arange(32) * k, np.arange(40) * (4 - k)) for k in (1, 2, 3)]
).astype(np.uint8)


def equalized(path):
    equalize_path(path, path.with_name("result.dcm"))
    return pydicom.dcmread(path.with_name("result.dcm"))


@pytest.mark.parametrize(
    "tool",
    [
        "dcmconv +ti",
        "dcmconv +tb",
        "dcmconv +td",
        "dcmconv +ti -e +g",
        "dcmconv -F +ti",
        "dcmconv -F +tb",
        "dcmconv -F +te",
        "dcmconv +p 512 16",
        "dcmcrle",
        "dcmcjpeg +e1 +fs 1",
        "dcmcjpeg +el +sv 5 +fs 1 -ot",
        "dcmcjpls",
        "gdcmconv --j2k",
    ],
)
@pytest.mark.parametrize(
    "pixels", [PIXELS, np.stack([SIGNED, SIGNED[::-1]])], ids=["unsigned", "signed frames"]
)
def test_files_from_other_toolkits(tool, pixels, tmp_path):
    dataset = image(
        pixels,
        bits=12,
        ReferencedImageSequence=[item(ReferencedSOPInstanceUID="1.2", Rows=258)],
        CTDIvol=1.5,
    )
    dataset.add_new(0x60003000, "OW", b"\1\2\3\4")
    program(*tool.split(), save(dataset, tmp_path / "plain.dcm"), tmp_path / "IM1")
    result, low = equalized(tmp_path / "IM1"), -2048 if pixels.ndim == 3 else 0
    assert np.array_equal(result.pixel_array, by_sorting(pixels, low, low + 4095))
    assert result.file_meta.TransferSyntaxUID == (
        uid.ImplicitVRLittleEndian if "+ti" in tool else uid.ExplicitVRLittleEndian
    )
    assert (result.ReferencedImageSequence[0].Rows, result.CTDIvol, result[0x60003000].value) == (
        258,
        1.5,
        b"\1\2\3\4",
    )


@pytest.mark.parametrize(
    ("tool", "dataset"),
    [
        ("dcmcjpeg +eb", image(PIXELS.astype(np.uint8), modality="CR")),
        ("dcmcjpeg +ee +bt", image(PIXELS, modality="CR", bits=12)),
        *(
            (f"dcmcjpeg {flags}", image(RGB, modality="US", photometric="RGB"))
            for flags in ("+eb", "+eb +cr +s4 +n2", "+e1")
        ),
    ],
)
def test_jpeg_decodes_as_dcmtk_does(tool, dataset, tmp_path):
    program(*tool.split(), save(dataset, tmp_path / "a.dcm"), tmp_path / "b.dcm")
    program("dcmdjpeg", tmp_path / "b.dcm", tmp_path / "c.dcm")
    theirs = pydicom.dcmread(tmp_path / "c.dcm").pixel_array
    assert np.abs(read(tmp_path / "b.dcm").pixels[0].astype(int) - theirs).max() <= 2


def j2k(pixels, bits):
    return uid.JPEG2000Lossless, [
        imagecodecs.jpeg2k_encode(pixels, codecformat="J2K", bitspersample=bits, reversible=True)
    ]


@pytest.mark.parametrize(
    ("pixels", "bits", "encoded"),
    [
        (PIXELS, 12, j2k(PIXELS, 16)),
        (PIXELS, 16, j2k(PIXELS, 12)),
        (PIXELS // 16, 12, j2k((PIXELS // 16).astype(np.uint8), 8)),
        (PIXELS, 12, j2k(PIXELS.astype(np.int16), 16)),
        (SIGNED, 12, j2k(SIGNED.view(np.uint16) & 0xFFF, 12)),
        (SIGNED, 16, j2k(SIGNED.view(np.uint16) & 0x1FFF, 13)),
        (SIGNED, 12, j2k(SIGNED.view(np.uint16) & 0xFFF, 16)),
        (SIGNED, 12, j2k(SIGNED.view(np.uint16), 16)),
        (SIGNED, 12, (uid.JPEGLSLossless, [imagecodecs.jpegls_encode(SIGNED.view(np.uint16))])),
        (PIXELS, 12, (uid.HTJ2KLossless, [imagecodecs.htj2k_encode(PIXELS, reversible=True)])),
        (
            PIXELS,
            12,
            (
                uid.JPEG2000Lossless,
                [imagecodecs.jpeg2k_encode(PIXELS, codecformat="JP2", reversible=True)],
            ),
        ),
    ],
)
def test_codestreams_that_disagree_with_the_header(pixels, bits, encoded, tmp_path):
    path = save(
        compressed(image(pixels, bits=bits), *encoded, fragments_per_frame=3), tmp_path / "a.dcm"
    )
    assert np.array_equal(read(path).pixels[0], pixels)


@pytest.mark.parametrize("low", [0, -2048])
@pytest.mark.parametrize("codec", ["j2k", "jpeg"])
def test_a_narrow_codestream_under_a_signed_header(low, codec, tmp_path):
    ramp = np.linspace(low, low + 4095, 32 * 40).astype(np.int16).reshape(40, 32).T.copy()
    words = ramp.view(np.uint16) & 0xFFF
    jpeg = uid.JPEGLosslessSV1, [imagecodecs.jpeg8_encode(words, lossless=True, bitspersample=12)]
    dataset = compressed(image(ramp), *(j2k(words, 12) if codec == "j2k" else jpeg))
    assert np.array_equal(read(save(dataset, tmp_path / "a.dcm")).pixels[0], ramp)


def test_blank_padding_after_the_pixels(tmp_path):
    dataset = image(PIXELS)
    dataset.PixelData += bytes(1024)
    assert np.array_equal(read(save(dataset, tmp_path / "a.dcm")).pixels[0], PIXELS)


def test_rgb_jpeg_with_a_cut_off_adobe_marker(tmp_path):
    jpeg = imagecodecs.jpeg8_encode(RGB, 100, colorspace="RGB", outcolorspace="RGB")
    jpeg = jpeg.replace(b"\xee\0\x0eAdobe\0d\0\0\0\0\0", b"\xee\0\x0cAdobe\0\0\0\0\0")
    for number, name in enumerate(b"RGB"):  # and with components that are only numbered
        for after in (b"\x11\0", b"\0"):
            head, mark, rest = jpeg.partition(b"\xff\xc0" if len(after) == 2 else b"\xff\xda")
            jpeg = head + mark + rest.replace(bytes([name]) + after, bytes([number]) + after, 1)
    dataset = compressed(image(RGB, modality="US", photometric="RGB"), uid.JPEGBaseline8Bit, [jpeg])
    assert np.abs(read(save(dataset, tmp_path / "a.dcm")).pixels[0].astype(int) - RGB).max() <= 2


def test_a_lossy_source_stays_marked():
    jpeg = imagecodecs.jpeg8_encode(PIXELS, 95, bitspersample=12)
    assert (
        equalize(
            compressed(image(PIXELS, bits=12), uid.JPEGExtended12Bit, [jpeg])
        ).LossyImageCompression
        == "01"
    )


@pytest.mark.parametrize("pixels", [PIXELS, SIGNED])
def test_garbage_in_unused_bits(pixels, tmp_path, rng):
    dataset, words = image(pixels, bits=12), pixels.view(np.uint16) & 0xFFF
    dataset.PixelData = (
        words | rng.integers(16, size=pixels.shape, dtype=np.uint16) << 12
    ).tobytes()
    assert np.array_equal(read(save(dataset, tmp_path / "a.dcm")).pixels[0], pixels)
    dataset.PixelData, dataset.HighBit = (words << 4).tobytes(), 15
    assert np.array_equal(read(save(dataset, tmp_path / "a.dcm")).pixels[0], pixels)


def test_32_bit_pixels_keep_their_type():
    dataset, wide = (
        image(PIXELS, modality="MR", BitsAllocated=32, BitsStored=32, HighBit=31),
        PIXELS * np.uint32(10**6),
    )
    dataset.PixelData = wide.tobytes()
    result = equalize(dataset).pixel_array
    assert result.dtype == np.uint32
    assert np.array_equal(result, by_sorting(wide, 0, 65535))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("compress", [None, "rle"])
@pytest.mark.parametrize(
    ("tag", "vr", "value"),
    [
        ("SliceThickness", "DS", b"n/a "),
        ("InstanceNumber", "IS", b"1.x "),
        ("ImagePositionPatient", "DS", b"1\\\\ "),
        ("PixelSpacing", "DS", b"0,5\\0,5 "),
        ("StudyDate", "DA", b"yesterday "),
        ("KVP", "UN", b"120 "),
        ("SpecificCharacterSet", "CS", b"KLINGON "),
        ("PatientName", "PN", b"\xff\xfe\x1b("),
        ("CTDIvol", "FD", b"\0\0"),
        ("StudyInstanceUID", "UI", b"not-a-uid\0"),
        ("Rows", "UN", b"\x20\0"),
        (0x00091001, "UN", b"\xfe\xff\x00\xe0junk\x28\x00\x53\x10"),
        ("NumberOfFrames", "IS", b""),
        ("ReferencedImageSequence", "SQ", b""),
    ],
)
def test_oddities_are_carried(tag, vr, value, compress, tmp_path):
    source = save(image(PIXELS, bits=12), tmp_path / "a.dcm")
    dataset = pydicom.dcmread(source)
    put_raw(dataset, tag, vr, value).save_as(source)
    equalize_path(source, tmp_path / "b.dcm", compress=compress)
    assert np.array_equal(read(tmp_path / "b.dcm").pixels[0], by_sorting(PIXELS, 0, 4095))
    assert value in (tmp_path / "b.dcm").read_bytes()


@pytest.mark.parametrize(
    "name", ["IM0001", "scan.img", "1.2.840.5", "scan.png", "scan.nii.gz", "Ü ß.DCM"]
)
def test_any_name_and_no_preamble(name, tmp_path, out):
    whole = save(image(PIXELS, bits=12), tmp_path / name).read_bytes()
    for start in (0, 128, 132):
        (tmp_path / name).write_bytes(whole[start:])
        equalize_path(tmp_path / name, out / name)
        assert np.array_equal(pydicom.dcmread(out / name).pixel_array, by_sorting(PIXELS, 0, 4095))


def test_colour_encodings_all_become_rgb():
    rgb = np.repeat(RGB[:, ::2], 2, axis=1)
    ybr = convert_color_space(rgb, "RGB", "YBR_FULL")
    planar, subsampled = (image(rgb, modality="US", photometric="RGB") for _ in range(2))
    planar.PixelData, planar.PlanarConfiguration = np.moveaxis(rgb, -1, 0).tobytes(), 1
    subsampled.PixelData = ybr.reshape(-1, 6)[:, [0, 3, 1, 2]].tobytes()
    subsampled.PhotometricInterpretation = "YBR_FULL_422"
    palette = image(RGB[..., 0].copy(), modality="US", photometric="PALETTE COLOR")
    for seed, colour in enumerate(("Red", "Green", "Blue")):
        palette.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        palette.add_new(
            f"{colour}PaletteColorLookupTableData",
            "OW",
            noise(256, high=65536, seed=seed).tobytes(),
        )
    cine = image(np.stack([ybr, ybr[::-1]]), modality="US", photometric="YBR_FULL")
    for dataset in (planar, subsampled, palette, cine):
        seen = dataset.pixel_array
        seen = (
            (apply_color_lut(seen, dataset) >> 8).astype(np.uint8) if dataset is palette else seen
        )
        result = equalize(dataset)
        assert result.PhotometricInterpretation == "RGB"
        assert "RedPaletteColorLookupTableData" not in result
        assert np.array_equal(result.pixel_array, equalize(seen, channel_axis=-1))


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (put_raw(image(PIXELS), "RescaleSlope", "DS", b"abc "), "RescaleSlope is not a number"),
        (image(PIXELS, Rows=16), "correct the header"),
        (image(PIXELS, Rows=64), "truncated"),
        (image(PIXELS, bits=12, HighBit=15), "High Bit"),
        (image(PIXELS, Rows=65535, Columns=65535, NumberOfFrames=10000), "past the limit"),
        (compressed(image(PIXELS, NumberOfFrames=9999), *j2k(PIXELS, 12)), "9,999 frames"),
        (compressed(image(PIXELS, Rows=9000), *j2k(PIXELS, 12)), "header says"),
        (compressed(image(PIXELS, BitsStored=10, HighBit=9), *j2k(PIXELS, 12)), "Bits Stored"),
        (compressed(image(PIXELS), uid.MPEG2MPML, [b"\0\0"]), "MPEG2"),
        (
            compressed(
                image(PIXELS),
                uid.JPEGLosslessSV1,
                [imagecodecs.jpeg8_encode(PIXELS, lossless=True)[:900]],
            ),
            "end mark",
        ),
        (image(PIXELS, SOPClassUID=uid.SegmentationStorage), "a segmentation"),
        (image(PIXELS, SOPClassUID=uid.RTDoseStorage), "dose"),
        (image(PIXELS, SOPClassUID=uid.BasicTextSRStorage, PixelData=None), "Basic Text SR"),
    ],
)
def test_refusals_name_the_file_and_the_cause(dataset, cause, tmp_path, out):
    with pytest.raises(InputError, match=rf"odd\.dcm: .*{cause}"):
        equalize_path(save(dataset, tmp_path / "odd.dcm"), out / "b.dcm")
    assert not out.exists()
