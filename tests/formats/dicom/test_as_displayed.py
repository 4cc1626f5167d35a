"""Values and polarity are those that a viewer would show, and the output's header agrees."""

import re

import numpy as np
import pydicom
import pytest
from pydicom import datadict, uid

from medhisteq import InputError, MedHistEqWarning, equalize, equalize_path, read, restore
from tests.builders import enhanced, image, item, noise, save, series
from tests.helpers import by_sorting, pixels_in

PIXELS, RAMP = noise(), np.arange(4096)
AS_SHOWN = {"window": "header", "method": "linear", "out_bits": 8}
UNPLACED = dict.fromkeys(("ImagePositionPatient", "ImageOrientationPatient"))


def lut(entries, bits):
    table = item()
    table.add_new("LUTDescriptor", "US", [len(entries), 0, bits])
    table.add_new("LUTData", "OW", np.asarray(entries, "<u2").tobytes())
    return [table]


def radiograph(**attributes):
    return image(PIXELS, modality="CR", bits=12, **attributes)


def picture(dataset, folder, **options):
    """The PNG that it converts to, and the codes of the warnings."""
    (done,) = equalize_path(save(dataset, folder / "a.dcm"), folder / "a.png", **options).done
    return read(folder / "a.png").pixels[0].astype(int), list(done.warning_codes)


