"""A curve as a table for floats, which spares them the search among its steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.float_counts import FloatBins
from medhisteq.core.curves.curve import Curve
from medhisteq.core.kernels.floats_reference import SEGMENT_SHIFT, SEGMENTS, from_ordered_bits
from medhisteq.core.kernels.reference import WORD_VALUES
from medhisteq.core.threads import in_shares

_USUAL_RISE = 6  # output values across a bin, or down to half as many
_STEEPEST = 24  # this bounds the error


@dataclass(frozen=True, eq=False)
class FloatTable:
    """A straight line across each bin, unless the curve is steep there, or begins or ends."""

    curve: Curve
    segments: Array
    entries: Array  # each bin's first output << 16 | its rise << 1 | whether to search instead

    @classmethod
    def of(cls, curve: Curve) -> Self:
        """`curve` must have steps, and outputs that are not negative."""
        starts = from_ordered_bits(np.arange(SEGMENTS, dtype=np.uint32) << SEGMENT_SHIFT)
        bins = FloatBins.at_least(_rises(curve, starts)[1] / _USUAL_RISE)
        lower = bins.edges(np.arange(bins.firsts[-1] + 1))[0]
        outputs, rises = _rises(curve, lower)
        searched = rises > _STEEPEST
        searched[_ordered(lower).searchsorted(curve.values[[0, -1]], "right") - 1] = True
        searched[~(np.abs(lower) < 2.0**127)] = True  # with NaN and all beyond float32
        entries = np.zeros(WORD_VALUES, np.uint32)
        entries[: len(lower)] = outputs << 16 | np.where(searched, 1, rises << 1)
        return cls(curve, bins.segments(), entries)

    def write(self, values: Array, missing: int, out: Array) -> None:
        """Map contiguous floats to words, and NaN to `missing`."""
        curve, flat, words = self.curve, values.ravel(), out.ravel()
        steps = np.ascontiguousarray(curve.values, float)
        stairs = steps, np.r_[curve.low, curve.outputs].astype(np.uint16), curve.high, missing

        def write(part: slice) -> None:
            kernels.active.map_bins(flat[part], self.segments, self.entries, *stairs, words[part])

        in_shares(write, flat.size, flat.size)


def _rises(curve: Curve, edges: Array) -> tuple[Array, Array]:
    """The output at each edge, and how much higher the next one's is."""
    outputs = curve(_ordered(edges))
    return outputs, np.diff(outputs, append=curve.high)


def _ordered(edges: Array) -> Array:
    """Without the NaNs, which lie beyond both infinities."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isnan(edges), np.copysign(np.inf, edges), edges).astype(float)
