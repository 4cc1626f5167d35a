"""The linear stretch, and percentile, header and channel windows."""

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile

from medhisteq import (
    InputError,
    LutFile,
    SettingsError,
    equalize,
    equalize_path,
    fit,
    preview,
    read,
    restore,
    write,
)
from medhisteq.core.settings import Settings
from medhisteq.integrations.channels import ChannelEqualizer
from test_data.generate import chest
from tests.builders import enhanced, image, item, nifti, noise, save, series
from tests.helpers import program

CT = chest(3, 48, seed=1)
RAMP = np.arange(4096, dtype=np.uint16).reshape(64, 64)
NAMES = ("brain", "subdural", "bone")
HEADER = {"method": "linear", "window": "header", "out_bits": 8}


def stretch(values, low, high, top=255):
    return np.floor(np.clip((values.astype(float) - low) * top / (high - low), 0, top) + 0.5)


def radiograph(pixels=RAMP, **attributes):
    return image(pixels, modality="DX", bits=12, **attributes)


def voi_lut(first, entries, bits):
    lut = item()
    lut.add_new("LUTDescriptor", "SS" if first < 0 else "US", [len(entries), first, bits])
    lut.add_new("LUTData", "OW", entries.astype("<u2").tobytes())
    return [lut]


@pytest.mark.parametrize("scope", ["volume", "slice"])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.float32])
def test_linear_stretches_the_window(scope, bits, dtype):
    pixels = noise((3, 150, 160), -300, 700, dtype)
    result = equalize(pixels, method="linear", window="40,400", out_bits=bits, scope=scope)
    assert np.array_equal(result, stretch(pixels, -160, 240, 2**bits - 1))


def test_linear_takes_the_counted_range_without_outliers():
    pixels = noise((64, 64), 500, 1500)
    low, high = pixels.ravel()[1:].min(), pixels.ravel()[1:].max()
    pixels[0, 0] = 60000
    assert np.array_equal(equalize(pixels, method="linear", out_bits=8), stretch(pixels, low, high))
    mask = (pixels >= 700) & (pixels <= 900)
    result = equalize(pixels, method="linear", mask=mask, out_bits=8)
    assert np.array_equal(result, stretch(pixels, 700, 900))
    assert not equalize(np.full((4, 4), 7, np.uint8), method="linear").any()


def test_linear_spans_the_whole_range_beside_padding():
    scan = radiograph()
    scan.add_new("PixelPaddingValue", "US", 4095)
    result = equalize(scan, method="linear", window="100..3000", out_bits=8)
    assert np.array_equal(result.pixel_array, np.where(RAMP == 4095, 0, stretch(RAMP, 100, 3000)))
    assert "PixelPaddingValue" not in result


def test_a_fitted_stretch_is_exact_for_values_it_never_saw(tmp_path):
    fit([CT[:1]], method="linear", window="abdomen", output=tmp_path / "lut.json")
    lut = LutFile.load(tmp_path / "lut.json")
    assert np.array_equal(equalize(CT, lut=lut), stretch(CT, -160, 240, 65535))
    assert np.array_equal(equalize(CT, lut=lut, method="linear"), equalize(CT, lut=lut))
    with pytest.raises(SettingsError, match="the LUT equalizes"):
        equalize(CT, lut=fit([CT]), method="linear")


@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_linear_is_saved_restored_and_embedded(scope, tmp_path):
    source = series(tmp_path / "in", CT, RescaleIntercept=0)
    options = {"method": "linear", "scope": scope}
    assert equalize_path(source, tmp_path / "a", save_lut=tmp_path / "a.json", **options).ok
    assert str(LutFile.load(tmp_path / "a.json"))
    lut = tmp_path / "b.json"
    assert equalize_path(source, tmp_path / "b", save_lut=lut, keep_levels=True, **options).ok
    assert restore(tmp_path / "b", tmp_path / "back", lut=lut).ok
    assert np.array_equal(read(tmp_path / "back").pixels, CT)
    shown = equalize(radiograph(), window="100..900", display_only=True, **options)
    shades = pydicom.pixels.apply_voi_lut(shown.pixel_array, shown)
    assert np.abs(shades / 65535 * 4095 - stretch(RAMP, 100, 900, 4095)).max() < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_percentiles_are_numpys(seed):
    pixels = noise((2, 30, 31), seed=seed)
    options = {"window": "0.5%..99.5%", "out_bits": 8}
    low, high = np.percentile(pixels, [0.5, 99.5])
    assert np.array_equal(equalize(pixels, method="linear", **options), stretch(pixels, low, high))
    by_slice = [stretch(one, *np.percentile(one, [0.5, 99.5])) for one in pixels]
    assert np.array_equal(equalize(pixels, method="linear", scope="slice", **options), by_slice)
    by_values = {"window": f"{low}..{high}", "out_bits": 8, "scope": "volume"}
    for method in ("global", "clahe"):
        result = equalize(pixels, method=method, scope="volume", **options)
        assert np.array_equal(result, equalize(pixels, method=method, **by_values))
    for method in ("global", "linear"):  # of the cohort, not of each scan
        lut = fit(list(pixels), method=method, **options)
        assert np.array_equal(equalize(pixels, lut=lut), equalize(pixels, method=method, **options))