@pytest.mark.parametrize(
    ("sop_class", "attributes", "values"),
    [
        (uid.XRayAngiographicImageStorage, {"ModalityLUTSequence": lut(RAMP // 2, 16)}, PIXELS),
        (uid.XRayRadiofluoroscopicImageStorage, UNPLACED | {"RescaleSlope": 0.5}, PIXELS),
        (uid.XRayAngiographicImageStorage, {"RescaleSlope": 0.5}, PIXELS / 2),  # a slice
        (
            uid.ComputedRadiographyImageStorage,
            {"ModalityLUTSequence": lut(RAMP // 2, 16)},
            PIXELS // 2,
        ),
    ],
)
def test_only_angiograms_are_windowed_as_stored(tmp_path, sop_class, attributes, values):
    dataset = radiograph(SOPClassUID=sop_class, WindowCenter=2048, WindowWidth=4096, **attributes)
    assert np.abs(picture(dataset, tmp_path, **AS_SHOWN)[0] - values / 4095 * 255).max() <= 0.5


@pytest.mark.parametrize(
    ("highest", "declared", "white"),
    [(4095, 16, 4095), (3900, 16, 4095), (32767, 16, 32767), (30000, 16, 65535), (4095, 8, 4095)],
)
def test_a_voi_lut_is_read_at_the_depth_that_it_holds(tmp_path, highest, declared, white):
    entries = RAMP * highest // 4095
    shown, codes = picture(radiograph(VOILUTSequence=lut(entries, declared)), tmp_path, **AS_SHOWN)
    assert np.abs(shown - entries[PIXELS] / white * 255).max() <= 0.5001
    assert codes == ["header-window-guessed"] * (white < 2**declared - 1)


@pytest.mark.parametrize("polarity", ["stored", "displayed"])
@pytest.mark.parametrize(
    ("photometric", "entries", "direction"),
    [
        ("MONOCHROME2", RAMP[::-1], -1),
        ("MONOCHROME1", RAMP[::-1], 1),
        ("MONOCHROME2", np.r_[RAMP[1:], 0], 1),
    ],
)
def test_a_falling_voi_lut_reverses_the_polarity(
    tmp_path, photometric, entries, direction, polarity
):
    dataset = radiograph(photometric=photometric, VOILUTSequence=lut(entries, 12))
    shown, codes = picture(dataset, tmp_path, polarity=polarity)
    assert direction * np.corrcoef(shown.ravel(), PIXELS.ravel())[0, 1] > 0.9
    assert not codes


def falling():
    return radiograph(
        VOILUTSequence=lut(RAMP[::-1], 12),
        PresentationLUTShape="IDENTITY",
        PixelIntensityRelationshipSign=1,
    )


def tags(dataset):
    shape, sign = dataset.PresentationLUTShape, dataset.PixelIntensityRelationshipSign
    return dataset.PhotometricInterpretation, shape, sign


@pytest.mark.parametrize(
    ("polarity", "wanted"),
    [("stored", ("MONOCHROME1", "INVERSE", 1)), ("displayed", ("MONOCHROME2", "IDENTITY", -1))],
)
def test_the_tags_take_the_part_of_a_falling_voi_lut_until_restored(tmp_path, polarity, wanted):
    source, out, back, luts = (tmp_path / n for n in ("a.dcm", "b.dcm", "c.dcm", "luts.json"))
    equalize_path(save(falling(), source), out, polarity=polarity, keep_levels=True, save_lut=luts)
    assert tags(pydicom.dcmread(out)) == wanted
    restore(out, back, lut=luts)
    restored = pydicom.dcmread(back)
    assert tags(restored) == tags(falling())
    assert restored.VOILUTSequence == falling().VOILUTSequence
    assert np.array_equal(restored.pixel_array, PIXELS)


def test_display_only_keeps_the_look_of_a_falling_voi_lut():
    result = equalize(falling(), display_only=True)
    entries = np.frombuffer(result.VOILUTSequence[0].LUTData, "<u2")
    assert tags(result) == ("MONOCHROME1", "INVERSE", 1)
    assert np.array_equal(entries[result.pixel_array] >> 4, by_sorting(PIXELS, 0, 4095))


@pytest.mark.parametrize("scope", ["volume", "slice"])
@pytest.mark.parametrize("sop_class", [uid.EnhancedMRImageStorage, uid.EnhancedCTImageStorage])
def test_a_class_without_voi_luts_gets_the_window_alone(sop_class, scope):
    source = enhanced(noise((2, 16, 20)), [1, 1])
    source.SOPClassUID = sop_class
    with pytest.warns(MedHistEqWarning, match="allows no VOI LUT"):
        result = equalize(source, display_only=True, scope=scope)
    keywords = {element.keyword for element in result.iterall()}
    assert keywords & {"VOILUTSequence", "WindowWidth"} == {"WindowWidth"}


# These scale something other than the stored values, such as raw data or a regression line.
NO_PIXEL_SCALES = ("AMI ", "DLX_", "GEMS_HELIOS", "GEMS_PARM", "Philips US", "SIEMENS MED OCS")


def test_no_published_scale_of_the_values_survives():
    scale = re.compile("slope|intercept|scale factor|pixel scale|(scale|bias) of", re.IGNORECASE)
    dataset, tags = image(PIXELS, modality="MR"), []
    for creator, entries in datadict.private_dictionaries.items():
        if creator.startswith(NO_PIXEL_SCALES) or " VA0 " in creator:
            continue
        for tag in (tag for tag, entry in entries.items() if scale.search(entry[2])):
            block = dataset.private_block(int(tag[:4], 16), creator, create=True)
            block.add_new(int(tag[6:], 16), "DS", "2")
            tags.append(block.get_tag(int(tag[6:], 16)))
    result = equalize(dataset)
    assert len(tags) >= 11
    assert [dataset[tag] for tag in tags if tag in result] == []


def head(bone, lowest, padding):
    """Hounsfield units of three slices, with this `bone` only in the last."""
    radius = np.hypot(*np.mgrid[-1:1:48j, -1:1:48j])
    clean = np.stack(
        [np.select([radius < 0.5, radius < 0.6], [30, b], -1005) for b in (900, 900, bone)]
    )
    values = np.rint(clean + np.random.default_rng(0).normal(0, 12, clean.shape)).clip(lowest, 3071)
    return np.where(radius > 1, padding or values, values).astype(np.int16)


def wrapped(folder, values, bits=12):
    stored = values.view(np.uint16) & np.uint16(2**bits - 1)
    return series(folder, stored, bits=bits, RescaleIntercept=0)


@pytest.mark.parametrize(
    ("bone", "lowest", "padding", "bits"),
    [
        (3200, -1024, None, 12),
        (2600, -2000, None, 12),
        (2600, -1024, -2000, 12),
        (900, -2000, -3024, 16),
    ],
)
def test_signed_ct_under_an_unsigned_header_is_repaired(tmp_path, bone, lowest, padding, bits):
    values = head(bone, lowest, padding)
    sound = series(tmp_path / "sound", values, RescaleIntercept=0)
    faulty = wrapped(tmp_path / "faulty", values, bits)
    for options in ({}, {"window": "brain"}):
        found = []
        for source in (sound, faulty):
            out = tmp_path / f"{source.name}{len(options)}.npy"
            (done,) = equalize_path(source, out, out_bits=16, **options).done
            assert ("pixel-sign-repaired" in done.warning_codes) == (source == faulty)
            found.append(np.load(out))
        assert np.array_equal(*found)


def test_read_says_what_it_repaired(tmp_path):
    with pytest.warns(MedHistEqWarning) as caught:
        read(wrapped(tmp_path / "in", head(900, -1024, None)))
    assert [warning.message.code for warning in caught] == ["pixel-sign-repaired"]


def test_a_repaired_ct_is_restored_as_it_was_and_gets_no_voi_lut(tmp_path):
    source, luts = wrapped(tmp_path / "in", head(900, -1024, None)), tmp_path / "luts.json"
    equalize_path(source, tmp_path / "out", keep_levels=True, save_lut=luts)
    assert restore(tmp_path / "out", tmp_path / "back", lut=luts).ok
    assert np.array_equal(pixels_in(tmp_path / "back"), pixels_in(source))
    with pytest.raises(InputError, match="Pixel Representation is wrong"):
        equalize(pydicom.dcmread(source / "000.dcm"), display_only=True)


def test_metal_in_a_ct_without_an_intercept_is_not_taken_for_air(tmp_path):
    values = head(900, -1024, None) + 1024
    values[:, 20:28, 20:28] = 3071
    (done,) = equalize_path(wrapped(tmp_path / "in", values), tmp_path / "out").done
    assert "pixel-sign-repaired" not in done.warning_codes
