"""The kernels of `--flatten`. Sums run from first to last, so that every machine rounds alike."""

from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array

_POWERS = 3  # that the values need: a quadratic's


class Lit(NamedTuple):
    """A plane's rescale, and the modality values that the lighting has touched."""

    slope: float
    intercept: float
    low: float
    high: float


def row_moments(pixels: Array, mask: Array | None, lit: Lit, powers: Array, out: Array) -> None:
    """For each row and each of the columns' powers: its sum, then its sum times the values."""
    values = pixels.astype(np.float64) * lit.slope + lit.intercept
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
    """The values less the matrix product of `by_row` and `by_column`, in whole steps if any."""
    values = pixels.astype(np.float64) * lit.slope + lit.intercept
    excess = sum(map(np.outer, by_row.T, by_column), np.zeros(pixels.shape))
    corrected = values - (np.rint(excess / step) * step if step else excess)
    out[...] = np.where((values < lit.low) | (values > lit.high), values, corrected)
