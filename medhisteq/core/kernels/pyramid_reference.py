"""The two steps of an image pyramid, on planes of float32 (Burt and Adelson, 1983).

Both smooth with the binomial filter 1 4 6 4 1, and repeat the pixels at the border. An axis along
which both planes have the same length is left as it is.
"""

import numpy as np

from medhisteq.core.array_type import Array


def pyramid_reduce(fine: Array, coarse: Array) -> None:
    """Smooth, and keep every second row and column."""
    coarse[...] = _halved(_halved(fine, len(coarse)).T, coarse.shape[1]).T


def pyramid_expand(coarse: Array, rows: int, first_row: int, part: Array) -> None:
    """Interpolate to a plane of `rows` rows. `part` takes those from `first_row` on."""
    tall = _doubled(coarse, rows, np.arange(first_row, first_row + len(part)))
    part[...] = _doubled(tall.T, part.shape[1], np.arange(part.shape[1])).T


def smoothed(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    """The filter's value at the middle one of five neighbours."""
    return (a + e + 4 * (b + d) + 6 * c) * np.float32(1 / 16)


def interpolated(before: Array, own: Array, after: Array, is_odd: bool) -> Array:
    """An even sample lies on `own`, and an odd one halfway to the next."""
    if is_odd:
        return (own + after) * np.float32(1 / 2)
    return (before + after + 6 * own) * np.float32(1 / 8)


def _halved(rows: Array, length: int) -> Array:
    if length == len(rows):
        return rows
    return smoothed(*(rows.take(2 * np.arange(length) + i, 0, mode="clip") for i in range(-2, 3)))


def _doubled(rows: Array, length: int, wanted: Array) -> Array:
    if length == len(rows):
        return rows[wanted]
    before, own, after = (rows.take(wanted // 2 + i, 0, mode="clip") for i in range(-1, 2))
    odd, even = (interpolated(before, own, after, is_odd) for is_odd in (True, False))
    return np.where(wanted[:, None] % 2, odd, even)
