"""The definition of the sliding-window CLAHE kernel, in NumPy. sliding.c gives the same bits.

Each pixel is mapped by the clipped histogram of the rectangle around it, cut at the border.
Positions, masses and the way that clipped counts are handed back are those of
clahe_reference.py, except that a curve is worked out at one position only, the pixel's own.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
    own = np.minimum(positions[:, first:end], window.bins << window.shift).astype(np.int64)
    if limit:
        shares, pixels = np.zeros((2, *own.shape), np.int64)
        for row, counts in enumerate(_histograms(counted, window, first, end)):
            pixels[row] = counts.sum(axis=1)
            some = np.maximum(pixels[row], 1)
            shares[row] = _clipped_share(counts, some, own[row], window.shift, limit)
        outputs = (shares * span + MASS // 2) // MASS
    else:
        below, pixels = _ranks(counted, own, window, first)
        outputs = (2 * below * span + pixels) // np.maximum(2 * pixels, 1)
    np.copyto(out[:, first:end], low + outputs, "unsafe", pixels > 0)


def _ranks(counted: Array, own: Array, window: Neighbourhood, first: int) -> tuple[Array, Array]:
    """How many of each window's counted pixels lie below `own`, and how many there are."""
    reach = ((window.down,), (window.across,))
    around = sliding_window_view(np.pad(counted, reach, constant_values=window.bins), own.shape)
    below, pixels = np.zeros((2, *own.shape), np.int64)
    for shifted in chain.from_iterable(around[:, first : first + 2 * window.across + 1]):
        below += shifted < own
        pixels += shifted < window.bins
    return below, pixels


def _histograms(counted: Array, window: Neighbourhood, first: int, end: int) -> Iterator[Array]:
    """For each row, its pixels' histograms. There is one for each column, and they slide down."""
    columns = np.arange(first, end)[:, None] + np.arange(-window.across, window.across + 1)
    inside = (columns >= 0) & (columns < window.columns)
    lanes, columns = np.nonzero(inside)[0], columns[inside]
    histograms = np.zeros((end - first, window.bins + 1), np.int64)
    for row in range(-window.down, window.rows):
        for line, change in ((row + window.down, 1), (row - window.down - 1, -1)):
            if 0 <= line < window.rows:
                np.add.at(histograms, (lanes, counted[line, columns]), change)
        if row >= 0:
            yield histograms[:, :-1]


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
