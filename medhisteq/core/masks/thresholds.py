"""What a histogram says about the body: where tissue begins, and which value is only padding."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.units import AIR
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import InputError

# Bone, metal and undeclared padding must not draw the threshold away from the skin.
_AIR_TO_TISSUE = (AIR, 100)
_NOISE = 0.03  # of the range; the logarithmic scale is linear below this
_FEWEST_VALUES = 16  # fewer make a drawing, where any value may lie far from the rest
_BACKGROUND = 0.05  # of the pixels, in the darkest tenth of the range


def otsu(histogram: ValueCounts) -> float:
    """The value that best splits the histogram in two; the brighter class lies above it."""
    if not len(histogram):
        raise InputError("no pixel is counted, so there is no threshold")
    if len(histogram) == 1:
        return float(histogram.values[0])
    from skimage.filters import threshold_otsu

    return float(threshold_otsu(hist=(histogram.counts, histogram.values.astype(float))))


def skin_threshold(histogram: ValueCounts, is_ct: bool) -> float:
    """Otsu's threshold, on a scale where the brightest tissue cannot pull it up."""
    if len(histogram) < 2:
        return np.inf
    if is_ct:
        return otsu(ValueCounts.of(np.clip(histogram.values, *_AIR_TO_TISSUE), histogram.counts))
    darkest, brightest = histogram.quantile(0.01), histogram.quantile(0.999)
    knee = _NOISE * (brightest - darkest) or 1.0
    shades = np.log1p((np.clip(histogram.values, darkest, brightest) - darkest) / knee)
    return float(histogram.values[shades <= otsu(ValueCounts.of(shades, histogram.counts))][-1])


def corners(plane: Array) -> Array:
    return plane[[0, 0, -1, -1], [0, -1, 0, -1]]


def undeclared_padding(histogram: ValueCounts, corner_values: Array) -> float | None:
    """The value of a corner, if it lies further from all other values than they span.

    A low one is the background, and no padding, unless the rest has a background of its own.
    """
    for value in np.unique(corner_values[np.isfinite(corner_values)]):
        rest = histogram.where(histogram.values != value)
        if len(rest) < _FEWEST_VALUES:
            continue
        low, high = rest.quantile(0.002), rest.quantile(0.998)
        span = high - low
        dark = rest.counts[rest.values <= low + span / 10].sum() / rest.counts.sum()
        if span and (value > high + span or (value < low - span and dark > _BACKGROUND)):
            return float(value)
    return None
