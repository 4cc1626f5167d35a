"""The mapping from modality values to output values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import QUANTILES, ValueCounts
from medhisteq.core.threads import in_shares
from medhisteq.core.volume.layout import Rescale

_FLOAT32_ERROR = 2.0**-22  # relative, after rounding a slope, a product and a sum


@dataclass(frozen=True, eq=False)
class Curve:
    """A rising staircase: each value takes the output of the last step at or below it.

    Values before the first step go to `low`, and values past the last one to `high`.
    """

    values: Array
    outputs: Array
    low: int
    high: int
    exact: bool = False  # its steps come from a formula, not from counted values

    def __call__(self, values: Array) -> Array:
        return self._outputs_at(self._ranks(values), values)

    def interpolate(self, values: Array) -> Array:
        """Like calling the curve, but rising linearly across each bin of a thinned histogram."""
        if not self._has_bins:
            return self(values)
        ranks, (starts, slopes) = self._ranks(values), self._bins
        with np.errstate(invalid="ignore", over="ignore"):
            rise = np.fmax((values - starts[ranks]) * slopes[ranks], 0)  # fmax drops NaN
        return self._outputs_at(ranks, values) + (rise + 0.5).astype(np.int64)

    def write_interpolated(self, values: Array, missing: int, out: Array) -> None:
        """Write `interpolate` of many contiguous floats, and `missing` for NaN."""
        steps = np.ascontiguousarray(self.values, float)
        slopes = self._bins[1] if self._has_bins else None
        outputs, flat = self._output_by_rank.astype(np.uint16), values.ravel()
        words = out.ravel() if out.itemsize == 2 else np.empty(out.size, np.uint16)

        def write(part: slice) -> None:
            kernels.active.staircase(
                flat[part], steps, outputs, slopes, self.high % 65536, missing % 65536, words[part]
            )

        in_shares(write, flat.size, flat.size // 4)
        if out.itemsize == 1:
            out.ravel()[:] = words

    def tolerating_rounding(self, values: Array, rescale: Rescale) -> Array:
        """Like calling the curve, but a value within float32's rounding of a step is on it.

        NIfTI holds a slope of 0.1 as float32 and DICOM as text, so their values differ slightly.
        """
        if values.dtype.kind != "f" or len(self.values) < 2 or self.exact:
            return self(values)
        first, last = float(self.values[0]), float(self.values[-1])
        most = min(abs(rescale.slope) / 4, (last - first) / 4096)
        slack = np.minimum((np.abs(values) + 2 * abs(rescale.intercept)) * _FLOAT32_ERROR, most)
        return self(np.where(values - slack > last, values, np.minimum(values + slack, last)))

    def compacted(self) -> "Curve":
        """The same mapping, without the steps that change nothing."""
        kept = np.r_[True, self.outputs[1:-1] != self.outputs[:-2], True]
        return replace(self, values=self.values[kept], outputs=self.outputs[kept])

    @property
    def _has_bins(self) -> bool:
        return len(self.values) > QUANTILES and not self.exact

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


def rounded_curve(histogram: ValueCounts, outputs: Array, low: int, high: int) -> Curve:
    whole = np.clip(np.floor(outputs + 0.5), low, high).astype(np.int64)
    return Curve(histogram.values, whole, low, high)
