"""The definition of each kernel, in NumPy. The C versions give the same bits.

Pixels are contiguous uint16 patterns; `flip` (0, or 0x8000 when signed) puts them in numeric
order. A CLAHE *position* is a pixel's place in the counted range, from 0 to `bins << shift`.
"""

from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.formulas import equalized_values
from medhisteq.core.options.settings import FORMULAS

WORD_VALUES = 65536
PADDING_POSITION = 65535
MASS = 1 << 30  # a whole tile's pixels, in fixed point
WEIGHT = 1 << 12  # an interpolation weight of 1


class Grid(NamedTuple):
    rows: int
    columns: int
    down: int
    across: int
    bins: int
    shift: int


def count(pixels: Array, mask: Array | None, flip: int, counts: Array) -> tuple[int, int]:
    """Fill `counts` from the lowest value to the highest, masked or not, and return those two."""
    values = pixels ^ np.uint16(flip)
    first, last = int(values.min()), int(values.max())
    counted = values.ravel() if mask is None else values[mask]
    counts[first : last + 1] = np.bincount(counted, minlength=last + 1)[first:]
    return first, last


def lookup(pixels: Array, table: Array, out: Array) -> None:
    out[...] = table[pixels]


def rank(values: Array, steps: Array, out: Array) -> None:
    """How many of the rising `steps` lie at or below each value. NaN lies above them all."""
    out[...] = steps.searchsorted(values, "right")


def equalize_planes(
    pixels: Array, planes: int, flip: int, formula: int, low: int, span: int, out: Array
) -> tuple[int, int]:
    """Equalize each plane by its own histogram. Returns the lowest and highest value."""
    values = pixels.reshape(planes, -1) ^ np.uint16(flip)
    for plane, target in zip(values, out.reshape(planes, -1), strict=True):
        counts = np.bincount(plane)
        occupied = counts > 0
        counts[occupied] = low + equalized_values(counts[occupied], span, FORMULAS[formula])
        target[...] = counts.astype(np.uint16)[plane]
    return int(values.min()), int(values.max())


def tile_of(length: int, tiles: int) -> Array:
    """The tile that holds the centre of each pixel along one axis."""
    return (2 * np.arange(length) + 1) * tiles // (2 * length)


def neighbours(length: int, tiles: int) -> tuple[Array, Array, Array]:
    """For each pixel along one axis: the tile centres around it, and the second one's weight."""
    offset = np.maximum((2 * np.arange(length) + 1) * tiles - length, 0)
    before, past = np.divmod(offset, 2 * length)
    return before, np.minimum(before + 1, tiles - 1), (past * WEIGHT + length) // (2 * length)


def tile_count(
    positions: Array, mask: Array | None, grid: Grid, first: int, end: int, counts: Array
) -> None:
    """Add a plane to the histograms of tile rows `first` to `end`.

    Position 0 is left out, as the full-range formula leaves out the lowest value.
    """
    down = tile_of(grid.rows, grid.down)[:, None]
    tile = (down - first) * grid.across + tile_of(grid.columns, grid.across)
    bins = (positions.astype(np.int64) - 1) >> grid.shift
    counted = (bins >= 0) & (bins < grid.bins) & (down >= first) & (down < end)
    if mask is not None:
        counted &= mask
    own = counts[first:end]
    added = np.bincount((tile * grid.bins + bins)[counted], minlength=own.size)
    own += added.reshape(own.shape).astype(np.uint32)


def tile_tables(counts: Array, bins: int, limit: int, tables: Array) -> None:
    """Turn each histogram into a rising table from 0 to 65535, one entry per bin edge.

    Bins are clipped at `limit`, and what was cut is shared out in proportion to the room that
    each bin has left. So no bin ends above the limit, and an empty tile gives a straight line.
    """
    wide = counts.reshape(-1, bins).astype(np.int64)
    unit = (MASS << 32) // np.maximum(wide.sum(axis=1, keepdims=True), 1)
    mass = np.minimum(wide * unit >> 32, limit)
    kept = mass.sum(axis=1, keepdims=True)
    share = ((bins * limit - MASS) << 20) // np.maximum(bins * limit - kept, 1)
    step = ((MASS << 20) - kept * share) // bins
    histogram = ((mass * share + step).cumsum(axis=1) >> 20) * 65535 + MASS // 2
    tables.reshape(-1, bins + 2)[:] = np.c_[0 * kept, histogram, histogram[:, -1]] // MASS


def _mix(start: Array, end: Array, weight: Array | int, whole: int = WEIGHT) -> Array:
    mixed = start.astype(np.int64) * (whole - weight) + end.astype(np.int64) * weight
    return (mixed + whole // 2) // whole


def tile_blend(start: Array, end: Array, weight: int, out: Array) -> None:
    out[...] = _mix(start, end, weight)


def tile_map(
    positions: Array,
    grid: Grid,
    first: int,
    end: int,
    tables: Array,
    low: int,
    span: int,
    fill: int,
    out: Array,
) -> None:
    """Map rows `first` to `end` through the four nearest tiles' tables, in place if wanted."""
    own = positions[first:end].astype(np.int64)
    bins, part = np.divmod(np.minimum(own, grid.bins << grid.shift), 1 << grid.shift)
    above, below, down_weight = (a[first:end, None] for a in neighbours(grid.rows, grid.down))
    left, right, across_weight = neighbours(grid.columns, grid.across)

    def corner(down: Array, across: Array) -> Array:
        entries = tables[down, across, bins], tables[down, across, bins + 1]
        return _mix(*entries, part, 1 << grid.shift)

    upper = _mix(corner(above, left), corner(above, right), across_weight)
    lower = _mix(corner(below, left), corner(below, right), across_weight)
    outputs = low + (_mix(upper, lower, down_weight) * span + 32767) // 65535
    out[first:end] = np.where(own == PADDING_POSITION, fill, outputs).astype(np.uint16)