VOIS = {
    "linear": {"WindowCenter": [1000, 5], "WindowWidth": [300, 9]},
    "threshold": {"WindowCenter": 1000, "WindowWidth": 1},
    "exact": {"WindowCenter": 1000, "WindowWidth": 30, "VOILUTFunction": "LINEAR_EXACT"},
    "sigmoid": {"WindowCenter": 1000, "WindowWidth": 600, "VOILUTFunction": "SIGMOID"},
    "table": {
        "VOILUTSequence": voi_lut(300, np.sqrt(np.linspace(0, 1023**2, 900)), 10),
        "WindowCenter": 5,
        "WindowWidth": 9,
    },
    "falling": {"VOILUTSequence": voi_lut(0, np.arange(4096)[::-1], 12)},
    "rescaled": {
        "VOILUTSequence": voi_lut(-200, np.arange(1024), 10),
        "RescaleSlope": 2,
        "RescaleIntercept": -1000,
    },
}


@pytest.mark.parametrize("name", VOIS)
@pytest.mark.parametrize("polarity", ["stored", "displayed"])
@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
def test_the_header_window_shows_what_pydicom_does(name, polarity, photometric, tmp_path):
    scan = radiograph(photometric=photometric, **VOIS[name])
    values = pydicom.pixels.apply_modality_lut(RAMP, scan).astype(int)
    shades = pydicom.pixels.apply_voi_lut(values, scan).astype(float)
    top = 2 ** scan.VOILUTSequence[0].LUTDescriptor[2] - 1 if "VOILUTSequence" in scan else 4095
    expected = 255 * (1 - shades / top if photometric == "MONOCHROME1" else shades / top)
    save(scan, tmp_path / "a.dcm")
    assert equalize_path(tmp_path / "a.dcm", tmp_path / "a.png", polarity=polarity, **HEADER).ok
    assert np.abs(read(tmp_path / "a.png").pixels[0] - expected).max() <= 0.5001


def test_the_mammogram_shows_as_in_dcmtk(scans, tmp_path):
    source = scans.parent / "research-scans/mammogram.dcm"
    program("dcmj2pnm", "+Wl", "1", "+op", source, tmp_path / "a.pgm")
    ours = equalize(read(source), **HEADER).pixels.ravel()
    theirs = np.frombuffer((tmp_path / "a.pgm").read_bytes()[-ours.size :], np.uint8)
    assert np.abs(ours.astype(int) - theirs).max() <= 1


def test_each_slice_and_frame_has_its_own_window(tmp_path):
    windows = [{"WindowCenter": 100 * i, "WindowWidth": 401} for i in range(3)]
    expected = [stretch(CT[i], 100 * i - 200.5, 100 * i + 199.5) for i in range(3)]
    volume = read(series(tmp_path / "in", CT, lambda i: windows[i], RescaleIntercept=0))
    assert np.array_equal(equalize(volume, **HEADER).pixels, expected)
    assert np.array_equal(equalize(volume, scope="slice", axis=2, **HEADER).pixels, expected)
    scan = enhanced(CT, [1, 1, 1])
    for groups, window in zip(scan.PerFrameFunctionalGroupsSequence, windows, strict=True):
        groups.FrameVOILUTSequence = [item(**window)]
        groups.PixelValueTransformationSequence[0].RescaleIntercept = 0
    assert np.array_equal(equalize(read(save(scan, tmp_path / "e.dcm")), **HEADER).pixels, expected)
    with pytest.raises(InputError, match="differs between slices"):
        equalize(volume, window="header", keep_levels=True)


@pytest.mark.parametrize("method", ["global", "clahe"])
def test_equalizing_inside_the_header_window(method):
    def result(scan, window):
        return equalize(scan, method=method, window=window).pixel_array.astype(int)

    scan = radiograph(pixels := noise((64, 64)), WindowCenter=1000, WindowWidth=900)
    assert np.array_equal(result(scan, "header"), result(scan, (1000, 900)))
    table = radiograph(pixels, VOILUTSequence=voi_lut(500, np.arange(1024), 10))
    assert np.abs(result(table, "header") - result(table, "501..1522")).max() <= 1


def test_missing_and_damaged_header_windows(tmp_path):
    with pytest.raises(InputError, match="no usable window"):
        equalize(RAMP, window="header")
    scan = radiograph(
        VOILUTSequence=voi_lut(0, np.arange(9), 8), WindowCenter=2000, WindowWidth=4000
    )
    scan.VOILUTSequence[0].LUTDescriptor = [4096, 0, 12]
    assert np.array_equal(equalize(scan).pixel_array, RAMP)
    with pytest.warns(UserWarning, match="VOI LUT cannot be read"):
        result = equalize(scan, method="linear", window="header", out_bits=8)
    assert np.array_equal(result.pixel_array, stretch(RAMP, 0, 3999))


