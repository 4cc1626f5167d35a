"""A value axis on which outliers lie close to the other values, so that they set no range.

Outliers are few pixels or few values, at either end, beyond a wide and nearly empty gap:
hot pixels, undeclared padding, burned-in markers. Gaps between tissues are left as they are.
"""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.far_values import picture_ends
from medhisteq.core.counting.value_counts import ValueCounts

_FEWEST_VALUES, _FEWEST_PIXELS = 16, 256  # with less, any value may stand alone
_OUTLYING_VALUES, _OUTLYING_PIXELS = 3, 0.02  # the most at each end
# These are shares of the inliers' range.
_WIDE_GAP = 3 / 8  # the sparse tails of clean slices reach a third
_GAP_BEFORE_FLAT = 1 / 20  # many equal pixels are no such tail
_SPARSE_GAP, _LONGEST_TAIL = 1 / 50, 4
_CLOSED_GAP, _ALL_CLOSED_GAPS = 1 / 1024, 1 / 64

_MARKER_PIXELS = 0.05  # a larger flat region is a background
_AIR = -1024  # a background lies no lower


@dataclass(frozen=True, eq=False)
class ValueAxis:
    """A rising map from values to coordinates. Inliers are their own coordinates."""

    values: Array  # those of the histogram
    coordinates: Array
    inliers: slice  # of both

    @staticmethod
    def of(histogram: ValueCounts) -> "ValueAxis":
        if (axis := _axes.get(histogram)) is None:
            axis = _axes[histogram] = ValueAxis._found_in(histogram)
        return axis

    @classmethod
    def _found_in(cls, histogram: ValueCounts) -> Self:
        values, count = histogram.values, len(histogram)
        if count < _FEWEST_VALUES or histogram.total < _FEWEST_PIXELS:
            return cls(values, values, slice(0, count))
        floats = values.astype(np.float64, copy=False)
        with np.errstate(over="ignore"):
            gaps = floats[1:] - floats[:-1]
            first, last = _inliers(floats, gaps, histogram.counts)
            # Strays can hide lettering, and its solid value can be taken for a stray.
            for start, stop in {(0, count), (first, last + 1)}:
                low, high = picture_ends(floats[start:stop], histogram.counts[start:stop])
                first, last = max(first, start + low), min(last, start + high)
        outliers = first + count - 1 - last
        if not outliers:
            return cls(values, values, slice(0, count))
        widest = (floats[last] - floats[first]) * min(_CLOSED_GAP, _ALL_CLOSED_GAPS / outliers)
        below = floats[first] - np.minimum(gaps[:first], widest)[::-1].cumsum()[::-1]
        above = floats[last] + np.minimum(gaps[last:], widest).cumsum()
        inliers = slice(first, last + 1)
        return cls(floats, np.concatenate([below, floats[inliers], above]), inliers)

    @property
    def outliers(self) -> tuple[int, int]:
        """How many distinct values lie below the inliers, and how many above."""
        return self.inliers.start, len(self.values) - self.inliers.stop

    @property
    def bounds(self) -> tuple[float, float]:
        """The inliers' range, left open at an end that has no outliers."""
        (below, above), inliers = self.outliers, self.values[self.inliers]
        return float(inliers[0]) if below else -np.inf, float(inliers[-1]) if above else np.inf

    def __call__(self, values: Array) -> Array:
        """The coordinates of any values. Beyond outliers they stay at the axis's end."""
        if not any(self.outliers):
            return values
        low, high = self.bounds
        coordinates = values.astype(np.float64)
        outside = (coordinates < low) | (coordinates > high)
        coordinates[outside] = np.interp(coordinates[outside], self.values, self.coordinates)
        return coordinates


# A method and its warnings both ask for a histogram's axis.
_axes: WeakKeyDictionary[ValueCounts, ValueAxis] = WeakKeyDictionary()


def is_undeclared_padding(histogram: ValueCounts) -> Array:
    """For each value, whether it is an outlier that lies below even air."""
    return histogram.values < min(ValueAxis.of(histogram).bounds[0], _AIR)


def _inliers(values: Array, gaps: Array, counts: Array) -> tuple[int, int]:
    """The first and last index: grow from the middle for as long as no gap is wide."""
    end = len(values) - 1
    third = values[2 * len(values) // 3] - values[len(values) // 3]  # the middle is no narrower
    if gaps[gaps.argmax()] < max(third * _SPARSE_GAP, min(3 * gaps[gaps.argmin()], third / 4)):
        return 0, end  # no gap is wide by any of the measures below
    first, last = _middle(counts)
    if values[last] == values[first]:  # 64-bit integers, blurred as floats
        return 0, end
    step = gaps[first:last].min() / (values[last] - values[first])
    dense = _grown(values, gaps, (first, last), min(max(_SPARSE_GAP, 4 * step), _WIDE_GAP))
    first, last = _grown(values, gaps, dense, _WIDE_GAP)
    # Scattered hot pixels bridge each other's gaps, but reach further than a scan's own tail.
    reach = (values[dense[1]] - values[dense[0]]) * _LONGEST_TAIL
    if values[dense[0]] - values[first] > reach:
        first = dense[0]
    if values[last] - values[dense[1]] > reach:
        last = dense[1]

    def is_marker_or_padding(index: int, gap: float) -> bool:
        return bool(
            gap > (values[last] - values[first] - gap) * _GAP_BEFORE_FLAT
            and gap > 8 * np.median(gaps)
            and counts[index] >= 16 * counts.min()
            and (counts[index] < _MARKER_PIXELS * counts.sum() or values[index] < _AIR)
        )

    return (
        first + is_marker_or_padding(first, gaps[first]),
        last - is_marker_or_padding(last, gaps[last - 1]),
    )


def _grown(values: Array, gaps: Array, ends: tuple[int, int], share: float) -> tuple[int, int]:
    """Move both indices outwards, over every gap of up to `share` of the range between them."""
    while True:
        first, last = ends
        wide = (values[last] - values[first]) * share
        below, above = (gaps[:first] > wide).nonzero()[0], (gaps[last:] > wide).nonzero()[0]
        ends = (
            int(below[-1]) + 1 if len(below) else 0,
            last + int(above[0]) if len(above) else len(gaps),
        )
        if ends in ((first, last), (0, len(gaps))):
            return ends


def _middle(counts: Array) -> tuple[int, int]:
    """Indices between which nothing is an outlier: most pixels, and a third of the values."""
    below = counts[_OUTLYING_VALUES:-_OUTLYING_VALUES].cumsum()
    tail = int(_OUTLYING_PIXELS * below[-1])
    first, last = below.searchsorted([tail + 1, below[-1] - tail]) + _OUTLYING_VALUES
    return min(int(first), len(counts) // 3), max(int(last), 2 * len(counts) // 3)
