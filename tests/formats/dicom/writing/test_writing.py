import copy
import shutil

import numpy as np
import pydicom
import pytest
from pydicom import uid

from medhisteq import InputError, equalize, equalize_path, read
from tests.builders import enhanced, image, item, noise, save, series
from tests.helpers import CT, by_sorting, contents, datasets, pixels_in, program, validator_errors

CHANGED = {
    *("ImageType", "SOPInstanceUID", "SeriesInstanceUID", "SeriesDescription", "PixelData"),
    *("RescaleIntercept", "WindowCenter", "WindowWidth"),
}


def test_series_is_exact_and_its_header_true(out):
    assert equalize_path(CT, out).ok
    assert np.array_equal(pixels_in(out), by_sorting(pixels_in(CT), 0, 4095))
    for before, after in zip(datasets(CT), datasets(out), strict=True):
        assert {e.keyword for e in before if after[e.tag] != e} == CHANGED
        assert after.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]
        assert (after.RescaleSlope, after.RescaleIntercept, after.RescaleType) == (1, 0, "US")
        assert (after.WindowCenter, after.WindowWidth) == (2048, 4096)
        assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
        assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID
        assert after.SOPInstanceUID.startswith("2.25.")
        assert "scope=volume" in after.DerivationDescription
    assert len({d.SeriesInstanceUID for d in datasets(out)}) == 1
    assert len({d.SOPInstanceUID for d in datasets(out)}) == 12
    assert not validator_errors(out / "01.dcm")


