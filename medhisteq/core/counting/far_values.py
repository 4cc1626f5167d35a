"""The outlier rule: how far the values at the top of a histogram stand apart from the picture.

Each gap between neighbouring values is a possible cut, with the picture below and outliers above.
A cut holds to a degree from 0 to 1. Every test is a ramp, "and" is the smaller of two degrees, and
"or" the greater. Distances are shares of the range below the cut, so an offset changes nothing.
"""

from functools import cached_property, reduce

import numpy as np

from medhisteq.core.array_type import Array

# The distances at which closing begins. It is complete at `_FULLY_CLOSED` times as much.
_GAP, _GAP_TO_FLAT = 3 / 8, 1 / 12  # the sparse tails of clean slices leave gaps of up to a third
_STRETCH, _STRETCH_TO_FLAT = 3, 5 / 3  # metal in CT reaches 2.4, or 1.6 if it is saturated
_FULLY_CLOSED = 4 / 3

# Ramps, from where a test fails to where it holds.
_FEW = (0.04, 0.02)  # of the values, or of the pixels within one range
_FEW_IN_ALL = (0.1, 0.08)  # of the pixels, however thinly they are spread
_NEARLY_EMPTY = (1 / 25, 1 / 100)  # of the picture's density
_NO_DENSER = (3, 1)  # times the density of the whole stretch
_APART = (1 / 32, 1 / 10)  # the gap before scattered values
_EVEN = (0.3, 0.4)  # the pixels' mean place in a stretch; a scan's own tail thins out
_MOSTLY = (0.6, 0.9)  # of a marker's pixels at one value, and of the way to it empty
_SOLID = (1 / 100, 0)  # of a stretch, holding its top pixels; the others are soft edges
BACKGROUND = (3 / 16, 1 / 8)  # of the range, holding the outer fifth of the pixels

_NEAR = 1 / 32  # of the range, over which the density above a cut is taken
_MEAN_GAPS = 8  # among coarse levels, a shorter distance is empty anyway
_FLAT_PIXELS = 16  # fewer may share a value by chance
_NOISE_VALUES = 128  # so few may be only the noise around a small object


def cut_degrees(values: Array, counts: Array, bottom: float) -> Array | None:
    """The degree of the cut after each value but the last, or None if all are 0.

    The picture begins at `bottom`.
    """
    tail = _Tail(values, counts, bottom)
    gaps, stretches = tail.before_wide_gaps(), tail.before_long_stretches()
    if not len(gaps) and not len(stretches):
        return None
    degrees = np.zeros(len(values) - 1)
    for cuts, is_far in ((gaps, tail.is_gap), (stretches, tail.is_stretch)):
        if len(cuts) and (far := is_far(cuts)).any():
            degrees[cuts] = _any(degrees[cuts], _all(far, tail.is_minor(cuts)))
    return degrees if degrees.any() else None


