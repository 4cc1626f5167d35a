import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from medhisteq import InputError
from medhisteq.formats.pictures.png_encoder import encode
from tests.builders import noise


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
