"""NumPy and JPEG output, and destinations that end as some other format does."""

import io

import numpy as np
import pytest
from PIL import Image

from medhisteq import InputError, OutputError, SettingsError, equalize_path, read
from tests.builders import image, nifti, noise, save, series
from tests.helpers import by_sorting, contents

VOLUME = noise((3, 16, 20), -1000, 2000, np.int16)
LABELS = np.zeros((3, 16, 20), np.uint8)
LABELS[:, 4:9, 5:12], LABELS[1, 10:14, 2:8] = 1, 2


def picture(path):
    with Image.open(path) as opened:
        return np.asarray(opened)


def as_jpeg(pixels, quality):
    stream = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8)).save(stream, "JPEG", quality=quality, subsampling=0)
    return picture(stream)


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("options", [{}, {"out_bits": 8}, {"method": "clahe"}])
def test_an_array_holds_what_the_pngs_do(tmp_path, out, photometric, options):
    source = series(tmp_path / "in", VOLUME, photometric=photometric)
    (name,) = equalize_path(source, out, format="npy", **options).done[0].outputs
    pngs = equalize_path(source, tmp_path / "png", format="png", **options).done[0].outputs
    expected = np.stack([picture(tmp_path / "png" / png) for png in sorted(pngs)])
    np.testing.assert_array_equal(np.load(out / name), expected, strict=True)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((16, 20),) * 2, ((1, 16, 20), (16, 20)), ((3, 16, 20),) * 2, ((2, 1, 16, 20),) * 2],
)
def test_an_arrays_axes(tmp_path, shape, expected):
    pixels = noise(shape, dtype=np.float32)
    equalize_path(nifti(tmp_path / "a.nii", pixels.T), tmp_path / "a.npy")
    saved = np.load(tmp_path / "a.npy", mmap_mode="r")
    assert (saved.shape, saved.dtype, saved.flags.c_contiguous) == (expected, np.uint16, True)
    assert np.abs(saved - by_sorting(pixels, 0, 65535).reshape(expected)).max() <= 1


def test_an_array_needs_no_even_spacing(tmp_path):
    source = series(tmp_path / "in", VOLUME, lambda i: {"ImagePositionPatient": [0, 0, i**3]})
    equalize_path(source, tmp_path / "a.npy")
    assert np.array_equal(np.load(tmp_path / "a.npy"), by_sorting(VOLUME, 0, 65535))


def test_a_label_map_keeps_its_values_in_an_array(tmp_path, out):
    labels = LABELS.astype(np.int16) - 1
    nifti(tmp_path / "in/a_seg.nii", labels.T)
    equalize_path(tmp_path / "in", out, format="npy", out_bits=8)
    np.testing.assert_array_equal(np.load(out / "a_seg.npy"), labels, strict=True)


def test_an_array_among_the_sources_is_skipped(tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    np.save(source / "objects.npy", np.array([{}], object))
    np.save(source / "pixels.npy", VOLUME)
    (source / "empty.npy").touch()
    report = equalize_path(source, out, format="npy")
    assert (report.ok, len(report.done), len(report.skipped)) == (True, 1, 3)
    with pytest.raises(InputError, match="not an image in a format"):
        read(source / "objects.npy")


@pytest.mark.parametrize("quality", [None, 60])
def test_jpeg_slices_are_named_as_pngs(tmp_path, out, quality):
    source = series(tmp_path / "in", VOLUME)
    nifti(source / "b.nii", VOLUME.T)
    report = equalize_path(source, out, format="jpg", quality=quality)
    names = ["000.jpg", "001.jpg", "002.jpg", "b/0001.jpg", "b/0002.jpg", "b/0003.jpg"]
    assert list(contents(out)) == names
    assert not any(done.warnings for done in report.done)
    for name, plane in zip(names, [*by_sorting(VOLUME, 0, 255)] * 2, strict=True):
        assert np.array_equal(picture(out / name), as_jpeg(plane, quality or 100))


def test_another_quality_is_another_result(tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    runs = [equalize_path(source, out, format="jpeg", quality=90) for _ in range(2)]
    assert [run.done[0].unchanged for run in runs] == [False, True]
    with pytest.raises(OutputError, match="other settings"):
        equalize_path(source, out, format="jpeg", quality=50)


def test_a_jpeg_destination_takes_8_bits_with_bone_white(tmp_path):
    source = save(image(VOLUME[0], photometric="MONOCHROME1"), tmp_path / "a.dcm")
    equalize_path(source, tmp_path / "a.jpeg", quality=80)
    expected = as_jpeg(255 - by_sorting(VOLUME[0], 0, 255), 80)
    assert np.array_equal(picture(tmp_path / "a.jpeg"), expected)


def test_jpeg_drops_alpha(tmp_path):
    Image.fromarray(noise((16, 20, 4), 0, 256, np.uint8)).save(tmp_path / "a.png")
    report = equalize_path(tmp_path / "a.png", tmp_path / "a.jpg")
    assert picture(tmp_path / "a.jpg").shape == (16, 20, 3)
    assert any("alpha is dropped" in text for text in report.done[0].warnings)


def test_label_maps_among_jpeg_files_become_png(tmp_path, out):
    nifti(tmp_path / "in/a_seg.nii", LABELS.T)
    series(tmp_path / "in/labels", LABELS.astype(np.uint16), RescaleIntercept=0)
    options = {"format": "jpeg", "labels": "labels/*"}
    planned = equalize_path(tmp_path / "in", out, dry_run=True, **options)
    assert all(name.endswith(".png") for one in planned.volumes for name in one.outputs)
    assert equalize_path(tmp_path / "in", out, **options).ok
    assert all(done.unchanged for done in equalize_path(tmp_path / "in", out, **options).done)
    names = list(contents(out))
    assert names[::3] == ["a_seg/0001.png", "labels/000.png"]
    assert np.array_equal([picture(out / name) for name in names], [*LABELS, *LABELS])
    with pytest.raises(InputError, match="label map"):
        equalize_path(tmp_path / "in/labels/000.dcm", tmp_path / "a.jpg", labels="*")


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 90},
        {"quality": 90, "format": "png"},
        {"quality": 0, "format": "jpeg"},
        {"format": "jpeg", "out_bits": 12},
        {"format": "jpeg", "keep_levels": True},
    ],
)
def test_options_that_jpeg_refuses(tmp_path, out, options):
    with pytest.raises(SettingsError):
        equalize_path(series(tmp_path / "in", VOLUME), out, **options)
    assert not out.exists()


@pytest.mark.parametrize("name", ["all.h5", "x.NPZ", "x.tar.gz", "x.zip", "x.mp4", "x.jp2"])
@pytest.mark.parametrize("source", ["in", "in/000.dcm", "a.nii"])
def test_an_unknown_formats_ending_is_refused(tmp_path, source, name):
    series(tmp_path / "in", VOLUME)
    nifti(tmp_path / "a.nii", VOLUME.T)
    with pytest.raises(SettingsError, match="medhisteq writes no"):
        equalize_path(tmp_path / source, tmp_path / name)
    assert not (tmp_path / name).exists()
    assert equalize_path(tmp_path / source, f"{tmp_path / name}/").ok
    assert equalize_path(tmp_path / source, tmp_path / name).ok  # now an existing folder


@pytest.mark.parametrize("name", ["v1.2", "out.2024", "1.2.840.113619.2", "out.v2", "ct.clahe"])
def test_a_folders_name_may_have_dots(tmp_path, name):
    equalize_path(series(tmp_path / "in", VOLUME), tmp_path / name)
    assert (tmp_path / name / "000.dcm").is_file()
