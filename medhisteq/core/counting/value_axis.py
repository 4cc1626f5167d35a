"""A value axis on which outliers lie close to the other values, so that they set no range.

Outliers are hot pixels, faulty detector lines, burned-in text and undeclared padding.
`far_values.py` finds them by degrees, and the picture's ends move inwards by those degrees.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.far_values import cut_degrees
from medhisteq.core.counting.value_counts import ValueCounts

_FEWEST_VALUES, _FEWEST_PIXELS = 16, 256  # with less, any value may stand alone
_CLOSED_GAP, _ALL_CLOSED_GAPS = 1 / 1024, 1 / 64  # shares of the picture's range


@dataclass(frozen=True, eq=False)
class ValueAxis:
    """A rising map from values to coordinates. Within `bounds`, a value is its own coordinate."""

    values: Array  # those of the histogram
    coordinates: Array
    weights: Array  # how much each value counts: 1 for an inlier, 0 for a clear outlier
    inliers: slice  # of those three
    # The picture's range, left open at an end without outliers. It ends in a partly closed gap.
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @staticmethod
    def of(histogram: ValueCounts) -> "ValueAxis":
        if (axis := _axes.get(histogram)) is None:
            axis = _axes[histogram] = ValueAxis._found_in(histogram)
        return axis

    @classmethod
    def _found_in(cls, histogram: ValueCounts) -> Self:
        values, weights = histogram.values, np.ones(len(histogram))
        if len(values) < _FEWEST_VALUES or histogram.total < _FEWEST_PIXELS:
            return cls(values, values, weights, slice(0, len(values)))
        floats = values.astype(np.float64, copy=False)
        with np.errstate(all="ignore"):  # distances may overflow
            bottom, top = _both_ends(floats, histogram.counts)
            below, above = len(bottom.weights), len(top.weights)
            inliers = slice(below, len(values) - above)
            if not (below or above) or inliers.stop - below < 2:
                return cls(values, values, weights, slice(0, len(values)))
            coordinates = _closed(floats, -bottom.value, top.value)
        weights[:below], weights[inliers.stop :] = bottom.weights[::-1], top.weights
        bounds = -bottom.value if below else -np.inf, top.value if above else np.inf
        return cls(floats, coordinates, weights, inliers, bounds)

    @property
    def outliers(self) -> tuple[int, int]:
        """How many distinct values are outliers to any degree, below the inliers and above."""
        return self.inliers.start, len(self.values) - self.inliers.stop

    @property
    def ends(self) -> tuple[float, float]:
        """`bounds`, with the lowest or highest value at an open end."""
        low, high = self.bounds
        return max(low, float(self.values[0])), min(high, float(self.values[-1]))

    @property
    def has_partial_outliers(self) -> bool:
        return np.count_nonzero(self.weights) > self.inliers.stop - self.inliers.start

    def weights_of(self, values: Array) -> Array:
        """The weights of any values. One that was not counted has that of the next one outwards."""
        if not any(self.outliers):
            return np.ones(values.shape)
        below = self.values.searchsorted(values, "right") - 1
        above = self.values.searchsorted(values)
        return np.minimum(*(self.weights.take(index, mode="clip") for index in (below, above)))

    def __call__(self, values: Array) -> Array:
        """The coordinates of any values. Beyond outliers they stay at the axis's end."""
        if not any(self.outliers):
            return values
        coordinates = values.astype(np.float64)
        low, high = self.bounds
        outside = (coordinates < low) | (coordinates > high)
        places = self.values.searchsorted(self.ends)
        coordinates[outside] = np.interp(
            coordinates[outside],
            np.insert(self.values, places, self.ends),
            np.insert(self.coordinates, places, self.ends),
        )
        return coordinates


# A method and its warnings both ask for a histogram's axis.
_axes: WeakKeyDictionary[ValueCounts, ValueAxis] = WeakKeyDictionary()


class _End(NamedTuple):
    value: float  # at which the picture ends
    weights: Array  # of the outliers, from the innermost outwards


def _both_ends(values: Array, counts: Array) -> tuple[_End, _End]:
    """The bottom, as the top of the negated values, and the top.

    Each end is judged by the range up to the other, so they take turns. The first turn goes by
    the middle third of the values, or outliers at both ends could hide each other.
    """
    mirrored = -values[::-1], counts[::-1]
    low, high = values[len(values) // 3], values[2 * len(values) // 3]
    start = max(values[0], low - 1.5 * (high - low))
    top = _top(values, counts, start)
    bottom = _top(*mirrored, -top.value)
    if -bottom.value != start and (len(top.weights) or len(bottom.weights)):
        top = _top(values, counts, -bottom.value)
        bottom = _top(*mirrored, -top.value)
    return bottom, top


def _top(values: Array, counts: Array, bottom: float) -> _End:
    degrees = cut_degrees(values, counts, bottom)
    if degrees is None:
        return _End(float(values[-1]), np.empty(0))
    first = degrees.nonzero()[0][0]
    closed, end = np.maximum.accumulate(np.r_[degrees[first:], 1]), values[first]
    if closed[0] < 1:
        # The picture's contrast is the inverse of its range, and follows the degrees evenly.
        contrast = (np.diff(closed, prepend=0) / (values[first:] - bottom)).sum()
        end = np.clip(bottom + 1 / contrast, end, values[-1])
    return _End(float(end), 1 - closed[:-1])


def _closed(values: Array, low: float, high: float) -> Array:
    """The values, with every gap outside `low` to `high` made narrow."""
    below, above = values[values < low][::-1], values[values > high]
    outside = max(len(below) + len(above), 1)
    widest = (high - low) * min(_CLOSED_GAP, _ALL_CLOSED_GAPS / outside)
    return np.concatenate(
        [
            low - np.minimum(-np.diff(below, prepend=low), widest).cumsum()[::-1],
            values[len(below) : len(values) - len(above)],
            high + np.minimum(np.diff(above, prepend=high), widest).cumsum(),
        ]
    )
