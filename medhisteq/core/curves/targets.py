"""The curves that give a histogram another shape: a Gaussian, or a reference scan's."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.far_values import BACKGROUND, ramp
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve, rounded_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.errors import InputError

_GAUSSIAN_SIGMAS = 3  # from the middle of the output range to either end


@dataclass(frozen=True)
class Padding:
    """A histogram's low outliers, which would shift the rank of every other value."""

    axis: ValueAxis
    kept: float  # the least weight that they get

    @classmethod
    def of(cls, histogram: ValueCounts, beside: ValueCounts | None) -> Self:
        """They count if they are the only background, and the other histogram has one to match."""
        axis = ValueAxis.of(histogram)
        if beside is None or not axis.inliers.start:
            return cls(axis, 0)
        own = _has_background(histogram.where(axis.inliers))
        return cls(axis, min(1 - own, _has_background(beside)))

    def left_out_of(self, histogram: ValueCounts) -> Array:
        """The counts without the padding. The histogram may be a part of the whole."""
        if not self.axis.inliers.start:
            return histogram.counts
        low = np.minimum(histogram.values, self.axis.values[self.axis.inliers.start])
        weights = np.maximum(self.axis.weights_of(low), self.kept)
        return np.diff(np.rint((histogram.counts * weights).cumsum()).astype(np.int64), prepend=0)


def _has_background(histogram: ValueCounts) -> float:
    """The degree to which pixels gather at the low end of the range, or below it."""
    low, high = ValueAxis.of(histogram).ends
    if low == high:
        return 0
    return float(ramp(np.array((histogram.quantile(0.2) - low) / (high - low)), *BACKGROUND))


@dataclass(frozen=True)
class TargetHistogram:
    """The histogram to match."""

    histogram: ValueCounts
    intercept: float = 0.0  # of its rescale
    inverted: bool = False
    # What a scan of the other polarity matches, with bright values high. None if it is the same.
    for_opposite: ValueCounts | None = None

    def as_output_values(self, output: OutputRange, scan: ValueCounts | None = None) -> ValueCounts:
        """The histogram in the output's range and polarity, for `scan` to be matched to."""
        if self.for_opposite is None or output.layout.inverted == self.inverted:
            return self._in_range(self.histogram, output, scan)
        if scan and not self.inverted:
            scan = ValueCounts.of(-scan.values.astype(np.float64), scan.counts)
        bright_high, depth = self._in_range(self.for_opposite, output, scan), output.layout.depth
        if self.inverted:
            return bright_high
        total = depth.low + depth.high if depth else output.high
        return ValueCounts.of(total - bright_high.values, bright_high.counts)

    def _in_range(
        self, histogram: ValueCounts, output: OutputRange, scan: ValueCounts | None
    ) -> ValueCounts:
        """Its own values where the output can hold them, else stretched over the output's range."""
        if not len(histogram):
            raise InputError("the reference has no counted pixel in this scan's polarity")
        counts = Padding.of(histogram, beside=scan).left_out_of(histogram)
        histogram = ValueCounts(histogram.values, counts).where(counts > 0)
        values, depth = histogram.values.astype(np.float64), output.layout.depth
        choices: list[Array] = [values * output.high]  # floats lie in [0, 1]
        if depth:
            whole = np.array_equal(values, np.rint(values))
            choices = [values, values - self.intercept] if whole else []
        low, high = (depth.low, depth.high) if depth else (output.low, output.high)
        for outputs in choices:
            if low <= outputs[0] and outputs[-1] <= high:
                return ValueCounts(outputs, histogram.counts)
        closed = ValueAxis.of(histogram).coordinates.astype(np.float64)
        stretched = np.interp(closed, closed[[0, -1]], [output.low, output.high])
        return ValueCounts(stretched, histogram.counts)


def gaussian_curve(histogram: ValueCounts, low: int, high: int) -> Curve:
    """Shape the histogram into a normal distribution that is cut off at the range's ends."""
    below = histogram.counts.cumsum() - histogram.counts[0]
    outputs = _gaussian_edges(high - low).searchsorted(below / below[-1])
    return Curve(histogram.values, low + outputs, low, high)


@cache
def _gaussian_edges(span: int) -> Array:
    """The share of pixels that belongs below the border of each two neighbouring outputs."""
    end = _GAUSSIAN_SIGMAS / math.sqrt(2)
    edges = [math.erf(end * ((2 * value + 1) / span - 1)) for value in range(span)]
    return (np.array(edges) / math.erf(end) + 1) / 2


def matching_curve(
    histogram: ValueCounts, low: int, high: int, reference: ValueCounts, padding: Padding
) -> Curve:
    """Give each value the one of the same rank in `reference`, which holds output values."""
    below = padding.left_out_of(histogram).cumsum()
    return rounded_curve(histogram, _quantiles(reference, below / below[-1]), low, high)


def gaussian_outputs(ranks: Array, lowest: float, low: int, high: int) -> Array:
    """`gaussian_curve` before rounding. The share `lowest` of the pixels has the lowest value."""
    borders = np.r_[low, np.arange(low, high) + 0.5, high]
    shares = np.r_[0, _gaussian_edges(high - low), 1]
    outputs: Array = np.interp((ranks - lowest) / (1 - lowest), shares, borders)
    return outputs


def matching_outputs(ranks: Array, reference: ValueCounts) -> Array:
    """`matching_curve` before rounding, but with no output among the reference's outliers."""
    return _quantiles(reference, ranks).clip(*ValueAxis.of(reference).bounds)


def _quantiles(reference: ValueCounts, ranks: Array) -> Array:
    values: Array = np.interp(ranks, reference.counts.cumsum() / reference.total, reference.values)
    return values
