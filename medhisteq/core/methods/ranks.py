"""The first step of the multiscale method: an image of ranks, in which no tone curve is left."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.equalizing import clipped_curve
from medhisteq.core.curves.lut import map_pixels
from medhisteq.core.volume.stack import Block

PADDING, BLACK, WHITE = 0, 1, 65535  # the ranks of real pixels run from black to white

# This share of the rank follows the value itself, so that tissue outside the mask keeps contrast.
_LINEAR_SHARE = 0.1
# The brightest pixels, such as calcifications, are too few to get room by their number. So this
# share follows the logarithm of how rare a rank is, down to the rarest share of the pixels.
_TAIL_SHARE, _RAREST = 0.35, 1e-4


class Ranks:
    """Bright is high, whatever the polarity."""

    def __init__(self, histograms: Histograms, inverted: bool, slope_limit: float) -> None:
        self._sign = -1 if inverted else 1
        present = histograms.present.within(histograms.window)
        own = histograms.counted if len(histograms.counted) > 1 else present
        self._counted = counted = self._upright(own)
        self._curve = None
        if len(counted) > 1:
            self._curve = clipped_curve(
                counted, 0, WHITE - BLACK, slope_limit, outputs_at=_with_tail
            )
        # A slice that the mask misses is counted by the volume, which may reach beyond it.
        everything = ValueCounts.sum([self._upright(present), counted])
        if len(everything) < 2:
            everything = self._upright(ValueCounts.of(np.array(histograms.window or (0.0, 0.0))))
        self._axis = ValueAxis.of(everything)

    def of_plane(self, plane: Block) -> Array:
        def ranks_of(stored: Array) -> Array:
            values = self._sign * plane.rescale(stored).astype(np.float64)
            return np.where(plane.rescale.is_padding(stored), PADDING, self._of_values(values))

        ranks = np.empty(plane.pixels.shape, np.uint16)
        map_pixels(plane.pixels, ranks_of, ranks)
        return ranks[0]

    def at_quantile(self, share: float) -> float:
        """The rank below which this share of the counted pixels lies."""
        if len(self._counted) < 2:
            return share * WHITE
        return float(self._of_values(np.array([self._counted.quantile(share)]))[0])

    def _of_values(self, values: Array) -> Array:
        low, high = self._axis.coordinates[[0, -1]] / 2  # halves cannot overflow
        linear: Array = np.zeros(values.shape)
        if low < high:
            linear = np.nan_to_num((self._axis(values) / 2 - low) / (high - low)).clip(0, 1)
        rank = self._curve(values) if self._curve else linear * (WHITE - BLACK)
        mixed = (1 - _LINEAR_SHARE) * rank + _LINEAR_SHARE * (WHITE - BLACK) * linear
        return BLACK + np.rint(mixed).astype(np.int64)

    def _upright(self, histogram: ValueCounts) -> ValueCounts:
        return ValueCounts.of(self._sign * histogram.values.astype(np.float64), histogram.counts)


def _with_tail(ranks: Array, lowest: float) -> Array:
    """The unrounded output for ranks from `lowest` to 1."""
    even = (ranks - lowest) / (1 - lowest)
    rarity = np.log((1 - even).clip(0) * (1 - _RAREST) + _RAREST) / np.log(_RAREST)
    return (WHITE - BLACK) * ((1 - _TAIL_SHARE) * even + _TAIL_SHARE * rarity)
