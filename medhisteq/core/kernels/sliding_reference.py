"""The definition of the sliding-window CLAHE kernel, in NumPy. sliding.c gives the same bits.

Each pixel is mapped by the clipped histogram of the rectangle around it, cut at the border.
Positions, masses and the way that clipped counts are handed back are those of
clahe_reference.py, except that a curve is worked out at one position only, the pixel's own.
"""

from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.clahe_reference import MASS


class Neighbourhood(NamedTuple):
    """A plane of `rows` x `columns` pixels, and how far the window reaches from its centre."""

    rows: int
    columns: int
    down: int
    across: int
    bins: int
    shift: int


def sliding_map(
    counted: Array,
    positions: Array,
    window: Neighbourhood,
    first: int,
    end: int,
    limit: int,
    low: int,
    span: int,
    out: Array,
) -> None:
    """Map columns `first` to `end`. Where the window holds no counted pixel, `out` stays.

    `counted` has each pixel's bin, or `bins` if it is not counted. `limit` is a bin's highest
    mass; 0 means none, and then the output is the share of pixels in or below the pixel's bin.
    """
    bins, width = window.bins, end - first
    offsets = np.arange(-window.across, window.across + 1)
    columns = np.arange(first, end)[:, None] + offsets
    inside = (columns >= 0) & (columns < window.columns)
    lanes, columns = np.nonzero(inside)[0], columns[inside]
    # One histogram for each column, which all slide down together.
    histograms = np.zeros((width, bins + 1), np.int64)

    def change(row: int, by: int) -> None:
        if 0 <= row < window.rows:
            np.add.at(histograms, (lanes, counted[row, columns]), by)

    for row in range(min(window.down, window.rows)):
        change(row, 1)
    for row in range(window.rows):
        change(row + window.down, 1)
        change(row - window.down - 1, -1)
        own = np.minimum(positions[row, first:end].astype(np.int64), bins << window.shift)
        counts = histograms[:, :bins]
        pixels = counts.sum(axis=1)
        some = np.maximum(pixels, 1)
        if limit:
            shares = _clipped_share(counts, some, own, window.shift, limit)
            outputs = (shares * span + MASS // 2) // MASS
        else:
            below = np.where(np.arange(bins) < own[:, None], counts, 0).sum(axis=1)
            outputs = (2 * below * span + some) // (2 * some)
        np.copyto(out[row, first:end], low + outputs, "unsafe", pixels > 0)


def _clipped_share(counts: Array, pixels: Array, own: Array, shift: int, limit: int) -> Array:
    """The curve at each position, as a mass."""
    lanes, bins = counts.shape
    # In pixels times MASS, since a bin's limit is seldom a whole number of pixels.
    clipped = np.minimum(counts * MASS, (pixels * limit)[:, None])
    whole, part = np.divmod(own, 1 << shift)
    below = np.where(np.arange(bins) < whole[:, None], clipped, 0).sum(axis=1)
    below += (clipped[np.arange(lanes), np.minimum(whole, bins - 1)] >> shift) * part
    kept = clipped.sum(axis=1) // pixels
    share = ((bins * limit - MASS) << 20) // np.maximum(bins * limit - kept, 1)
    step = ((MASS << 20) - kept * share) // (bins << shift)
    return (below // pixels * share + step * own) >> 20