def test_uids_follow_the_result(ct, tmp_path):
    def uids(name, **options):
        equalize_path(ct, tmp_path / name, **options)
        first = datasets(tmp_path / name)[0]
        return {first.SOPInstanceUID, first.SeriesInstanceUID}

    plain = uids("a")
    equalize_path(CT, tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert uids("c", keep_uids=True) == {
        datasets(ct)[0].SOPInstanceUID,
        datasets(ct)[0].SeriesInstanceUID,
    }
    assert not plain & uids("d", scope="slice")
    (ct / "12.dcm").unlink()
    assert not plain & uids("e")


@pytest.mark.parametrize(
    ("photometric", "black", "ends"),
    [("MONOCHROME2", -2048, (-2047, 2047)), ("MONOCHROME1", 2047, (-2048, 2046))],
)
def test_padding_is_not_counted_and_shows_black(photometric, black, ends):
    pixels = noise(low=-1000, high=1000, dtype=np.int16)
    pixels[0], pixels[1] = -2000, -1990
    result = equalize(
        image(
            pixels,
            bits=12,
            photometric=photometric,
            PixelPaddingValue=-2000,
            PixelPaddingRangeLimit=-1900,
        )
    )
    assert (result.pixel_array[:2] == black).all()
    assert result.PixelPaddingValue == result.PixelPaddingRangeLimit == black
    assert np.array_equal(result.pixel_array[2:], by_sorting(pixels[2:], *ends))


@pytest.mark.parametrize(
    "slopes", [["1.3e-8", "4.1e-8", "2e-9"], ["-1", "-1", "-1"], ["2", "0", "-0.5"]]
)
@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_pixels_rank_by_modality_value(slopes, scope, tmp_path, out):
    volume = noise((3, 16, 20), high=32767, dtype=np.int16)
    source = series(
        tmp_path / "pet",
        volume,
        lambda i: {"RescaleSlope": slopes[i]},
        modality="PT",
        RescaleIntercept=0,
        Units="BQML",
    )
    equalize_path(source, out, scope=scope)
    values = volume * np.array(slopes, float)[:, None, None]
    expected = [
        by_sorting(part, -32768, 32767) for part in (values if scope == "slice" else [values])
    ]
    assert np.array_equal(pixels_in(out), np.reshape(expected, volume.shape))
    assert {(d.Units, d.RescaleSlope) for d in datasets(out)} == {("NONE", 1)}


def test_more_modality_values_than_codes():
    volume, slopes = noise((4, 300, 300), high=65536), [1, 1.0001, 0.731, 1.37]
    expected = by_sorting(volume * np.array(slopes)[:, None, None], 0, 65535)
    assert np.array_equal(equalize(enhanced(volume, slopes)).pixel_array, expected)


def test_stale_attributes_go_and_private_ones_stay():
    table = 4095 - np.arange(4096, dtype="<u2")
    lut = item(ModalityLUTType="OD")
    lut.add_new("LUTDescriptor", "US", [4096, 0, 16])
    lut.add_new("LUTData", "OW", table.tobytes())
    dataset = image(
        noise(),
        modality="CR",
        bits=12,
        ModalityLUTSequence=[lut],
        VOILUTSequence=[lut],
        IconImageSequence=[item(Rows=1)],
        VOILUTFunction="SIGMOID",
    )
    dataset.add_new("LargestImagePixelValue", "US", 3000)
    dataset.private_block(0x7FE1, "ACME", create=True).add_new(1, "OB", b"after the pixels")
    before = copy.deepcopy(dataset)
    result = equalize(dataset)
    assert dataset == before
    assert np.array_equal(result.pixel_array, by_sorting(table[noise()], 0, 4095))
    assert not {
        "ModalityLUTSequence",
        "VOILUTSequence",
        "IconImageSequence",
        "LargestImagePixelValue",
        "VOILUTFunction",
    } & set(result.dir())
    assert result[0x7FE11001].value == b"after the pixels"


@pytest.mark.parametrize("compress", [None, "rle"])
def test_enhanced_frames_keep_their_order_and_get_true_groups(compress):
    volume, slopes = noise((4, 16, 20)), [1, 2, 3, 0.5]
    result = equalize(enhanced(volume, slopes, [2, 0, 3, 1]), compress=compress)
    assert np.array_equal(
        result.pixel_array, by_sorting(volume * np.array(slopes)[:, None, None], 0, 65535)
    )
    assert result.SharedFunctionalGroupsSequence[0].FrameVOILUTSequence[0].WindowWidth == 65536
    for number, groups in enumerate(result.PerFrameFunctionalGroupsSequence, 1):
        values = groups.PixelValueTransformationSequence[0]
        assert (values.RescaleSlope, values.RescaleIntercept, values.RescaleType) == (1, 0, "US")
        assert groups.CTImageFrameTypeSequence[0].FrameType[0] == "DERIVED"
        assert (
            groups.DerivationImageSequence[0].SourceImageSequence[0].ReferencedFrameNumber == number
        )


@pytest.mark.parametrize(
    ("modality", "attributes"),
    [
        ("PT", {"Units": "BQML", "RescaleSlope": "0.31", "RescaleIntercept": 0}),
        ("NM", {}),
        *(
            (
                modality,
                {
                    "RescaleSlope": 1,
                    "RescaleIntercept": 0,
                    "RescaleType": "US",
                    "PixelIntensityRelationship": "LOG",
                    "PixelIntensityRelationshipSign": 1,
                    "photometric": "MONOCHROME1",
                    "PresentationLUTShape": "INVERSE",
                }
                | intent,
            )
            for modality, raw in (
                ("DX", uid.DigitalXRayImageStorageForProcessing),
                ("MG", uid.DigitalMammographyXRayImageStorageForProcessing),
            )
            for intent in (
                {"PresentationIntentType": "FOR PRESENTATION"},
                {
                    "PresentationIntentType": "FOR PROCESSING",
                    "SOPClassUID": raw,
                    "WindowCenter": None,
                    "WindowWidth": None,
                },
            )
        ),
    ],
)
def test_other_classes_gain_no_validator_error(modality, attributes, tmp_path):
    source = save(
        image(noise(), modality=modality, ImageType=["ORIGINAL", "PRIMARY", ""], **attributes),
        tmp_path / "a.dcm",
    )
    equalize_path(source, tmp_path / "b.dcm")
    assert not validator_errors(tmp_path / "b.dcm") - validator_errors(source)


def test_out_bits_obeys_the_class():
    with pytest.raises(InputError, match="allows 12, 13, 14, 15, 16 bits"):
        equalize(image(noise()), out_bits=8)
    for modality, allocated in (("MR", 16), ("CR", 8)):
        result = equalize(image(noise(dtype=np.int16), modality=modality), out_bits=8)
        assert (
            result.BitsAllocated,
            result.BitsStored,
            result.HighBit,
            result.PixelRepresentation,
        ) == (allocated, 8, 7, 0)
        assert np.array_equal(result.pixel_array, by_sorting(noise(), 0, 255))


@pytest.mark.parametrize(
    ("compress", "decoder"), [("rle", "dcmdrle"), ("jpegls", "dcmdjpls"), ("j2k", "gdcmconv")]
)
@pytest.mark.parametrize(
    "dataset",
    [
        image(noise((33, 41)), bits=12),
        image(noise((3, 33, 41), -2000, 2000, np.int16), bits=12),
        image(noise((33, 41), -2000, 2000, np.int16)),
        image(noise((33, 41, 3), high=256, dtype=np.uint8), modality="US", photometric="RGB"),
    ],
    ids=["12-bit", "signed frames", "signed 16-bit", "colour"],
)
def test_compressed_output_reads_back_in_other_toolkits(compress, decoder, dataset, tmp_path):
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    source, packed, plain = (
        save(dataset, tmp_path / "a.dcm"),
        tmp_path / "b.dcm",
        tmp_path / "c.dcm",
    )
    equalize_path(source, packed, compress=compress)
    expected = equalize(dataset).pixel_array
    assert pydicom.dcmread(packed).file_meta.TransferSyntaxUID.is_compressed
    assert np.array_equal(read(packed).pixels.squeeze(), expected)
    program(decoder, *["--raw"] * (decoder == "gdcmconv"), packed, plain)
    assert np.array_equal(pydicom.dcmread(plain).pixel_array, expected)
    assert not validator_errors(packed) - validator_errors(source)


@pytest.mark.parametrize(
    ("charset", "text"),
    [("ISO_IR 192", "胸部" * 15), (["", "ISO 2022 IR 87"], "胸部"), ("ISO_IR 144", "Грудь" * 12)],
)
def test_character_sets_are_kept(charset, text):
    result = equalize(
        image(noise(), SpecificCharacterSet=charset, PatientName=text[:2], SeriesDescription=text)
    )
    assert (result.SpecificCharacterSet, result.PatientName) == (charset, text[:2])
    assert result.SeriesDescription.endswith(" (equalized)")
    assert text.startswith(result.SeriesDescription.removesuffix(" (equalized)"))
    assert 13 < len(result.SeriesDescription) <= 64


def test_an_overlay_in_the_high_bits_is_moved_out(rng):
    overlay = rng.random((16, 20)) < 0.3
    dataset = image(noise(), bits=12)
    dataset.PixelData = (noise() | overlay.astype(np.uint16) << 13).tobytes()
    for element, value in ((0x10, 16), (0x11, 20), (0x100, 16), (0x102, 13)):
        dataset.add_new(0x60000000 | element, "US", value)
    result = equalize(dataset)
    assert np.array_equal(result.overlay_array(0x6000), overlay)
    assert np.array_equal(result.pixel_array, by_sorting(noise(), 0, 4095))


def test_a_dataset_gives_the_same_as_its_file(tmp_path):
    equalize_path(shutil.copy(CT / "03.dcm", tmp_path), tmp_path / "b.dcm")
    assert equalize(pydicom.dcmread(CT / "03.dcm")) == pydicom.dcmread(tmp_path / "b.dcm")
