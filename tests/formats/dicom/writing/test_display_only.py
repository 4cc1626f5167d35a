import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid
from pydicom.pixels import apply_modality_lut, apply_voi_lut

from medhisteq import InputError, SettingsError, equalize, equalize_path
from tests.builders import enhanced, image, noise, save
from tests.helpers import CT, by_sorting, program, validator_errors


def rendered(path, option, folder):
    if pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed:  # DCMTK has no JPEG 2000
        program("gdcmconv", "--raw", path, path := folder / "plain.dcm")
    program("dcm2pnm", "-O", option, 1, path, folder / "seen.pgm")
    with Image.open(folder / "seen.pgm") as picture:
        return np.asarray(picture, int)


def check_looks_as_rewritten(source, folder, **options):
    equalize_path(source, f"{folder}/shown/", display_only=True, **options)
    equalize_path(source, f"{folder}/rewritten/", **options)
    names = sorted(path.name for path in (folder / "shown").glob("[!m]*"))
    for name in {names[0], names[len(names) // 2]}:
        original, shown = source / name if source.is_dir() else source, folder / "shown" / name
        before, after = pydicom.dcmread(original), pydicom.dcmread(shown)
        for keyword in (
            "PixelData",
            "RescaleSlope",
            "RescaleIntercept",
            "RescaleType",
            "PixelPaddingValue",
        ):
            assert after.get(keyword) == before.get(keyword)
        syntax = after.file_meta.TransferSyntaxUID
        assert syntax == before.file_meta.TransferSyntaxUID or not syntax.is_implicit_VR
        assert syntax.is_compressed == before.file_meta.TransferSyntaxUID.is_compressed
        assert (
            np.abs(
                rendered(shown, "+Wl", folder)
                - rendered(folder / "rewritten" / name, "+Wi", folder)
            ).max()
            <= 1
        )
        assert not validator_errors(shown) - validator_errors(original)


@pytest.mark.parametrize("options", [{}, {"scope": "slice"}, {"window": "lung"}])
def test_dcmtk_shows_what_a_rewrite_gives(options, tmp_path):
    check_looks_as_rewritten(CT, tmp_path, **options)


@pytest.mark.parametrize(
    "name", ["ct-ge-head", "ct-philips-study/S2020", "single/RG3_J2KR.dcm", "single/693_J2KR.dcm"]
)
def test_on_real_scans(name, scans, tmp_path):
    check_looks_as_rewritten(scans / name, tmp_path)


@pytest.mark.parametrize(
    "attributes",
    [{}, {"RescaleSlope": -2}, {"RescaleSlope": 2.5}, {"PixelPaddingValue": int(noise()[0, 0])}],
)
def test_implicit_files_and_other_rescales(attributes, tmp_path):
    dataset = image(noise(), bits=12, **attributes)
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    check_looks_as_rewritten(save(dataset, tmp_path / "a.dcm"), tmp_path)


def test_descriptor_follows_the_standard():
    for dataset, expected in (
        (image(noise(), bits=12), [4096, -1024, 16]),
        (image(noise(dtype=np.int16), RescaleIntercept=0), [0, -32768, 16]),
    ):
        descriptor = equalize(dataset, display_only=True).VOILUTSequence[0]["LUTDescriptor"]
        assert (descriptor.VR, descriptor.value) == ("SS", expected)


def test_enhanced_frames_each_get_their_lut():
    volume = noise((2, 16, 20))
    source = enhanced(volume, [1, 1], [1, 0])
    source.SOPClassUID = pydicom.uid.BreastTomosynthesisImageStorage
    result = equalize(source, display_only=True, scope="slice")
    for plane, groups in zip(volume, result.PerFrameFunctionalGroupsSequence, strict=True):
        entries = np.frombuffer(groups.FrameVOILUTSequence[0].VOILUTSequence[0].LUTData, "<u2")
        assert np.array_equal(entries[plane], by_sorting(plane, 0, 65535))


@pytest.mark.parametrize(
    ("dataset", "options", "cause"),
    [
        (image(noise()), {"method": "clahe"}, "clahe"),
        (image(noise(), RescaleSlope="1e-8"), {}, "too fine"),
        (image(noise(), RescaleSlope=100), {}, "65,536"),
        (image(noise((2, 8, 8))), {"scope": "slice"}, "one VOI LUT"),
        (
            image(noise((8, 8, 3), high=255, dtype=np.uint8), modality="US", photometric="RGB"),
            {},
            "colour",
        ),
    ],
)
def test_what_a_voi_lut_cannot_express(dataset, options, cause):
    with pytest.raises((InputError, SettingsError), match=cause):
        equalize(dataset, display_only=True, **options)


@pytest.mark.parametrize(
    "dataset",
    [
        image(noise(), bits=12),
        image(noise(dtype=np.int16), bits=15),
        image(noise(dtype=np.int16), RescaleIntercept=0),
        image(noise(), modality="MR"),
    ],
)
def test_pydicom_applies_the_lut_of_an_implicit_source(dataset):
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    result = equalize(dataset, display_only=True)
    values = apply_modality_lut(result.pixel_array, result).astype(int)
    expected = by_sorting(dataset.pixel_array, 0, 65535)
    assert np.abs(apply_voi_lut(values, result) - expected).max() <= 9


@pytest.mark.parametrize("seed", range(6))
def test_no_window_is_much_closer_to_the_lut(seed):
    rng = np.random.default_rng(seed)
    peaks = rng.uniform(300, 3700, 1 + seed % 3)
    pixels = rng.normal(rng.choice(peaks, (24, 24)), rng.uniform(5, 90)).astype(np.uint16)
    result = equalize(image(pixels, bits=12), display_only=True)
    values, wanted = pixels.ravel() - 1024.0, by_sorting(pixels, 0, 4095).ravel() / 4095

    def error(center, width):  # PS3.3 C.11.2.1.2.1
        shades = ((values - (center - 0.5)) / (width - 1) + 0.5).clip(0, 1)
        return np.sqrt(((shades - wanted) ** 2).mean(-1))

    centers = np.linspace(values.min(), values.max(), 100)[:, None]
    best = min(error(centers, width).min() for width in np.geomspace(2, 20000, 100))
    assert error(result.WindowCenter, result.WindowWidth) < best + 0.003


@pytest.mark.filterwarnings("ignore:.*(constant|one value)")
def test_a_constant_image_gets_a_valid_window():
    result = equalize(image(np.full((4, 4), 1024, np.uint16)), display_only=True)
    assert (result.WindowCenter, result.WindowWidth) == (0.5, 1)


@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_enhanced_ct_stays_valid(scope, tmp_path):
    source = save(enhanced(noise((2, 16, 20)), [1, 1]), tmp_path / "a.dcm")
    equalize_path(source, tmp_path / "b.dcm", display_only=True, scope=scope)
    assert not validator_errors(tmp_path / "b.dcm") - validator_errors(source)
