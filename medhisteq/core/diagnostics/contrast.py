"""Notice an automatic mask, or outliers, that leave the anatomy without contrast."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.units import BELOW_AIR, METAL, in_hounsfield_units
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.selection.selection import Selection

_FEWEST_VALUES = 128  # fewer may be a drawing, or the noise around a small object
_TINY, _SMALL, _NEARLY_ALL = 0.005, 0.03, 0.9  # shares of the pixels
_FAR_PIXELS = 0.15
_SQUEEZED, _PEAKED = 1 / 5, 1 / 5  # shares of a range


def mask_warnings(histograms: Histograms, inverted: bool) -> list[MedHistEqWarning]:
    present, counted = histograms.present, histograms.counted
    if len(present) < _FEWEST_VALUES or not len(counted):
        return []
    varied = _varied(present)
    lower = varied.counts[varied.values < counted.quantile(0.01)].sum() / varied.total
    higher = varied.counts[varied.values > counted.quantile(0.99)].sum() / varied.total
    darker, brighter = (higher, lower) if inverted else (lower, higher)
    share = counted.total / present.total
    if counted.counts.max() > _NEARLY_ALL * counted.total:
        cause = "nearly all that it selects has one value"
    elif share < _TINY or (share < _SMALL and darker > _NEARLY_ALL):
        cause = f"it selects only {100 * share:.2g}% of the pixels"
    elif brighter > _NEARLY_ALL:
        cause = "nearly all of the picture is brighter than what it selects, and turns white"
    else:
        return []
    return [
        MedHistEqWarning(
            "mask-missed-body",
            f"--mask auto may have missed the body: {cause}; check it with preview, and give a "
            "mask file or drop the option",
        )
    ]


def outlier_warnings(selection: Selection, scope: str) -> list[MedHistEqWarning]:
    """For the methods that limit contrast, and so share the output out by value."""
    # Slice by slice, a volume is not counted as a whole.
    if selection.window or (scope == "slice" and selection.stack.layout.planes > 1):
        return []
    counted = selection.histograms.counted
    if len(counted) < _FEWEST_VALUES:
        return []
    picture = counted.in_memory().within(ValueAxis.of(counted).bounds)
    values = picture.values.astype(float, copy=False)
    if not _may_be_squeezed(values):
        return []
    is_ct = in_hounsfield_units(selection.stack.layout, selection.histograms.present)
    if is_ct and values[0] > BELOW_AIR and values[-1] <= METAL:  # all of it can be anatomy
        return []
    inliers = _varied(picture)
    for sign, share in ((1, 1 - _FAR_PIXELS), (-1, _FAR_PIXELS)):
        start, end = (values[0], values[-1])[::sign]
        edge = inliers.quantile(share)
        spread = abs(inliers.quantile(0.5 + sign * 0.1) - inliers.quantile(0.5 - sign * 0.3))
        beyond = sign * (values - edge)
        # A background is a narrow peak, even within the part of the range that it takes.
        if not _PEAKED * abs(edge - start) < spread or abs(edge - start) >= _SQUEEZED * abs(
            end - start
        ):
            continue
        # A scan's own tail thins out, so that its outer half is nearly empty.
        outer = picture.counts[beyond > abs(end - edge) / 2].sum()
        if np.count_nonzero(beyond < 0) >= _FEWEST_VALUES and outer > inliers.total / 100:
            low, high = sorted((start, edge))
            return [
                MedHistEqWarning(
                    "outliers-take-range",
                    f"most pixels lie between {low:.6g} and {high:.6g}, but others reach {end:.6g} "
                    "and leave them a small part of the output range; if those are no anatomy, "
                    "leave them out with --window LOW..HIGH or a mask",
                )
            ]
    return []


def _may_be_squeezed(values: Array) -> bool:
    """Whether enough values for a picture fit into a small part of the range, at either end."""
    if len(values) < _FEWEST_VALUES:
        return False
    least = min(values[_FEWEST_VALUES - 1] - values[0], values[-1] - values[-_FEWEST_VALUES])
    return bool(least < _SQUEEZED * (values[-1] - values[0]))


def _varied(histogram: ValueCounts) -> ValueCounts:
    """Without the commonest value, which may be a flat background."""
    return histogram.where(np.arange(len(histogram)) != histogram.counts.argmax())
