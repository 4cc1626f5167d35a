"""The kernels of `--flatten`. Sums run from first to last, so that every machine rounds alike."""

from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array

_POWERS = 3  # A quadratic fit needs the values times 1, x and x².
# The column's power in each term of a linear and of a quadratic surface. The terms are ordered
# by the powers of slice, row and column.
_COLUMN_POWERS = {4: (0, 1, 0, 0), 10: (0, 1, 2, 0, 1, 0, 0, 1, 0, 0)}


class Lit(NamedTuple):
    """A plane's rescale, its padding, and the range of modality values to be flattened."""

    slope: float
    intercept: float
    first_padding: float  # stored values; there is none if the first is the greater
    last_padding: float
    low: float
    high: float

    def values(self, pixels: Array) -> Array:
        stored = pixels.astype(np.float64)
        padding = (stored >= self.first_padding) & (stored <= self.last_padding)
        return np.where(padding, np.nan, stored * self.slope + self.intercept)


def row_moments(pixels: Array, mask: Array | None, lit: Lit, powers: Array, out: Array) -> None:
    """Sum each power of the column over a row's counted pixels: alone, and times the values."""
    values = lit.values(pixels)
    counted = np.isfinite(values) & (values >= lit.low) & (values <= lit.high)
    if mask is not None:
        counted &= mask
    factors = np.stack([counted, np.where(counted, values, 0)])
    for index, power in enumerate(powers.T):
        out[..., index] = (factors * power).cumsum(-1)[..., -1]
    out[1, :, _POWERS:] = 0


def subtract_surface(
    pixels: Array, lit: Lit, by_row: Array, by_column: Array, step: float, out: Array
) -> None:
    """Subtract the sum of the terms, rounded to a multiple of `step` unless that is 0.

    A term is its factor in `by_row` times a power in `by_column`: 1, x or x².
    """
    values = lit.values(pixels)
    powers = (by_column[power] for power in _COLUMN_POWERS[by_row.shape[1]])
    excess = sum(map(np.outer, by_row.T, powers), np.zeros(pixels.shape))
    corrected = values - (np.rint(excess / step) * step if step else excess)
    out[...] = np.where((values < lit.low) | (values > lit.high), values, corrected)
