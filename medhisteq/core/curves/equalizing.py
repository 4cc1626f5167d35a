"""The curve that gives a counted histogram its target shape, freely or under a clip limit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import tee
from typing import NamedTuple, TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves import targets
from medhisteq.core.curves.curve import Curve, rounded_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.kernels.formulas import equalized_values

# A target's unrounded output for each rank from 0 to 1, given the rank of the lowest value.
_OutputsAt: TypeAlias = Callable[[Array, float], Array]


def counted_curve(
    histograms: Histograms,
    output: OutputRange,
    *,
    formula: str = "full-range",
    clip_limit: float | None = None,
    target: "str | targets.TargetHistogram" = "uniform",
) -> Curve:
    """The curve that shapes the counted pixels like `target`: "uniform", "gaussian" or a scan's.

    `formula` is for the uniform target without a limit.
    """
    counted, low, high = histograms.counted, output.low, output.high
    if not len(counted) and histograms.window:  # every pixel lies below or above the window
        return Curve(np.array(histograms.window[1:]), np.array([low]), low, high)
    if len(counted) < 2:
        return equalizing_curve(counted, low, high, formula)

    outputs_at: _OutputsAt | None
    if isinstance(target, targets.TargetHistogram):
        reference = target.as_output_values(output, counted)
        padding = targets.Padding.of(counted, beside=reference)
        curve_of = partial(
            targets.matching_curve, low=low, high=high, reference=reference, padding=padding
        )
        outputs_at = lambda ranks, _: targets.matching_outputs(ranks, reference)  # noqa: E731
    elif target == "gaussian":
        curve_of = partial(targets.gaussian_curve, low=low, high=high)
        outputs_at = partial(targets.gaussian_outputs, low=low, high=high)
    else:
        curve_of, outputs_at = partial(equalizing_curve, low=low, high=high, formula=formula), None

    if clip_limit:
        return clipped_curve(counted, low, high, clip_limit, histograms.thinned, outputs_at)
    return curve_in_parts(counted, curve_of) if counted.spooled else curve_of(counted)


def equalizing_curve(histogram: ValueCounts, low: int, high: int, formula: str) -> Curve:
    return Curve(
        histogram.values, low + equalized_values(histogram.counts, high - low, formula), low, high
    )


def curve_in_parts(histogram: ValueCounts, curve_of: Callable[[ValueCounts], Curve]) -> Curve:
    """The exact curve of a spooled histogram.

    The curve must follow the CDF, so that the other parts matter to each only by their totals.
    """

    def piece(part: ValueCounts) -> Curve:
        before = histogram.where(histogram.values < part.values[0])
        after = histogram.where(histogram.values > part.values[-1])
        curve, own = curve_of(ValueCounts.sum([before, part, after])), len(before)
        return replace(curve, values=part.values, outputs=curve.outputs[own : own + len(part)])

    return _joined(map(piece, histogram.parts()))


def clipped_curve(
    histogram: ValueCounts,
    low: int,
    high: int,
    clip_limit: float,
    thinned: bool = False,
    outputs_at: _OutputsAt | None = None,
) -> Curve:
    """The target's curve, but nowhere steeper than `clip_limit` times the line between its ends.

    Without `outputs_at`, the target is uniform.
    """
    histogram = histogram.in_memory() if thinned else histogram
    axis = ValueAxis.of(histogram)
    total = (histogram.counts * axis.weights).sum()
    # The pixels of the lowest value end no bin.
    unbinned = total - (histogram.counts[1:] * _bin_weights(axis.weights)).sum()
    lowest = unbinned / total
    start, end = outputs_at(np.array([lowest, 1]), lowest) if outputs_at else (low, high)

    def wanted(own: Array, before: float) -> Array:
        shares: Array = own / (total - unbinned)
        if outputs_at and start < end:
            ranks = (unbinned + before + np.r_[0, own.cumsum()]) / total
            shares = np.diff(outputs_at(ranks, lowest)) / (end - start)
        return shares

    parts = (
        (part, heights * (end - start) + start)
        for part, heights in _clipped_heights(histogram, clip_limit, wanted)
    )
    if not thinned:
        pieces = (rounded_curve(part, outputs, low, high) for part, outputs in parts)
        return _joined(pieces) if histogram.spooled else next(pieces)
    # A thinned bin in a sparse tail spans many outputs. Each gets a step of its own.
    first, last = np.floor(np.clip([start, end], low, high) + 0.5).astype(int)
    steps = np.interp(np.arange(first, last) + 0.5, next(parts)[1], histogram.values)
    values = np.unique(np.r_[histogram.values[0], steps, histogram.values[-1]])
    return Curve(values, first + steps.searchsorted(values, "right"), low, high)


class _Bins(NamedTuple):
    """The intervals that end at a part's values. The very lowest value ends none."""

    part: ValueCounts
    outer_widths: Array  # how much of each lies beyond the picture's ends
    inner: Array  # which of them reach between those ends; the next two arrays hold only those
    kept: Array  # each one's share of the curve's rise, once it is clipped
    room: Array  # how much more the limit allows


