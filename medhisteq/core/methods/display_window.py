"""The linear window that comes closest to a curve, for viewers that ignore VOI LUTs."""

import numpy as np

from medhisteq.core.array_type import Array

_BINS, _CUTS = 128, 48


def closest_window(values: Array, shades: Array, counts: Array) -> tuple[float, float]:
    """Window Center and Width with about the least squared error over the pixels.

    `values` rise, `shades` run from 0 to 1, and `counts` are the pixels of each value. A window is
    a line that is clipped at both ends. So a line is fitted to each run of values that might lie
    inside it, and the one that does best on all values is taken.
    """
    low, high = float(values[0]), float(values[-1])
    x, y, weights = _binned(values - low, shades, counts / counts.sum())
    sums = np.pad(np.cumsum(weights * [x**0, x, y, x * x, x * y], axis=1), ((0, 0), (1, 0)))
    cuts = np.unique(np.linspace(0, len(x), _CUTS).round().astype(int))
    starts, stops = np.nonzero(cuts[None] - cuts[:, None] > 1)
    n, sx, sy, sxx, sxy = sums[:, cuts[stops]] - sums[:, cuts[starts]]
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = (n * sxy - sx * sy) / (n * sxx - sx * sx)
    if (rising := np.isfinite(slopes) & (slopes > 1e-9)).any():
        slopes = slopes[rising]
        offsets = (sy[rising] - slopes * sx[rising]) / n[rising]
        errors = ((slopes[:, None] * x + offsets[:, None]).clip(0, 1) - y) ** 2 * weights
        best = errors.sum(axis=1).argmin()
        low -= float(offsets[best] / slopes[best])
        high = low + float(1 / slopes[best])
    # The standard's window runs from c - w/2 to c + w/2 - 1 (PS3.3 C.11.2.1.2.1).
    return round((low + high + 1) / 2, 1), round(high - low + 1, 1)


def _binned(values: Array, shades: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Means over bins that hold neither many of the pixels nor many of the values."""
    steps = np.arange(_BINS) / _BINS
    by_pixels = np.searchsorted(np.cumsum(weights), steps)
    starts = np.union1d(by_pixels, (steps * len(values)).astype(int))
    total, x, y = np.add.reduceat([weights, weights * values, weights * shades], starts, axis=1)
    return x / total, y / total, total