class _Tail:
    """The tests. Each takes `cuts`, the indices of the values below them, and gives degrees."""

    def __init__(self, values: Array, counts: Array, bottom: float) -> None:
        self.heights, self.counts = np.maximum(values - bottom, 0), counts
        self.gaps, self.below = self.heights[1:] - self.heights[:-1], counts.cumsum()
        self.total = int(self.below[-1])
        # No cut before `first` is minor, and none before `bulk` has few pixels above it.
        flat = int(self.heights.searchsorted(0, "right"))
        self.first = max(flat, min(len(values) // 2, _NOISE_VALUES))
        self.bulk = int(self.below.searchsorted(int((1 - _FEW_IN_ALL[0]) * self.total)))

    def before_wide_gaps(self) -> Array:
        """The cuts that `is_gap` might hold for. Most clean slices have none, which saves time."""
        own = slice(self.first, len(self.gaps))
        cuts = self.first + (self.gaps[own] > _GAP_TO_FLAT * self.heights[own]).nonzero()[0]
        if not len(cuts):
            return cuts
        is_wide = self.gaps[cuts] > _GAP * self.heights[cuts]
        return np.asarray(cuts[is_wide | (self.above(cuts) > _FLAT_PIXELS)])

    def before_long_stretches(self) -> Array:
        """The same for `is_stretch`."""
        start = max(self.first, self.bulk)
        stop = self.heights.searchsorted(self.heights[-1] / (1 + _STRETCH_TO_FLAT))
        if start >= stop:
            return np.arange(0)
        cuts = np.arange(start, stop)
        return np.asarray(cuts[self.is_nearly_empty(cuts) > 0])

    def is_gap(self, cuts: Array) -> Array:
        """A wide gap, or a narrower one before a flat marker or padding."""
        gap = self.gaps[cuts] / self.heights[cuts]
        most = np.maximum.accumulate(self.counts[::-1])[::-1][cuts + 1]
        is_flat = _all(_many(most), ramp(most / self.above(cuts), *_MOSTLY))
        if not is_flat.any():
            return _wide(gap, _GAP)
        # Many equal pixels are the picture's background, unless it has one without them.
        inner = self.heights[self.below.searchsorted(self.below[cuts] * 4 // 5)]
        has_background = ramp(1 - inner / self.heights[cuts], *BACKGROUND)
        is_marker_or_padding = _all(
            is_flat,
            ramp(self.gaps[cuts] / (self.quantile(cuts, 0.5) - self.heights[cuts]), *_MOSTLY),
            _wide(gap, _GAP_TO_FLAT),
            _wide(gap * cuts, _MEAN_GAPS),
            _any(self.has_few_pixels(cuts), has_background),
        )
        return _any(_wide(gap, _GAP), is_marker_or_padding)

    def is_stretch(self, cuts: Array) -> Array:
        """Scattered values, or the soft edges of lettering before its flat value."""
        length = self.lengths[cuts] / self.heights[cuts]
        moments = _sums_from(self.steps * (self.total - self.below[:-1]))[cuts]
        top = (self.quantile(cuts, 0.95) - self.quantile(cuts, 0.8)) / self.lengths[cuts]
        is_lettering = _all(
            ramp(top, *_SOLID), _many(0.15 * self.above(cuts)), _wide(length, _STRETCH_TO_FLAT)
        )
        # A hot lesion has soft edges too, but no flat value, and no gap before them.
        is_scattered = _all(
            ramp(self.gaps[cuts] / self.heights[cuts], *_APART), _wide(length, _STRETCH)
        )
        return _all(
            _any(is_scattered, is_lettering),
            ramp(moments / self.above(cuts) / self.lengths[cuts], *_EVEN),
            self.is_nearly_empty(cuts),
            ramp(self.above(cuts) / self.total, *_FEW_IN_ALL),
        )

    def is_minor(self, cuts: Array) -> Array:
        """What lies above is no tissue: it has few pixels or few values, and the picture many."""
        # A value counts by its first pixels, so that one pixel more or less changes little.
        filled = _sums_from(np.minimum(self.counts, _FLAT_PIXELS))
        has_few_values = ramp((filled[cuts + 1] - _FLAT_PIXELS) / filled[0], *_FEW)
        return _all(
            _any(self.has_few_pixels(cuts), has_few_values),
            ramp((cuts + 1) / np.minimum(len(self.gaps) - cuts, _NOISE_VALUES), 1, 1.5),
        )

    def has_few_pixels(self, cuts: Array) -> Array:
        share = self.above(cuts) / self.total
        spread = self.quantile(cuts, 0.95) - self.quantile(cuts, 0.05)
        ranges = np.maximum(spread / self.heights[cuts], 1)
        return _all(ramp(share / ranges, *_FEW), ramp(share, *_FEW_IN_ALL))

    def is_nearly_empty(self, cuts: Array) -> Array:
        """Just above the cut, pixels are far sparser than in the picture, and its tail has ended.

        A pixel weighs less the further it lies from the cut, so none enters or leaves abruptly.
        """
        span, below = self.heights[cuts], self.below[cuts]
        reach = np.maximum(_NEAR, _MEAN_GAPS / 2 / cuts)
        near = reach * span
        end = self.heights.searchsorted((span + near).max()) + 1
        area = np.zeros(len(self.heights[:end]))  # under the CDF
        (self.below[: len(area) - 1] * self.gaps[: len(area) - 1]).cumsum(out=area[1:])
        pixels = (np.interp(span + near, self.heights[:end], area) - area[cuts]) / near - below
        is_sparse = ramp(pixels / reach / (below - area[cuts] / span), *_NEARLY_EMPTY)
        if not is_sparse.any():
            return is_sparse
        # Scattered pixels would give less than one, and a ramp that a single level crosses.
        if_even = np.maximum(self.above(cuts) * near / self.lengths[cuts] / 2, 1 / 8)
        return _all(is_sparse, ramp(pixels / if_even, *_NO_DENSER))

    def quantile(self, cuts: Array, share: float) -> Array:
        """Of the pixels above each cut."""
        ranks = self.below[cuts] + np.ceil(share * self.above(cuts)).astype(np.int64)
        return np.asarray(self.heights[self.below.searchsorted(ranks)])

    def above(self, cuts: Array) -> Array:
        return np.asarray(self.total - self.below[cuts])

    @cached_property
    def steps(self) -> Array:
        """The gaps, with wide ones shortened so that a lone hot pixel makes no tail look long."""
        span = self.heights[max(self.bulk, len(self.heights) // 2)]
        return np.asarray(np.minimum(self.gaps, _GAP * span))

    @cached_property
    def lengths(self) -> Array:
        """From each cut to the highest value."""
        return _sums_from(self.steps)


def ramp(measure: Array, start: float, end: float) -> Array:
    """0 up to `start`, 1 from `end` on, and a straight line between."""
    return np.asarray(np.fmin(np.fmax((measure - start) / (end - start), 0), 1))


def _wide(distance: Array, least: float) -> Array:
    return ramp(distance, least, _FULLY_CLOSED * least)


def _many(pixels: Array) -> Array:
    return ramp(pixels, _FLAT_PIXELS, 2 * _FLAT_PIXELS)


def _all(*degrees: Array) -> Array:
    return reduce(np.minimum, degrees)


def _any(*degrees: Array) -> Array:
    return reduce(np.maximum, degrees)


def _sums_from(terms: Array) -> Array:
    return terms[::-1].cumsum()[::-1]
