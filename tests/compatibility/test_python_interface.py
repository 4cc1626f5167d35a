"""The names, signatures, options and return types of docs/python.md. More may be added."""

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK

import medhisteq
from tests.compatibility.interface import attributes, parameters
from tests.compatibility.phantoms import CT, NIFTI, SMALL, cylinder, hounsfield, phantom
from tests.compatibility.releases import RELEASES, each, each_release

COUNTING = dict.fromkeys(("bits", "out_bits", "window", "mask", "clip_limit", "workers"))
FITTING = COUNTING | {"formula": "full-range", "target": "uniform", "keep_levels": False}
FITTING |= {"method": "global", "modality": None, "polarity": "stored", "resample": False}
PIXELS = FITTING | dict.fromkeys(("scope", "axis", "tiles", "flatten", "lut"))
PIXELS |= {"color": "luma"}
PIXELS |= dict.fromkeys(("preset", "radius", "crop", "size"))
RUNNING = {"workers": 1, "scheduler": None, "overwrite": False, "quiet": False}
RUNNING |= dict.fromkeys(("labels", "images", "include", "exclude"))
DICOM = {"keep_uids": False} | dict.fromkeys(("compress", "series_number", "series_description"))


@each_release
def test_names(release):
    assert set(release.pinned("interface")["names"]) <= set(medhisteq.__all__)
    assert all(hasattr(medhisteq, name) for name in release.pinned("interface")["names"])
    assert isinstance(medhisteq.__version__, str)


def test_attributes_and_their_types(sources, out):
    assert RELEASES["0.2.0"].pinned("attributes").items() <= attributes(sources, out).items()


@each("CALLABLES", "TRANSFORM_CLASSES")
def test_signatures(release, name):
    if ":" in name:
        pytest.importorskip(name.split(":")[0])
    old = [p.split(" ", 2) for p in release.pinned("interface")["signatures"][name]]
    new = parameters(name)
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert [p for p in old if p not in new] == []
    assert [p for p in new if p not in old and p[2] == "required"] == []


def test_error_hierarchy():
    for error in (medhisteq.SettingsError, medhisteq.InputError, medhisteq.OutputError):
        assert issubclass(error, medhisteq.MedHistEqError)
    assert issubclass(medhisteq.MedHistEqError, Exception)
    assert issubclass(medhisteq.SettingsError, ValueError)
    assert issubclass(medhisteq.InputError, ValueError)


def test_which_error_is_raised(sources, tmp_path):
    for options in ({"out_bits": 7}, {"method": "clahe", "formula": "cdf"}, {"no_such_option": 1}):
        with pytest.raises(medhisteq.SettingsError):
            medhisteq.equalize(phantom(SMALL), **options)
    with pytest.raises(medhisteq.InputError):
        medhisteq.read(tmp_path / "absent.dcm")
    (tmp_path / "taken.png").write_text("someone's work")
    with pytest.raises(medhisteq.OutputError):
        medhisteq.equalize_path(sources / "16.png", tmp_path / "taken.png")
    volume = medhisteq.read(sources / "16.png")
    with pytest.raises(medhisteq.OutputError):
        medhisteq.write(volume, tmp_path / "taken.png")
    with pytest.raises(medhisteq.SettingsError):
        medhisteq.write(volume, tmp_path / "new.dcm")
    with pytest.raises(medhisteq.InputError):
        medhisteq.write(volume.pixels, tmp_path / "new.png")
    assert medhisteq.write(volume, tmp_path / "taken.png", overwrite=True) is None


def test_every_option_is_taken_at_its_default(released, sources, tmp_path):
    image, ct = hounsfield(SMALL), sources / "ct"
    assert np.array_equal(medhisteq.equalize(image, **PIXELS), medhisteq.equalize(image))
    others = dict.fromkeys(("axis", "window", "flatten", "channel_axis", "workers"))
    assert np.array_equal(medhisteq.clahe(image, color="luma", **others), medhisteq.clahe(image))
    storage = DICOM | {"display_only": False}
    assert medhisteq.equalize(pydicom.dcmread(ct / "000.dcm"), **PIXELS | storage).Rows == SMALL[1]
    switches = {"dry_run": False, "copy_other_files": False}
    files = dict.fromkeys(("format", "save_lut", "report", "quality", "index", "column")) | switches
    assert medhisteq.equalize_path(ct, tmp_path / "out", **PIXELS | RUNNING | storage | files).ok
    assert isinstance(medhisteq.fit(ct, output=None, **FITTING | RUNNING), medhisteq.LutFile)
    run, options = released / "reversible/dicom", RUNNING | DICOM | switches
    report = medhisteq.restore(run / "out", tmp_path / "back", lut=run / "luts.json", **options)
    assert isinstance(report, medhisteq.Report)
    assert report.ok


def test_preview_returns_a_figure(tmp_path):
    figure = pytest.importorskip("matplotlib.figure")
    options = PIXELS | {"slice": 1, "beside": [hounsfield(SMALL)], "overwrite": True, "quiet": True}
    drawn = medhisteq.preview(phantom(SMALL), tmp_path / "picture.png", **options)
    assert isinstance(drawn, figure.Figure)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("function", ["equalize", "clahe"])
