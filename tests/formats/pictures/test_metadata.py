"""What lies beside a picture's pixels. Pillow is the second opinion."""

import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from medhisteq import equalize, equalize_path, read
from tests.builders import noise

PIXELS = noise((24, 48), high=256, dtype=np.uint8)


def orientation_of(path):
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            return file.pages.first.tags.valueof(274)
    with Image.open(path) as picture:
        return picture.getexif().get(274)


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("output", ["b.jpg", "b.png", "b.tif"])
@pytest.mark.parametrize(("size", "shape"), [(None, (24, 48)), (16, (8, 16))])
def test_the_orientation_reaches_every_picture(source, output, size, shape, tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(PIXELS).save(tmp_path / source, exif=exif)
    (done,) = equalize_path(tmp_path / source, tmp_path / output, size=size).done
    assert "exif-orientation-ignored" in done.warning_codes
    assert orientation_of(tmp_path / output) == 6
    assert read(tmp_path / output).pixels.shape == (1, *shape)


@pytest.mark.parametrize("exif", [b"", b"Exif\0\0nonsense", b"Exif\0\0II*\0"])
def test_a_png_without_an_orientation_gets_none(exif, tmp_path):
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    (done,) = equalize_path(tmp_path / "a.png", tmp_path / "b.png", size=16).done
    assert not done.warnings
    assert orientation_of(tmp_path / "b.png") is None


@pytest.mark.parametrize(("kind", "left"), [(b"pHYs", "Site"), (b"tEXt", "dpi")])
def test_a_chunk_that_fails_its_crc_is_neither_used_nor_carried(kind, left, tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("Site", "left hand")
    Image.fromarray(PIXELS).save(tmp_path / "a.png", dpi=(254, 254), pnginfo=text)
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[data.index(kind) + 6] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    (done,) = equalize_path(tmp_path / "a.png", tmp_path / "b.png").done
    assert done.warning_codes == ("damaged-chunk-ignored",)
    with Image.open(tmp_path / "b.png") as picture:
        assert set(picture.info) == {left, "medhisteq"}
        assert np.array_equal(picture, equalize(PIXELS))
    assert (read(tmp_path / "a.png").spacing is None) == (kind == b"pHYs")


def test_a_format_that_is_asked_for_gets_its_own_ending(tmp_path, out):
    (tmp_path / "in").mkdir()
    for name in ("a.jpg", "b", "c.PNG", "d.jpg", "d.png"):
        Image.fromarray(PIXELS).save(tmp_path / "in" / name, "PNG")
    report = equalize_path(tmp_path / "in", out, format="png", workers=1)
    names = {done.sources[0]: done.outputs[0] for done in report.done}
    assert names == {
        "a.jpg": "a.png",
        "b": "b.png",
        "c.PNG": "c.PNG",
        "d.jpg": "d-2.png",
        "d.png": "d.png",
    }


def test_what_pillow_reads_is_read_in_an_archive_too(tmp_path, out):
    Image.fromarray(PIXELS).save(tmp_path / "a.jpg")
    labels = Image.fromarray((PIXELS > 99).astype(np.uint8))
    labels.putpalette([0, 0, 0, 255, 0, 0])
    labels.save(tmp_path / "b_mask.png")
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for name in ("a.jpg", "b_mask.png"):
            archive.write(tmp_path / name, name)
    assert equalize_path(tmp_path / "in.zip", out, format="npy", workers=1).ok
    assert np.array_equal(np.load(out / "a.npy"), equalize(read(tmp_path / "a.jpg").pixels[0]))
    assert np.array_equal(np.load(out / "b_mask.npy"), PIXELS > 99)


def test_a_label_map_stays_turned_like_its_image(tmp_path, out):
    exif = Image.Exif()
    exif[274] = 8
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    Image.fromarray((PIXELS > 99).astype(np.uint8)).save(tmp_path / "a_mask.png", exif=exif)
    assert equalize_path(tmp_path, out, size=16, workers=1).ok
    assert orientation_of(out / "a.png") == orientation_of(out / "a_mask.png") == 8
