"""The curves that flatten a histogram, freely or under a clip limit."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve, rounded_curve
from medhisteq.core.kernels.formulas import equalized_values


def equalizing_curve(histogram: ValueCounts, low: int, high: int, formula: str) -> Curve:
    return Curve(
        histogram.values, low + equalized_values(histogram.counts, high - low, formula), low, high
    )


def clipped_curve(
    histogram: ValueCounts, low: int, high: int, clip_limit: float, thinned: bool = False
) -> Curve:
    """Equalize, but nowhere steeper than `clip_limit` times a linear stretch."""
    axis = ValueAxis.of(histogram)
    widths = np.diff(axis.coordinates).astype(np.float64)
    inner = slice(axis.inliers.start, axis.inliers.stop - 1)
    # Outliers are stretched linearly, so that their number moves nothing.
    mass = widths / widths.sum()
    share = mass[inner].sum() if any(axis.outliers) else 1
    mass[inner] = share * _clipped(histogram.counts[1:][inner], widths[inner], clip_limit)
    outputs = np.r_[0, mass.cumsum()] * (high - low) + low
    if not thinned:
        return rounded_curve(histogram, outputs, low, high)
    # A thinned bin in a sparse tail spans many outputs. Each gets a step of its own.
    starts = np.interp(np.arange(low, high) + 0.5, outputs, histogram.values)
    values = np.unique(np.r_[histogram.values[0], starts, histogram.values[-1]])
    return Curve(values, low + starts.searchsorted(values, "right"), low, high)


def _clipped(counts: Array, widths: Array, clip_limit: float) -> Array:
    """Each bin's share of the output. What is clipped goes to the bins by their room."""
    limits = min(clip_limit, 1e30) * (widths / widths.sum())
    mass: Array = np.minimum(counts / counts.sum(), limits)
    room = limits - mass
    if room.sum() > 0:
        mass += max(1 - mass.sum(), 0) * room / room.sum()
    return mass
