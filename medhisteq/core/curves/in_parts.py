"""The exact curve of a histogram that is read in parts. Only the steps that rise are kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve, rounded_curve


def curve_in_parts(histogram: ValueCounts, curve_of: Callable[[ValueCounts], Curve]) -> Curve:
    """For a curve that follows the CDF, to which the other parts matter only as totals."""

    def piece(part: ValueCounts) -> Curve:
        before = histogram.where(histogram.values < part.values[0])
        after = histogram.where(histogram.values > part.values[-1])
        curve, own = curve_of(ValueCounts.sum([before, part, after])), len(before)
        return replace(curve, values=part.values, outputs=curve.outputs[own : own + len(part)])

    return _joined(map(piece, histogram.parts()))


def clipped_in_parts(histogram: ValueCounts, low: int, high: int, clip_limit: float) -> Curve:
    """`clipped_curve`: one reading sums what is clipped, and another hands it out."""
    axis = ValueAxis.of(histogram)
    first, last = axis.values[axis.inliers][[0, -1]]
    inner_width, width = float(last - first), float(axis.coordinates[-1] - axis.coordinates[0])
    pixels = histogram.counts[axis.inliers][1:].sum()

    def bins() -> Iterator[tuple[ValueCounts, Array, Array, Array, Array]]:
        previous = axis(histogram.values[:1])
        for part in histogram.parts():
            coordinates = axis(part.values)
            widths = np.diff(coordinates, prepend=previous).astype(np.float64)
            previous, inner = coordinates[-1:], (part.values > first) & (part.values <= last)
            limits = min(clip_limit, 1e30) * (widths[inner] / inner_width)
            mass = np.minimum(part.counts[inner] / pixels, limits)
            yield part, widths, inner, mass, limits - mass

    kept, all_room = np.sum([(mass.sum(), room.sum()) for *_, mass, room in bins()], axis=0)
    refill = max(1 - kept, 0) / all_room if all_room > 0 else 0

    def pieces() -> Iterator[Curve]:
        below = 0.0
        for part, widths, inner, mass, room in bins():
            shares = widths / width
            shares[inner] = inner_width / width * (mass + refill * room)
            shares = below + shares.cumsum()
            below = shares[-1]
            yield rounded_curve(part, shares * (high - low) + low, low, high)

    return _joined(pieces())


def _joined(pieces: Iterable[Curve]) -> Curve:
    compact = [piece.compacted() if len(piece.values) > 2 else piece for piece in pieces]
    values = np.concatenate([piece.values for piece in compact])
    outputs = np.concatenate([piece.outputs for piece in compact])
    return replace(compact[0], values=values, outputs=np.maximum.accumulate(outputs)).compacted()