@pytest.mark.parametrize("method", ["global", "clahe", "linear"])
@pytest.mark.parametrize("windows", [NAMES, ("lung", "1%..99%"), (*NAMES, "0..80", "40,400")])
def test_each_window_is_a_channel(method, windows):
    for pixels, options in ((CT, {}), (CT.T, {"scope": "slice", "axis": 2})):
        expected = [equalize(pixels, method=method, window=one, **options) for one in windows]
        result = equalize(pixels, method=method, window="+".join(windows), **options)
        assert np.array_equal(result, np.stack(expected, -1))


def test_channels_in_files_and_libraries(tmp_path):
    options = {"method": "linear", "window": list(NAMES), "out_bits": 8}
    expected = np.stack([stretch(CT, *e) for e in ((0, 80), (-32.5, 182.5), (-500, 1300))], -1)
    source = series(tmp_path / "in", CT, RescaleIntercept=0)
    for format in ("png", "npy", "tiff", "nrrd", "mha", "nifti"):
        report = equalize_path(source, tmp_path / format, format=format, **options)
        files = [tmp_path / format / name for name in report.done[0].outputs]
        if format == "png":
            found = [imagecodecs.imread(file) for file in files]
        else:
            found = np.load(files[0]) if format == "npy" else read(files[0]).pixels
        assert np.array_equal(found, expected), format
    itk = sitk.GetImageFromArray(CT)
    assert np.array_equal(sitk.GetArrayFromImage(equalize(itk, **options)), expected)
    for name in ("a.nrrd", "a.mha", "a.nii"):
        sitk.WriteImage(itk, tmp_path / name)
        assert equalize_path(tmp_path / name, tmp_path / f"out-{name}", **options).ok
        found = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"out-{name}"))
        assert np.array_equal(found, expected), name
    rgb = equalize(nibabel.load(nifti(tmp_path / "b.nii", CT.T)), **options)
    assert np.array_equal(np.asarray(rgb.dataobj)["G"].T, expected[..., 1])
    shares, _ = ChannelEqualizer({"method": "linear", "window": NAMES})(CT.T[None], None, None, 1)
    assert np.abs(shares.T * 255 - expected).max() < 0.51
    assert preview(source, window="lung+bone").axes


@pytest.mark.parametrize("count", [2, 4, 5])
def test_no_window_becomes_transparency(count, tmp_path):
    options = {"window": [*NAMES, "lung", "liver"][:count], "out_bits": 16, "size": 24}
    source, expected = nifti(tmp_path / "a.nii", CT.T), equalize(CT, **options)
    assert expected.shape == (3, 24, 24, count)
    assert equalize_path(source, tmp_path / "a.tif", **options).ok
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert np.array_equal(file.asarray(), expected)
        assert file.pages.first.extrasamples == (0,) * (count - 1)
    with pytest.raises(InputError, match="takes three windows"):
        write(equalize(read(source), **options), tmp_path / "a.png")


def test_channels_of_monochrome1_are_bright_where_it_is(tmp_path):
    volume = read(save(radiograph(photometric="MONOCHROME1"), tmp_path / "a.dcm"))
    result = equalize(volume, method="linear", window="0..255+0..2001", out_bits=8)
    assert not result.inverted
    assert np.array_equal(result.pixels[0, ..., 1], 255 - stretch(RAMP, 0, 2001))


@pytest.mark.parametrize(
    ("format", "window", "cause"),
    [
        (None, "brain+lung+bone", "cannot be written as DICOM"),
        ("png", "brain+bone", "takes three windows"),
        ("png", "brain+lung+bone+liver", "takes three windows"),
        ("nifti", "brain+lung+bone", "out_bits=8"),
    ],
)
def test_formats_that_cannot_hold_the_channels(format, window, cause, tmp_path):
    source = series(tmp_path / "in", CT, RescaleIntercept=0)
    report = equalize_path(source, tmp_path / "out", format=format, window=window)
    assert cause in report.failed[0].reason


@pytest.mark.parametrize(
    ("given", "recorded"),
    [
        ("+40,+4e+2", "40,400"),
        ("-1e+2..+1E+2", "-100..100"),
        ("Bone + -5..5+40,80", "bone+-5..5+40,80"),
        ([(40, 80), "header", "1%..99%"], "40,80+header+1%..99%"),
    ],
)
def test_a_plus_may_be_a_sign(given, recorded):
    assert Settings(window=given).recorded()["window"] == recorded


@pytest.mark.parametrize(
    "window",
    ["brain+", "+brain", "1..99%", "9%..1%", "0%..101%", "5%", [], "+".join(["bone"] * 17)],
)
def test_malformed_windows(window):
    with pytest.raises(SettingsError, match="--window must be"):
        Settings(window=window)


@pytest.mark.parametrize(
    "options", [{"method": "clahe"}, {"window": "header"}, {"window": "lung+bone"}]
)
def test_what_fit_refuses(options):
    with pytest.raises(SettingsError, match="fit makes one curve"):
        fit([CT], **options)
