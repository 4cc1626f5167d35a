"""The kernels for floats, colour, flattening and transposing give their references' bits."""

import numpy as np
import pytest

from medhisteq.core.counting.float_counts import FloatBins
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.float_table import FloatTable
from medhisteq.core.kernels import reference
from medhisteq.core.kernels.surface_reference import Lit

native = pytest.importorskip("medhisteq.core.kernels._native")
FLOATS = [np.float32, np.float64]


def both(name, *arguments, out):
    """Run a kernel and its reference, whose last argument is like `out`."""
    ours, theirs = np.zeros_like(out), np.zeros_like(out)
    returned = getattr(native, name)(*arguments, ours)
    assert returned == getattr(reference, name)(*arguments, theirs)
    np.testing.assert_array_equal(ours, theirs)
    return ours


def awkward(rng, dtype):
    largest = np.finfo(dtype).max
    odd = [0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, largest, -largest, 1e-42, -1e-60, 7, 7]
    return np.r_[odd, rng.normal(0, 30, 5001), 7 + rng.normal(0, 1e-6, 99)].astype(dtype)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4", "i8", "u4", "u8"])
def test_whole_words_and_distinct_values(dtype, rng):
    pixels = rng.integers(0 if "u" in dtype else -9, 70_000, 5003).astype(dtype)
    words = both("whole_words", pixels, out=np.empty(5003, np.uint16))
    assert (words == pixels.astype(int) % 65536).all()
    for odd in [2**24, 0.5, np.nan, np.inf][: 4 if "f" in dtype else 1]:
        pixels[-1] = odd
        assert native.whole_words(pixels, words) is reference.whole_words(pixels, words) is None
    patterns = both("index_distinct", pixels, words, out=np.empty(65536, np.uint64))
    native.index_distinct(pixels, words, patterns)
    assert patterns[words].astype(f"u{pixels.itemsize}").tobytes() == pixels.tobytes()
    assert (
        native.index_distinct(np.arange(65537, dtype=dtype), np.empty(65537, "u2"), patterns) == 0
    )


@pytest.mark.parametrize("dtype", FLOATS)
def test_bins_positions_and_shares(dtype, rng):
    pixels = awkward(rng, dtype)
    words = np.empty(pixels.shape, np.uint16)
    segments = FloatBins.for_sample(np.unique(pixels[12:]), 0.5).segments()
    bins = both("float_bins", pixels, segments, out=words)
    wanted = rng.random(65536) < 0.2
    for room in (0, 13, wanted[bins].sum()):
        both("pick", pixels, bins, wanted, out=np.empty(room, dtype))
    both("float_positions", pixels, -20.5, 40.0, 50.0, 65520, out=words)
    for missing in (None, np.isnan(pixels)):
        both("word_shares", bins, missing, out=pixels)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("length", [1, 3000])
def test_curves(dtype, length, rng):
    pixels = awkward(rng, dtype)
    steps = np.unique(pixels[-length:]).astype(float)
    outputs = np.sort(rng.integers(0, 30_000, len(steps) + 1)).astype(np.uint16)
    words = np.empty(pixels.shape, np.uint16)
    for slopes in (None, rng.random(len(outputs))):
        both("staircase", pixels, steps, outputs, slopes, 65535, 3, out=words)
    table = FloatTable.of(Curve(steps, outputs[1:].astype(int), int(outputs[0]), 65535))
    both("map_bins", pixels, table.segments, table.entries, steps, outputs, 65535, 3, out=words)


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("by_value", [False, True])
@pytest.mark.parametrize(
    ("source", "target"), [("u1", "u1"), ("u1", "u2"), ("u2", "u1"), ("u2", "u2"), ("f4", "f4")]
)
def test_colour(channels, by_value, source, target, rng):
    whites = {"u1": 255, "u2": 65535, "f4": 1}
    pixels = (rng.random((20_001, channels)) * 1.2 - 0.1).clip(0, 1) * whites[source]
    pixels[:9], pixels[9:18] = 0, whites[source]
    pixels, white = pixels.astype(source), whites[target]
    if source == "f4":
        pixels[20:23, :3][np.eye(3, dtype=bool)] = np.nan
    levels = both("brightness", pixels, by_value, out=np.empty(len(pixels), source))
    wanted = (np.sqrt(levels / whites[source]) * white).astype(target)
    gain = white / whites[source]
    both("recolour", pixels, by_value, wanted, gain, white, out=np.empty(pixels.shape, target))


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f4"])
@pytest.mark.parametrize(("powers", "terms"), [(3, 4), (5, 10)])
def test_surface(dtype, powers, terms, rng):
    pixels, lit = rng.integers(0, 100, (11, 301)).astype(dtype), Lit(0.3, -7, 4, 5, -6, 20)
    all_but_one = np.arange(pixels.size).reshape(pixels.shape) != 290
    for mask in (None, rng.random(pixels.shape) < 0.5, all_but_one):
        columns = rng.normal(size=(301, powers))
        for counted in (lit, Lit(1, 0, 1, 0, 0, 100)):
            both("row_moments", pixels, mask, counted, columns, out=np.empty((2, 11, powers)))
    factors = rng.normal(size=(11, terms)), rng.normal(size=301) ** np.c_[:3]
    for step, out in [(0, "f8"), (0.3, "f8"), (1, "f4")]:
        both("subtract_surface", pixels, lit, *factors, step, out=np.empty(pixels.shape, out))
    whole = Lit(1, -7, 1, 0, 0, 80)
    both("subtract_surface", pixels, whole, *factors, 1, out=np.empty(pixels.shape, np.int16))


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8"])
def test_transpose(dtype, rng):
    matrices = rng.integers(0, 250, (3, 140, 67)).astype(dtype)[::-1, ::-2, 1:]
    both("transpose", matrices, out=np.empty((3, 66, 70), dtype))


def test_arrays_that_do_not_fit_are_refused():
    floats, words = np.zeros(8, np.float32), np.zeros(8, np.uint16)
    for name, *arguments in [
        ("whole_words", floats, words[:7]),
        ("whole_words", words, words),
        ("float_bins", floats, np.zeros(5, np.uint32), words),
        ("staircase", floats, np.zeros(0), words[:1], None, 0, 0, words),
        ("brightness", np.zeros((8, 2), np.uint16), False, words),
        ("transpose", None, None),
        ("transpose", words.reshape(1, 2, 4), words.reshape(1, 2, 4)),
    ]:
        with pytest.raises(ValueError, match="do not fit"):
            getattr(native, name)(*arguments)