def test_the_same_kind_of_image_comes_back(function, sources):
    array = hounsfield(SMALL)
    masked = np.ma.array(array, mask=~cylinder(SMALL))
    for image in (
        array,
        masked,
        pydicom.dcmread(sources / "enhanced.dcm"),
        nibabel.load(sources / "plain.nii"),
        nibabel.load(sources / "nifti2.nii"),
        SimpleITK.GetImageFromArray(array),
        medhisteq.read(sources / "ct"),
    ):
        assert type(getattr(medhisteq, function)(image)) is type(image)
    series = [pydicom.dcmread(path) for path in (sources / "ct").iterdir()]
    result = getattr(medhisteq, function)(series)
    assert (type(result), [type(dataset) for dataset in result]) == (list, list(map(type, series)))
    assert np.array_equal(getattr(medhisteq, function)(masked).mask, masked.mask)
    assert np.array_equal(array, hounsfield(SMALL))


def test_threshold_and_mask():
    assert isinstance(medhisteq.otsu_threshold(hounsfield(SMALL)), float)
    mask = medhisteq.body_mask(nibabel.load(NIFTI))
    assert (type(mask), mask.dtype, mask.shape) == (np.ndarray, bool, (96, 96, 24))


def limits(depth):
    return depth.bits, depth.signed, depth.low, depth.high


def test_volume():
    volume = medhisteq.read(CT)
    assert isinstance(volume, medhisteq.Volume)
    assert (volume.pixels.shape, volume.pixels.dtype) == ((12, 192, 192), np.uint16)
    assert np.array_equal(volume.values(), volume.pixels.astype(int) - 1024)
    assert limits(volume.depth) == (12, False, 0, 4095)
    assert (volume.modality, volume.inverted) == ("CT", False)
    assert volume.rescale == [(1, -1024)] * 12
    assert volume.spacing == (5, 2, 2)
    assert volume.positions.tolist() == [[-192, -192, 5 * index] for index in range(12)]
    assert volume.affine.tolist() == [[2, 0, 0, -192], [0, 2, 0, -192], [0, 0, 5, 0], [0, 0, 0, 1]]


def test_report(sources, out):
    report = medhisteq.equalize_path(sources / "tree", out, workers=1)
    assert isinstance(report, medhisteq.Report)
    assert (report.ok, report.warnings, report.failed) == (True, (), [])
    assert (len(report.volumes), len(report.done), type(report.done)) == (6, 5, list)
    first, (skipped,) = report.done[0], report.skipped
    assert first.sources == first.outputs == tuple(f"a/00{index}.dcm" for index in range(4))
    assert first.settings == {"method": "global", "scope": "volume"}
    assert (first.outcome, first.reason, first.unchanged) == ("done", "", False)
    assert (first.name, type(first.warnings)) == ("a/000.dcm and 3 more", tuple)
    assert (skipped.outcome, skipped.name, skipped.outputs) == ("skipped", "notes.txt", ())
    assert skipped.reason
    assert skipped.message == f"notes.txt: {skipped.reason}"


def test_histogram_and_lut():
    array = np.array([0, 1, 1, 255], np.uint8)
    histogram = medhisteq.Histogram.of(array, bits=8, bin_size=128, mask=array > 0)
    assert (histogram.counts.tolist(), histogram.values.tolist()) == ([2, 1], [0, 128])
    assert (histogram.total, histogram.bin_size) == (3, 128)
    assert limits(histogram.depth) == (8, False, 0, 255)
    assert histogram.normalized().tolist() == pytest.approx([2 / 3, 1 / 3])
    assert histogram.cumulative().tolist() == [2, 3]
    assert (histogram + histogram).total == sum([histogram, histogram]).total == 6
    lut = medhisteq.Lut.from_histogram(medhisteq.Histogram.of(array), formula="cdf", out_bits=8)
    assert isinstance(lut, medhisteq.Lut)
    assert lut.table.tolist() == [64, *[191] * 254, 255]
    assert lut.apply(array).tolist() == [64, 191, 191, 255]
    assert limits(lut.depth) == (8, False, 0, 255)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scope": "slice", "axis": 2, "formula": "cdf", "window": "lung", "workers": 1},
        {"method": "clahe", "clip_limit": 3, "tiles": 2},
        {"target": "gaussian", "flatten": None, "lut": None, "mask": None},
    ],
)
def test_transforms_give_the_16_bit_result_as_floats(options):
    torch, torchio, _ = map(pytest.importorskip, ("torch", "torchio", "monai"))
    from medhisteq.integrations.monai import Equalize, Equalized
    from medhisteq.integrations.torchio import Equalize as TorchioEqualize

    volume, mask = hounsfield(SMALL), cylinder(SMALL)
    by_array = {name: value for name, value in options.items() if name not in ("axis", "mask")}
    expected = medhisteq.equalize(volume, mask=mask, out_bits=16, **by_array).T[None] / 65535
    image, label = (torch.from_numpy(a.T[None].astype("float32")) for a in (volume, mask))
    subject = torchio.Subject(
        image=torchio.ScalarImage(tensor=image), label=torchio.LabelMap(tensor=label)
    )
    for result in (
        Equalize(**options)(image, label),
        Equalized("image", "label", **options)({"image": image, "label": label})["image"],
        TorchioEqualize("label", p=1, **options)(subject)["image"].data,
    ):
        assert result.dtype == torch.float32
        np.testing.assert_allclose(result.numpy(), expected, rtol=0, atol=0.001)
