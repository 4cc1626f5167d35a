import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from medhisteq import InputError, equalize_path
from medhisteq.formats.png import as_first_release
from medhisteq.formats.png_encoder import encode
from tests.builders import noise, series


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2"])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("size", [(1, 1), (7, 1), (1, 9), (1100, 500)])
def test_libpng_reads_the_same_pixels(size, channels, dtype):
    pixels = noise((*size, *channels), high=256 if dtype == "u1" else 65536).astype(dtype)[::-1]
    data = b"".join(encode(pixels, [(b"tEXt", b"key\0text")]))
    assert np.array_equal(imagecodecs.png_decode(data), pixels)
    assert Image.open(io.BytesIO(data)).text == {"key": "text"}
    Image.open(io.BytesIO(data)).verify()


@pytest.mark.parametrize("pixels", [np.zeros((2, 2), "f4"), np.zeros((2, 2, 5), "u1")])
def test_what_png_cannot_hold_is_refused(pixels):
    with pytest.raises(InputError, match="PNG cannot hold"):
        next(encode(pixels, []))


@pytest.fixture
def earlier(tmp_path, out):
    """An output as release 0.1.0 compressed it, left by a run that was killed."""
    source = series(tmp_path / "in", noise((1, 40, 40)))
    equalize_path(source, out, format="png")
    (path,) = out.rglob("*.png")
    clean = path.read_bytes()
    path.write_bytes(as_first_release(path))
    assert path.read_bytes() != clean
    (out / "medhisteq-manifest.jsonl").unlink()
    (out / "medhisteq-work").mkdir()
    (out / "medhisteq-work/lock").touch()
    return path, clean, lambda: equalize_path(source, out, format="png")


@pytest.mark.parametrize("kept", [None, 2000])
def test_an_earlier_encoding_is_recognized_whole_or_cut_short(kept, earlier):
    path, clean, run = earlier
    path.write_bytes(path.read_bytes()[:kept])
    assert run().ok
    assert path.read_bytes() == clean


def other_pixels(data):
    pixels = imagecodecs.png_decode(data)
    pixels[0, 0] ^= 1
    packed = imagecodecs.png_encode(pixels)
    return data[: data.index(b"IDAT") - 4] + packed[packed.index(b"IDAT") - 4 :]


@pytest.mark.parametrize(
    "edit", [other_pixels, lambda data: data + b"notes", lambda data: data + data[-12:]]
)
def test_an_edited_picture_stays(edit, earlier):
    path, _, run = earlier
    path.write_bytes(edited := edit(path.read_bytes()))
    assert run().failed
    assert path.read_bytes() == edited
