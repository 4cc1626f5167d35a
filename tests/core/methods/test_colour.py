import numpy as np
import pytest

from medhisteq import equalize


@pytest.mark.parametrize("color", ["luma", "value"])
def test_signed_colour_spans_black_to_white(color, rng):
    picture = rng.integers(0, 255, (20, 30, 3))
    signed = equalize(picture.astype(np.int16), channel_axis=-1, color=color)
    unsigned = equalize(picture.astype(np.uint16), channel_axis=-1, color=color)
    difference = signed - unsigned / 2
    assert signed.min() >= 0
    assert np.abs(difference @ [0.299, 0.587, 0.114]).max() < 2
