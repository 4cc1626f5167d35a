"""The curves that flatten a histogram, freely or under a clip limit."""

import numpy as np

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve, rounded_curve
from medhisteq.core.kernels.formulas import equalized_values


def equalizing_curve(histogram: ValueCounts, low: int, high: int, formula: str) -> Curve:
    return Curve(
        histogram.values, low + equalized_values(histogram.counts, high - low, formula), low, high
    )


def clipped_curve(histogram: ValueCounts, low: int, high: int, clip_limit: float) -> Curve:
    """Equalize, but nowhere steeper than `clip_limit` times a linear stretch."""
    widths = np.diff(histogram.values).astype(np.float64)
    limits = min(clip_limit, 1e30) * (widths / widths.sum())
    mass = np.minimum(histogram.counts[1:] / histogram.counts[1:].sum(), limits)
    room = limits - mass
    if room.sum() > 0:
        mass += max(1 - mass.sum(), 0) * room / room.sum()
    return rounded_curve(histogram, np.r_[0, mass.cumsum()] * (high - low) + low, low, high)
