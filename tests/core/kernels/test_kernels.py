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


@pytest.mark.parametrize("size", [1, 63, 64, 1000, (1 << 18) - 1, 1 << 18, 300_001])
@pytest.mark.parametrize("out_type", [np.uint8, np.uint16])
def test_kernels_for_8_bits_equal_their_reference(native, size, out_type, rng):
    words, table = rng.integers(65536, size=size).astype(np.uint16), patterns(rng, 65536)
    pixels, mask = words.astype(np.uint8), rng.random(size) < 0.5
    table[:256] = rng.integers(65536, size=256)
    results = []
    for module in (native, reference):
        counts, mapped = np.full((2, 256), 7, np.int64), np.zeros((2, size), out_type)
        module.count_bytes(pixels, None, counts[0])
        module.count_bytes(pixels, mask, counts[1])
        module.lookup_bytes(pixels, table[:256], mapped[0])
        module.lookup(words, table, mapped[1])
        results.append((counts, mapped))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("span", [0, 1, 255, 4095, 32767, 32768, 50001, 65534, 65535])
def test_every_table_entry_is_scaled_by_the_formula(native, span):
    grid = clahe_reference.Grid(1, 4096, 1, 1, 4095, 0)
    positions, out = np.arange(4096, dtype=np.uint16), np.empty(4096, np.uint16)
    for entries in np.arange(65536).reshape(16, 4096):
        table = np.r_[entries, entries[-1]].astype(np.uint16)
        native.tile_map(positions, grid, 0, 1, table, 0, span, 0, out)
        assert np.array_equal(out, (entries * span + 32767) // 65535)


@pytest.mark.parametrize("seed", range(30))
def test_tables_of_any_shape_are_interpolated_as_in_the_reference(native, seed):
    rng = np.random.default_rng(seed)
    rows, columns, bins = 9, int(rng.choice([16, 33, 517, 9000])), int(rng.choice([1, 3, 255]))
    grid = clahe_reference.Grid(rows, columns, 2, 2, bins, (65533 // bins).bit_length() - 1)
    tables = np.stack([patterns(rng, bins + 2) for _ in range(4)]).reshape(2, 2, -1)
    if seed % 3:
        tables.sort()
    ours = rng.integers(65536, size=(rows, columns)).astype(np.uint16)
    expected = ours.copy()
    native.tile_map(ours, grid, 0, rows, tables, 1, 65534, 0, ours)
    reference.tile_map(expected, grid, 0, rows, tables, 1, 65534, 0, expected)
    assert np.array_equal(ours, expected)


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


def test_arrays_of_the_wrong_size_or_type_are_refused(native):
    ten, table, grid = (
        np.zeros(10, np.uint16),
        np.zeros(65536, np.uint16),
        clahe_reference.Grid(2, 5, 1, 1, 8, 0),
    )
    ten_bytes = ten.astype(np.uint8)
    for call in (
        lambda: native.lookup(ten, table[:4096], ten.copy()),
        lambda: native.lookup(ten, table, ten[:9].copy()),
        lambda: native.lookup(ten.view(np.float16), table, ten.copy()),
        lambda: native.lookup(ten.view(ten.dtype.newbyteorder()), table, ten.copy()),
        lambda: native.lookup(np.zeros(21, np.uint8)[1:].view(np.uint16), table, ten.copy()),
        lambda: native.lookup(None, table, None),
        lambda: native.rank(np.zeros(3, np.int64), np.zeros(2), np.zeros(3, np.int64)),
        lambda: native.lookup_bytes(ten_bytes, table[:255], ten.copy()),
        lambda: native.lookup_bytes(ten_bytes, table[:256], ten[:9].copy()),
        lambda: native.count_bytes(ten_bytes, None, np.zeros(255, np.int64)),
        lambda: native.count(ten, None, 0, np.zeros(4096, np.int64)),
        lambda: native.count(ten, np.ones(9, bool), 0, np.zeros(65536, np.int64)),
        lambda: native.equalize_planes(ten, 3, 0, 0, 0, 255, ten.copy()),
        lambda: native.tile_count(ten, None, grid, 0, 2, np.zeros(8, np.uint32)),
        lambda: native.tile_map(ten, grid, 0, 2, ten[:9], 0, 255, 0, ten.copy()),
        lambda: native.tile_map(ten, grid, 0, -1, ten, 0, 255, 0, ten.copy()),
    ):
        with pytest.raises(ValueError, match="sizes"):
            call()