def _bin_weights(weights: Array) -> Array:
    """A bin counts as much as the value at its outer end."""
    return np.asarray(np.minimum(weights[:-1], weights[1:]))


def _clipped_heights(
    histogram: ValueCounts, clip_limit: float, wanted: Callable[[Array, float], Array]
) -> Iterator[tuple[ValueCounts, Array]]:
    """Each part, and the curve's height at its values, from 0 to 1.

    `wanted` gives bins their unclipped shares of the rise, from their counts and the number of
    pixels in earlier bins. One reading adds up what is clipped, and a second hands that out to
    the bins in proportion to their room. Outliers are stretched linearly, so that their number
    moves nothing.
    """
    axis = ValueAxis.of(histogram)
    has_outliers = any(axis.outliers)

    def widths_of(coordinates: Array) -> tuple[Array, Array]:
        """Each bin's whole width, and its width between the picture's ends."""
        widths = np.diff(coordinates).astype(np.float64)
        return widths, np.diff(coordinates.clip(*axis.bounds)) if has_outliers else widths

    all_widths, inner_widths = widths_of(axis.coordinates)
    inner_widths = inner_widths[inner_widths > 0]
    width, inner_width = all_widths.sum(), inner_widths.sum()
    inner_share = (inner_widths / width).sum() if has_outliers else 1

    def read() -> Iterator[_Bins]:
        previous, before = axis.values[:0], 0.0
        for part in histogram.parts():
            values = np.concatenate([previous, part.values])
            widths, within = widths_of(axis(values))
            counts = part.counts[1 - len(previous) :] * _bin_weights(axis.weights_of(values))
            inner = within > 0
            counts, limits = counts[inner], min(clip_limit, 1e30) * (within[inner] / inner_width)
            kept = np.minimum(wanted(counts, before), limits)
            yield _Bins(part, widths - within, inner, kept, limits - kept)
            previous, before = values[-1:], before + counts.sum()

    summing, sharing = (read(), read()) if histogram.spooled else tee(read())
    kept, room = np.sum([(bins.kept.sum(), bins.room.sum()) for bins in summing], axis=0)
    height = 0.0
    for bins in sharing:
        refill = max(1 - kept, 0) * bins.room / room if room > 0 else 0
        rises = bins.outer_widths / width
        rises[bins.inner] += inner_share * (bins.kept + refill)
        heights = height + np.concatenate([[0], rises.cumsum()])
        yield bins.part, heights[-len(bins.part) :]
        height = heights[-1]


def _joined(pieces: Iterable[Curve]) -> Curve:
    """One curve from the curves of a histogram's parts, with only the steps that rise."""
    compact = [piece.compacted() if len(piece.values) > 2 else piece for piece in pieces]
    values = np.concatenate([piece.values for piece in compact])
    outputs = np.concatenate([piece.outputs for piece in compact])
    return replace(compact[0], values=values, outputs=np.maximum.accumulate(outputs)).compacted()
