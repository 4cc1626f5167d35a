"""`write` keeps a volume's values and place, or refuses."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image

from medhisteq import InputError, OutputError, SettingsError, equalize, read, write
from medhisteq.formats.pictures import npy
from tests.builders import nifti, noise, series
from tests.helpers import contents

PLACED = [".nii", ".nii.gz", ".hdr", ".nrrd", ".nhdr", ".mha", ".mhd"]
VOLUME = noise((3, 16, 20))


@pytest.fixture
def scan(tmp_path):
    def build(pixels=VOLUME, **options):
        return read(series(tmp_path / "in", pixels, **options))

    return build


@pytest.mark.parametrize("ending", [*PLACED, ".tif"])
@pytest.mark.parametrize("slopes", [(1, 1, 1), (0.5, 0.5, 0.5), (0.1, 2, 3)])
def test_values_and_geometry_read_back(scan, out, ending, slopes):
    volume = scan(each=lambda index: {"RescaleSlope": slopes[index], "RescaleIntercept": -1024})
    write(volume, path := out / f"a{ending}")
    expected, back = VOLUME * np.reshape(slopes, (3, 1, 1)) - 1024.0, read(path)
    assert np.array_equal(back.values(), expected)
    assert back.spacing[1:] == pytest.approx((0.5, 0.75))
    if ending in PLACED:
        peer = sitk.ReadImage(path)
        assert np.allclose(back.affine, volume.affine, atol=1e-4)
        assert np.allclose(sitk.GetArrayFromImage(peer), expected)
        assert np.allclose(peer.TransformIndexToPhysicalPoint((0, 0, 2)), volume.positions[2])


def test_nifti_keeps_the_stored_values(scan, out):
    write(scan(RescaleIntercept=-1024), out / "a.nii")
    saved = nibabel.load(out / "a.nii")
    np.testing.assert_array_equal(saved.dataobj.get_unscaled().T, VOLUME, strict=True)
    assert (saved.dataobj.slope, saved.dataobj.inter, saved.header.extensions) == (1, -1024, [])


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
def test_an_equalized_volume_is_no_longer_in_hounsfield_units(scan, out, ending):
    result = equalize(scan(noise((3, 16, 20), -1000, 1000, np.int16), RescaleIntercept=0))
    write(result, out / f"a{ending}")
    np.testing.assert_array_equal(read(out / f"a{ending}").pixels, result.pixels, strict=True)
    with pytest.raises(InputError, match="Hounsfield"):
        equalize(read(out / f"a{ending}"), window="lung")


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
def test_time_and_colour(tmp_path, out, ending):
    Image.fromarray(noise((16, 20, 3), 0, 256, np.uint8)).save(tmp_path / "a.png")
    timed = nifti(tmp_path / "a.nii", noise((5, 4, 3, 2), dtype=np.float32))
    for volume in read(tmp_path / "a.png"), read(timed):
        write(volume, path := out / f"a{ending}", overwrite=True)
        np.testing.assert_array_equal(read(path).pixels, volume.pixels, strict=True)
    with pytest.raises(InputError, match="time points"):
        write(read(timed), out / "a.tif")


def test_pictures_and_arrays(scan, out):
    result = equalize(scan(VOLUME[:1]), out_bits=8)
    write(result, out / "a.png")
    write(result, out / "a.npy")
    with pytest.warns(UserWarning, match="lossy"):
        write(result, out / "a.jpg")
    np.testing.assert_array_equal(read(out / "a.png").pixels, result.pixels, strict=True)
    np.testing.assert_array_equal(np.load(out / "a.npy"), result.pixels[0], strict=True)
    assert np.abs(read(out / "a.jpg").values() - result.pixels).max() <= 2


def test_padding_and_polarity_where_a_format_has_them(scan, out):
    padded = scan(PixelPaddingValue=int(VOLUME[0, 0, 0]), RescaleIntercept=0)
    write(padded, out / "a.nrrd")
    np.testing.assert_array_equal(read(out / "a.nrrd").values(), padded.values())
    with pytest.warns(UserWarning, match="padding"):
        write(padded, out / "a.nii")
    write(scan(photometric="MONOCHROME1"), out / "a.tif")
    assert read(out / "a.tif").inverted


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.png", {}, "3 slices"),
        ("a.png", {"pixels": VOLUME[:1]}, "from 0 to 65,535"),
        ("a.jpg", {"pixels": VOLUME[:1], "RescaleIntercept": 0}, "from 0 to 255"),
        ("a.nii", {"photometric": "MONOCHROME1"}, "show white"),
        ("a.nrrd", {"each": lambda i: {"ImagePositionPatient": [0, 0, i**3]}}, "unevenly"),
        ("a.dcm", {}, "no DICOM header"),
        ("a.h5", {}, "names no format"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(scan, out, name, options, cause):
    with pytest.raises((InputError, SettingsError), match=f"{name}: .*{cause}"):
        write(scan(**options), out / name)
    assert not out.exists()


def test_turned_pixels_are_refused(scan, out):
    with pytest.raises(InputError, match="cannot change"):
        write(replace(scan(), pixels=VOLUME.T), out / "a.nii")


@pytest.mark.parametrize("taken", ["a.mhd", "a.zraw"])
def test_nothing_is_replaced_unasked(scan, out, taken):
    out.mkdir()
    (out / taken).write_bytes(b"mine")
    with pytest.raises(OutputError, match="overwrite=True"):
        write(scan(), out / "a.mhd")
    assert contents(out) == {taken: b"mine"}
    write(scan(), out / "a.mhd", overwrite=True)
    assert sorted(path.name for path in out.iterdir()) == ["a.mhd", "a.zraw"]


def test_a_failed_write_keeps_the_old_file(scan, out, monkeypatch):
    def fill_the_disk(image, path, header):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    write(scan(), out / "a.npy")
    before = contents(out)
    monkeypatch.setattr(npy, "write", fill_the_disk)
    with pytest.raises(OutputError, match="No space"):
        write(scan(), out / "a.npy", overwrite=True)
    assert contents(out) == before
