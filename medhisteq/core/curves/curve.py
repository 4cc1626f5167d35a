"""The mapping from modality values to output codes, and the ways to draw one from a histogram."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.counting.histograms import Histograms
from medhisteq.core.counting.value_counts import QUANTILES, ValueCounts
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.formulas import equalized_values
from medhisteq.core.volume.layout import Array

_GAUSSIAN_SIGMAS = 3  # from the middle of the output range to either end


@dataclass(frozen=True, eq=False)
class Curve:
    """A rising staircase: each value takes the code of the last step at or below it.

    Values before the first step go to `low`, and values past the last one to `high`.
    """

    values: Array
    outputs: Array
    low: int
    high: int

    def __call__(self, values: Array) -> Array:
        return self._outputs_at(self._ranks(values), values)

    def interpolate(self, values: Array) -> Array:
        """Like calling the curve, but rising linearly across each bin of a thinned histogram."""
        if len(self.values) <= QUANTILES:
            return self(values)
        ranks, (starts, slopes) = self._ranks(values), self._bins
        with np.errstate(invalid="ignore", over="ignore"):
            rise = np.fmax((values - starts[ranks]) * slopes[ranks], 0)  # fmax drops NaN
        return self._outputs_at(ranks, values) + (rise + 0.5).astype(np.int64)

    def compacted(self) -> "Curve":
        """The same mapping, without the steps that change nothing."""
        kept = np.r_[True, self.outputs[1:-1] != self.outputs[:-2], True]
        return replace(self, values=self.values[kept], outputs=self.outputs[kept])

    @cached_property
    def _output_by_rank(self) -> Array:
        return np.concatenate([[self.low], self.outputs])

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        # A taller step is a heap of equal pixels, and what lies below a heap takes no part of it.
        rises = np.minimum(np.diff(self.outputs), 2 * (self.high - self.low) // QUANTILES)
        widths = np.maximum(np.diff(self.values), 1e-300)
        return np.r_[0, self.values], np.r_[0, rises / widths, 0]

    def _ranks(self, values: Array) -> Array:
        if self.values.dtype != np.float64:  # 64-bit integers, which floats would blur
            return self.values.searchsorted(values, "right")
        ranks = np.empty(values.shape, np.int64)
        kernels.active.rank(
            np.ascontiguousarray(values, float), np.ascontiguousarray(self.values), ranks
        )
        return ranks

    def _outputs_at(self, ranks: Array, values: Array) -> Array:
        outputs = self._output_by_rank[ranks]
        if len(self.values):
            outputs[values > self.values[-1]] = self.high
        return outputs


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
    return _rounded(histogram, np.r_[0, mass.cumsum()] * (high - low) + low, low, high)


def gaussian_curve(histogram: ValueCounts, low: int, high: int) -> Curve:
    """Shape the histogram into a normal distribution that is cut off at the range's ends."""
    below = histogram.counts.cumsum() - histogram.counts[0]
    outputs = _gaussian_edges(high - low).searchsorted(below / below[-1])
    return Curve(histogram.values, low + outputs, low, high)


@cache
def _gaussian_edges(span: int) -> Array:
    """The share of pixels that belongs below the border of each two neighbouring codes."""
    end = _GAUSSIAN_SIGMAS / math.sqrt(2)
    edges = [math.erf(end * ((2 * code + 1) / span - 1)) for code in range(span)]
    return (np.array(edges) / math.erf(end) + 1) / 2


def matching_curve(histogram: ValueCounts, low: int, high: int, reference: ValueCounts) -> Curve:
    """Give each value the one of the same rank in `reference`, whose values are codes."""
    ranks = histogram.counts.cumsum() / histogram.total
    matched = np.interp(ranks, reference.counts.cumsum() / reference.total, reference.values)
    return _rounded(histogram, matched, low, high)


def _rounded(histogram: ValueCounts, outputs: Array, low: int, high: int) -> Curve:
    whole = np.clip(np.floor(outputs + 0.5), low, high).astype(np.int64)
    return Curve(histogram.values, whole, low, high)


def keeping_distinct(curve: Curve, histograms: Histograms) -> Curve:
    """The strictly rising curve that moves the pixels least from `curve`, by least squares."""
    from scipy.optimize import isotonic_regression

    if histograms.fractional:
        raise InputError("--keep-levels needs whole values, and these floats are fractional")
    if histograms.thinned:
        raise InputError(
            "--keep-levels needs a code for each of over 65,536 occupied levels; try --scope slice"
        )
    present = histograms.present
    available = curve.high - curve.low + 1
    if len(present) > available:
        remedy = "--out-bits 16" if len(present) < 65536 and available < 65535 else "--scope slice"
        raise InputError(
            f"--keep-levels needs a code for each of {len(present):,} occupied levels, "
            f"but the output has {available:,}; try {remedy}"
        )
    if not len(present):
        return curve
    # Codes rise strictly exactly when code minus rank never falls.
    rank = np.arange(len(present))
    fitted = isotonic_regression(curve(present.values) - rank, weights=present.counts).x
    offsets = np.clip(np.floor(fitted + 0.5), curve.low, curve.high - rank[-1]).astype(np.int64)
    return replace(curve, values=present.values, outputs=offsets + rank)
