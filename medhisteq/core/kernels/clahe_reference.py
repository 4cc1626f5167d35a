"""The definition of the CLAHE kernels, in NumPy. clahe.c gives the same bits.

The method is that of S. M. Pizer et al., "Adaptive histogram equalization and its variations",
Computer Vision, Graphics, and Image Processing 39(3), 355-368, 1987: clip each tile's histogram,
take its cumulative sum as the tile's curve, and interpolate between the nearest tiles' curves.

All of it is integer arithmetic, so that no compiler or processor can change a result:

- A pixel's *position* is its place in the counted range, from 0 to `bins << shift`. The high bits
  name its bin, and the low `shift` bits say how far it lies towards the next bin edge.
- A bin's *mass* is its share of the tile's counted pixels, in units of 1 / MASS.
- A tile's *table* is its curve at each bin edge, from 0 to 65535.
- Interpolation weights are in units of 1 / WEIGHT. Each mix is rounded back to 16 bits, so the
  next product stays within 32 bits, and vector instructions can take it.
"""

import math
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array

PADDING_POSITION = 65535
MASS = 1 << 30
WEIGHT = 1 << 12


class Grid(NamedTuple):
    """A plane of `rows` x `columns` pixels, cut into `down` x `across` tiles."""

    rows: int
    columns: int
    down: int
    across: int
    bins: int
    shift: int


def mass_limit(clip_limit: float, bins: int) -> int:
    """The highest mass of a bin whose slope is at most `clip_limit`."""
    return math.ceil(min(clip_limit / bins, 1) * MASS)


def tile_of(length: int, tiles: int) -> Array:
    """The tile that holds the centre of each pixel along one axis."""
    return (2 * np.arange(length) + 1) * tiles // (2 * length)


def neighbours(length: int, tiles: int) -> tuple[Array, Array, Array]:
    """For each pixel along one axis: the tile centres around it, and the second one's weight."""
    # Pixel i's centre lies (i + 1/2) * tiles / length - 1/2 tiles past the first tile's centre.
    offset = np.maximum((2 * np.arange(length) + 1) * tiles - length, 0)
    before, past = np.divmod(offset, 2 * length)
    return before, np.minimum(before + 1, tiles - 1), (past * WEIGHT + length) // (2 * length)


def neighbours_of(pixel: int, length: int, tiles: int) -> tuple[int, int]:
    """The tiles of `neighbours`, for one pixel."""
    before = max((2 * pixel + 1) * tiles - length, 0) // (2 * length)
    return before, min(before + 1, tiles - 1)


def tile_count(
    positions: Array, mask: Array | None, grid: Grid, first: int, end: int, counts: Array
) -> None:
    """Add a plane to `counts`, the histograms of tile rows `first` to `end`.

    Position 0 is left out, as the full-range formula leaves out the lowest value.
    """
    down = tile_of(grid.rows, grid.down)[:, None]
    tile = (down - first) * grid.across + tile_of(grid.columns, grid.across)
    bins = (positions.astype(np.int64) - 1) >> grid.shift
    counted = (bins >= 0) & (bins < grid.bins) & (down >= first) & (down < end)
    if mask is not None:
        counted &= mask
    added = np.bincount((tile * grid.bins + bins)[counted], minlength=counts.size)
    counts += added.reshape(counts.shape).astype(np.uint32)


def tile_tables(counts: Array, bins: int, limit: int, tables: Array) -> None:
    """Turn each histogram into a rising table from 0 to 65535, one entry per bin edge.

    A curve's slope in a bin is `bins * mass / MASS`, so `limit = clip_limit * MASS / bins`.
    Clipping leaves `kept`, and `MASS - kept` must be handed back. Pizer spreads it evenly, which
    lifts clipped bins over the limit again, and so has to iterate. We give each bin a part in
    proportion to its headroom, `limit - mass`, out of `bins * limit - kept` in all:

        new = mass + (limit - mass) * (MASS - kept) / (bins * limit - kept)
            = mass * share + step
        share = (bins * limit - MASS) / (bins * limit - kept)
        step = (MASS - kept * share) / bins

    One pass leaves no bin above the limit, and an empty tile gives a straight line.
    """
    wide = counts.reshape(-1, bins).astype(np.int64)
    # One pixel's mass, with 32 bits of fraction; a count times it stays within 2**62.
    unit = (MASS << 32) // np.maximum(wide.sum(axis=1, keepdims=True), 1)
    mass = np.minimum(wide * unit >> 32, limit)
    kept = mass.sum(axis=1, keepdims=True)
    # These two have 20 bits of fraction, and `step` takes up what rounding `share` loses.
    share = ((bins * limit - MASS) << 20) // np.maximum(bins * limit - kept, 1)
    step = ((MASS << 20) - kept * share) // bins
    below = ((mass * share + step).cumsum(axis=1) >> 20) * 65535 + MASS // 2
    # The last entry is repeated, so that the top position too has a next edge to read.
    tables.reshape(-1, bins + 2)[:] = np.c_[0 * kept, below, below[:, -1]] // MASS


def _mix(start: Array, end: Array, weight: Array | int, whole: int = WEIGHT) -> Array:
    mixed = start.astype(np.int64) * (whole - weight) + end.astype(np.int64) * weight
    return (mixed + whole // 2) // whole


def tile_blend(start: Array, end: Array, weight: int, out: Array) -> None:
    """The tables for a slice between two layers of 3D tiles."""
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
    """Map rows `first` to `end` through the four nearest tiles' tables, in place if wanted.

    `tables` holds just the tile rows that those rows lie between.
    """
    own = positions[first:end].astype(np.int64)
    bins, part = np.divmod(np.minimum(own, grid.bins << grid.shift), 1 << grid.shift)
    above, below, down_weight = (a[first:end, None] for a in neighbours(grid.rows, grid.down))
    left, right, across_weight = neighbours(grid.columns, grid.across)

    def corner(down: Array, across: Array) -> Array:
        """One tile's curve, read between two bin edges so that values in one bin stay apart."""
        entries = tables[down - above[0], across, bins], tables[down - above[0], across, bins + 1]
        return _mix(*entries, part, 1 << grid.shift)

    upper = _mix(corner(above, left), corner(above, right), across_weight)
    lower = _mix(corner(below, left), corner(below, right), across_weight)
    outputs = low + (_mix(upper, lower, down_weight) * span + 32767) // 65535
    out[first:end] = np.where(own == PADDING_POSITION, fill, outputs).astype(np.uint16)
