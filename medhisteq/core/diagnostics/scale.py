"""Notice scans without units whose values are on another scale than a LUT's, or each other's."""

from typing import NamedTuple

import numpy as np

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.fitted import FittedMapping, Quantity
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Depth

_FEWEST_VALUES = 16
_STRAY_PIXELS = 0.005
_NARROW = 1 / 4  # of the output range
_MOST_PIXELS = 0.75
_OTHER_SCALE, _OTHER_DEPTH = 3.5, 1.5  # ratios of ranges: at any depth, and where depths differ


class Scale(NamedTuple):
    """The values that one scan uses."""

    name: str
    low: float
    high: float
    depth: Depth | None

    def __str__(self) -> str:
        return f"{self.low:.6g} to {self.high:.6g} in {self.name}"


def scale_of(
    name: str, present: ValueCounts, quantity: Quantity, depth: Depth | None
) -> Scale | None:
    """None if units fix the scale, or the values are too few to tell it."""
    if quantity.units not in ("", UNITLESS) or len(present) < _FEWEST_VALUES:
        return None
    low, high = _used_range(present)
    return Scale(name, low, high, depth) if low < high else None


def cohort_warnings(scales: list[Scale]) -> list[MedHistEqWarning]:
    if not scales:
        return []
    narrow, wide = (pick(scales, key=lambda one: one.high - one.low) for pick in (min, max))
    ratio = _OTHER_SCALE if narrow.depth == wide.depth else _OTHER_DEPTH
    if wide.high - wide.low <= ratio * (narrow.high - narrow.low):
        return []
    return [
        MedHistEqWarning(
            "cohort-scales-differ",
            f"the scans have no units and differ in scale, with values from {narrow} but {wide}, "
            "so one LUT gives each only a part of the output range; fit each bit depth or device "
            "apart",
        )
    ]


def lut_warnings(fitted: FittedMapping, present: ValueCounts) -> list[MedHistEqWarning]:
    curve = fitted.curve
    if fitted.quantity.units == HOUNSFIELD or min(len(present), len(curve.values)) < _FEWEST_VALUES:
        return []
    low, high = _used_range(present)
    darkest, brightest = curve(np.array([low, high]))
    # Towards black, what lies beyond the LUT may be a background that its mask left out.
    values, inverted = present.values, fitted.quantity.inverted
    white = values < curve.values[0] if inverted else values > curve.values[-1]
    if low < high and brightest - darkest < _NARROW * (curve.high - curve.low):
        effect = "gets only a small part of the output range"
    elif present.counts[white].sum() > _MOST_PIXELS * present.total:
        effect = "turns mostly white"
    else:
        return []
    return [
        MedHistEqWarning(
            "lut-scale-differs",
            f"the LUT covers values from {curve.values[0]:.6g} to {curve.values[-1]:.6g}, so this "
            f"scan, with {low:.6g} to {high:.6g}, {effect}; fit a LUT on scans of its bit depth "
            "and scale",
        )
    ]


def _used_range(present: ValueCounts) -> tuple[float, float]:
    return present.quantile(_STRAY_PIXELS), present.quantile(1 - _STRAY_PIXELS)
