"""A radiograph at a fixed small size and on a fixed scale, so that one set of limits fits all."""

from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.masks.bitmap import Bitmap

SIDE = 256  # The longer side. Lengths in the radiograph's mask are in pixels of this size.
_FLAT = 0.004  # A smaller slope, in shade per pixel, would take the whole side to cross the range.
_RANGE = (0.5, 99.5)  # These percentiles become shades 0 and 1.
_BRIDGED = 4  # A gap, such as lettering, is filled from this many pixels around it.


class Shades(NamedTuple):
    """Attenuation from about 0, for direct exposure, to about 1, with its slopes."""

    sharp: Array
    smooth: Array
    down: Array  # The slope of `smooth` from row to row.
    across: Array  # The same from column to column.
    slope: Array  # The length of both together.
    flat_slope: float  # The steepest slope that counts as flat.
    padding: Bitmap  # The gaps that are too wide to bridge.

    @classmethod
    def of(cls, samples: Array) -> Self:
        """From two by two samples for each pixel, with NaN for padding. They must not all agree."""
        values = samples[~np.isnan(samples)]
        # Clipped areas and undeclared padding hold the two extreme values, and set no range.
        between = values[(values > values.min()) & (values < values.max())]
        low, high = np.percentile(between[::5], _RANGE) if len(between) else (0, 0)
        if low == high:
            low, high = values.min(), values.max()
        scaled = np.clip((samples - low) / (high - low), -0.1, 1.1).astype(np.float32)
        count = _sum_of_fours((~np.isnan(scaled)).astype(np.float32))
        total, empty = _sum_of_fours(np.nan_to_num(scaled)), count == 0
        sharp = total / np.maximum(count, 1)
        if empty.any():  # Gaps take the shade around them, so that they make no edges.
            around = local_sum(total, _BRIDGED) / np.maximum(local_sum(count, _BRIDGED), 1)
            sharp = np.where(empty, around, sharp)
        smooth = local_sum(sharp, 1) / 9
        padded = np.pad(smooth, 1, "edge")
        down = (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2
        across = (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
        slope = np.sqrt(down**2 + across**2)
        padding = Bitmap.of(empty).eroded(_BRIDGED).dilated(_BRIDGED - 1)
        # Noise alone seldom makes a slope of 0.6 standard deviations. Far more is tissue's texture.
        flat_slope = min(max(_FLAT, 0.6 * _noise(sharp)), 3 * _FLAT)
        return cls(sharp, smooth, down, across, slope, flat_slope, padding)

    def inverted(self) -> Self:
        return self._replace(
            sharp=1 - self.sharp, smooth=1 - self.smooth, down=-self.down, across=-self.across
        )


def local_sum(plane: Array, radius: int) -> Array:
    """The sum in a square. SciPy's `uniform_filter` would add 0.2 s to each worker's start."""
    rows, columns = plane.shape
    padded, offsets = np.pad(plane, radius, "edge"), range(2 * radius + 1)
    tall = reduce(np.add, (padded[start : start + rows] for start in offsets))
    return reduce(np.add, (tall[:, start : start + columns] for start in offsets))


def _sum_of_fours(samples: Array) -> Array:
    rows = samples[::2] + samples[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _noise(plane: Array) -> float:
    """The median diagonal Haar coefficient, scaled for Gaussian noise. Clipped areas have none."""
    diagonal = np.abs(np.diff(np.diff(plane, axis=0)[::2], axis=1)[:, ::2]) / 2
    return float(np.median(diagonal[diagonal > 0])) / 0.6745 if diagonal.any() else 0.0
