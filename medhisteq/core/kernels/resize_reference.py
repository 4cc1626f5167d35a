"""Resizing by area averaging, in NumPy. resize.c gives the same bits.

To turn n pixels into m, cut the line into n * m equal parts. An old pixel then covers m of them
and a new one n, so every overlap is a whole number. A new pixel's weighted sum is the difference
of the running sum at its two edges. Both axes together give the mean times rows * columns, which
is divided once, with halves rounded up.
"""

import numpy as np

from medhisteq.core.array_type import Array

LONGEST_SIDE = 65535  # so that a column's weighted sum fits 32 bits


def resize_area(
    pixels: Array,
    item_size: int,
    stride: int,
    box: tuple[int, int, int, int],
    shape: tuple[int, int],
    flip: int,
    out: Array,
) -> None:
    """Average `box` (top, left, rows, columns) of a plane of unsigned bytes or words into words."""
    top, left, rows, columns = box
    inside = pixels.reshape(-1, stride)[top : top + rows, left : left + columns] ^ flip
    sums, area = area_sums(inside, shape, np.int64), rows * columns
    out[...] = (sums + area // 2) // area ^ flip


def area_sums(plane: Array, shape: tuple[int, int], dtype: type) -> Array:
    """The mean over each new pixel, times the size of `plane`."""
    return _sums_down(_sums_down(plane, shape[0], dtype).T, shape[1], dtype).T


def _sums_down(plane: Array, height: int, dtype: type) -> Array:
    row, part = np.divmod(np.arange(height + 1) * len(plane), height)
    before: Array = np.zeros((len(plane) + 1, plane.shape[1]), dtype)
    np.cumsum(plane, axis=0, dtype=dtype, out=before[1:])
    begun = plane.take(row, axis=0, mode="clip") * part[:, None]
    return np.diff(before[row], axis=0) * height + np.diff(begun, axis=0)
