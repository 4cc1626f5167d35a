"""The convex hull of a binary plane."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.masks.bitmap import Bitmap


def convex_hull(mask: Bitmap) -> Bitmap:
    """As scikit-image's `convex_hull_image`, but from the rows' ends, which is far quicker."""
    runs = mask.runs()
    rows, first, counts = np.unique(runs[:, 0], return_index=True, return_counts=True)
    left, right = np.ones(mask.shape[0], np.int32), np.zeros(mask.shape[0], np.int32)
    covered = slice(rows[0], rows[-1] + 1)
    left[covered] = _convex_side(rows, runs[first, 1])
    right[covered] = -_convex_side(rows, 1 - runs[first + counts - 1, 2])
    columns = np.arange(mask.columns, dtype=np.int32)
    return Bitmap.of((columns >= left[:, None]) & (columns <= right[:, None]))


def _convex_side(rows: Array, columns: Array) -> Array:
    """Each row's first column in the hull of the midpoints of these pixels' sides."""
    # In half pixels, so that the midpoints are whole.
    lowest = np.full(2 * (rows[-1] - rows[0]) + 3, np.inf)
    for down, across in ((0, 0), (1, -1), (2, 0)):
        np.minimum.at(lowest, 2 * (rows - rows[0]) + down, 2.0 * columns + across)
    heights = np.flatnonzero(np.isfinite(lowest))
    while True:  # drop the points on or behind the line between their neighbours
        rise, run = np.diff(lowest[heights]), np.diff(heights)
        convex = rise[:-1] * run[1:] < rise[1:] * run[:-1]
        if convex.all():
            break
        heights = np.concatenate([heights[:1], heights[1:-1][convex], heights[-1:]])
    side = np.interp(np.arange(1, len(lowest), 2), heights, lowest[heights])
    return np.ceil(side / 2 - 1e-9).astype(np.int32)
