import warnings

import numpy as np
import pytest

from medhisteq import equalize
from medhisteq.core.errors import InputError


@pytest.mark.parametrize(
    "options", [{}, {"method": "clahe"}, {"method": "clahe", "tiles": (2, 3), "clip_limit": 5}]
)
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint16])
@pytest.mark.parametrize("bits", [None, 8])
@pytest.mark.parametrize("out_bits", [None, 8, 12, 16])
@pytest.mark.parametrize("spread", [1, 2, 100])
def test_a_contiguous_array_gives_what_its_strided_copy_does(
    options, dtype, bits, out_bits, spread, rng
):
    strided = (rng.integers(spread, size=(20, 80)) + (-50 if dtype == np.int16 else 9)).astype(
        dtype
    )
    strided = strided[..., ::2]
    plain = equalize(strided.copy(), bits=bits, out_bits=out_bits, **options)
    expected = equalize(strided, bits=bits, out_bits=out_bits, **options)
    np.testing.assert_array_equal(plain, expected, strict=True)


def test_a_contiguous_array_is_warned_of_like_any_other(rng):
    image = rng.integers(1000, size=(100, 200)).astype(np.uint16)
    image[:10] = rng.integers(1000, 30000, size=(10, 200))
    for one in (image, image[::-1]):
        with pytest.warns(UserWarning, match="most pixels lie between") as caught:
            equalize(one, method="clahe")
        assert [warning.filename for warning in caught] == [__file__]


def outcome(image, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = equalize(image, **options)
        except InputError as error:
            return str(error)
    return result.dtype, result.tolist(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("method", ["global", "clahe"])
@pytest.mark.parametrize("out_bits", [None, 12])
@pytest.mark.parametrize(
    ("dtype", "low", "high"), [(np.uint8, 3, 250), (np.int16, -1000, 900), (np.uint16, 0, 3000)]
)
@pytest.mark.parametrize(
    "window",
    ["9.5..200", "-999..5000", "4..7", "7..7.5", "8000..9000", (40, 81), "lung", "1%..9%"],
)
def test_a_window_gives_the_same_pixels_warnings_and_errors(
    method, out_bits, dtype, low, high, window, rng
):
    strided = rng.integers(low, high, (20, 80)).astype(dtype)[:, ::2]
    options = {"method": method, "out_bits": out_bits, "window": window}
    assert outcome(strided.copy(), **options) == outcome(strided, **options)


def test_values_past_the_depth_are_refused():
    with pytest.raises(InputError, match="values from 3 to 4096 do not fit 12-bit"):
        equalize(np.array([3, 4096], np.uint16), bits=12)
