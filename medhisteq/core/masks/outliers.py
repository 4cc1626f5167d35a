"""Keep values far from the anatomy from setting the automatic mask's thresholds."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts

_HARMLESS = 0.001  # of the pixels; the thresholds' own percentiles pass over so few
_SMOOTH = 0.5  # neighbours' mean difference, over the mean deviation; 1.4 in white noise


def near_bounds(histogram: ValueCounts) -> tuple[float, float]:
    """The inliers' range, left open unless many outliers lie further off than it is wide."""
    if not len(histogram):
        return -np.inf, np.inf
    axis = ValueAxis.of(histogram)
    values, (low, high) = axis.values, axis.ends
    below, above = (
        histogram.counts[far].sum() > _HARMLESS * histogram.total
        for far in (values < low - (high - low), values > high + (high - low))
    )
    return low if below else -np.inf, high if above else np.inf


def shows_anatomy(plane: Array, bounds: tuple[float, float]) -> bool:
    """Whether the values within `bounds` are more than noise. If not, the rest is the body."""
    inside = (plane >= bounds[0]) & (plane <= bounds[1])
    pairs = inside[:, 1:] & inside[:, :-1]
    if not pairs.any():
        return False
    left, right = plane[:, :-1][pairs].astype(float), plane[:, 1:][pairs].astype(float)
    return bool(np.abs(left - right).mean() < _SMOOTH * np.abs(left - left.mean()).mean())
