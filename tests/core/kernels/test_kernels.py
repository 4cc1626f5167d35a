import numpy as np
import pytest

from medhisteq import equalize
from medhisteq.core import kernels
from medhisteq.core.kernels import clahe_reference, reference


@pytest.fixture
def native():
    return pytest.importorskip("medhisteq.core.kernels._native")


def patterns(rng, shape):
    """Wide noise, narrow noise or long runs, anywhere in the 16-bit range and across its ends."""
    spread = rng.choice([1, 3, 100, 5000, 65536])
    centre = rng.choice([0, 32768, 65535, rng.integers(65536)])
    return (centre - spread // 2 + rng.integers(spread, size=shape)).astype(np.uint16)


@pytest.mark.parametrize("seed", range(40))
def test_global_kernels_equal_their_reference(native, seed):
    rng = np.random.default_rng(seed)
    pixels, flip = patterns(rng, (3, rng.integers(1, 3000))), int(rng.choice([0, 0x8000]))
    mask = rng.random(pixels.shape) < 0.5 if seed % 2 else None
    table = rng.integers(65536, size=65536).astype(np.uint16)
    results = []
    for module in (native, reference):
        counts, mapped, sliced = np.zeros(65536, np.int64), 0 * pixels, 0 * pixels
        extent = module.count(pixels, mask, flip, counts)
        module.lookup(pixels, table, mapped)
        own_extent = module.equalize_planes(pixels, 3, flip, seed % 3, -2047, 4094, sliced)
        results.append((extent, own_extent, counts, mapped, sliced))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("seed", range(40))
def test_tile_kernels_equal_their_reference_on_any_content(native, seed):
    rng = np.random.default_rng(seed)
    rows, columns, bins = map(
        int, (rng.integers(1, 60), rng.integers(1, 700), rng.choice([1, 5, 300, 4095]))
    )
    down, across = (int(rng.integers(1, min(n, 6) + 1)) for n in (rows, columns))
    grid = clahe_reference.Grid(
        rows, columns, down, across, bins, int(rng.integers((65533 // bins).bit_length()))
    )
    positions, weight = patterns(rng, (rows, columns)), int(rng.integers(4097))
    mask = rng.random(positions.shape) < 0.5 if seed % 2 else None
    limit = int(np.ceil(min(rng.choice([1, 2.5, 1e9]) / bins, 1) * clahe_reference.MASS))
    results = []
    for module in (native, reference):
        counts, out = np.zeros((down, across, bins), np.uint32), 0 * positions
        tables, blended = np.zeros((2, down, across, bins + 2), np.uint16)
        module.tile_count(positions, mask, grid, 0, down, counts)
        module.tile_tables(counts, bins, limit, tables)
        module.tile_blend(tables, tables[::-1].copy(), weight, blended)
        module.tile_map(positions, grid, 0, rows, blended, -32767, 65534, -32768, out)
        results.append((counts, tables, blended, out))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize(
    "options", [{}, {"scope": "slice"}, {"method": "clahe"}, {"method": "clahe", "scope": "volume"}]
)
def test_whole_results_are_the_same_without_a_compiler(native, options, monkeypatch, rng):
    image = rng.normal(0, 300, (5, 300, 900)).astype(np.int16)
    monkeypatch.setattr(kernels, "active", native)
    compiled = equalize(image, **options)
    monkeypatch.setattr(kernels, "active", reference)
    assert np.array_equal(equalize(image, **options), compiled)


@pytest.mark.parametrize("length", [0, 1, 2, 3, 100, 1025])
def test_rank_equals_its_reference(native, length, rng):
    steps = np.sort(rng.normal(size=length))
    values = np.r_[steps, rng.normal(size=200), np.nan, np.inf, -np.inf]
    ours, expected = np.empty((2, len(values)), np.int64)
    native.rank(values, steps, ours)
    reference.rank(values, steps, expected)
    assert np.array_equal(ours, expected)


def test_buffers_of_the_wrong_size_are_refused(native):
    ten, table, grid = (
        np.zeros(10, np.uint16),
        np.zeros(65536, np.uint16),
        clahe_reference.Grid(2, 5, 1, 1, 8, 0),
    )
    for call in (
        lambda: native.lookup(ten, table[:4096], ten.copy()),
        lambda: native.lookup(ten, table, ten[:9].copy()),
        lambda: native.count(ten, None, 0, np.zeros(4096, np.int64)),
        lambda: native.count(ten, np.ones(9, bool), 0, np.zeros(65536, np.int64)),
        lambda: native.equalize_planes(ten, 3, 0, 0, 0, 255, ten.copy()),
        lambda: native.tile_count(ten, None, grid, 0, 2, np.zeros(8, np.uint32)),
        lambda: native.tile_map(ten, grid, 0, 2, ten[:9], 0, 255, 0, ten.copy()),
        lambda: native.tile_map(ten, grid, 0, -1, ten, 0, 255, 0, ten.copy()),
    ):
        with pytest.raises(ValueError, match="sizes"):
            call()
