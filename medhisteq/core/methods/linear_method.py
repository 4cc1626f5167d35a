"""The straight line over a window, or else over the counted range."""

from dataclasses import dataclass

import numpy as np

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.methods.curve_method import CurveMethod
from medhisteq.core.options.traits import Trait


@dataclass(frozen=True)
class LinearMethod(CurveMethod):
    traits = CurveMethod.traits | Trait.LINEAR

    def curve(self, histograms: Histograms, output: OutputRange) -> Curve:
        return _straight_line(_stretched_range(histograms), output.low, output.high)


def _stretched_range(histograms: Histograms) -> tuple[float, float] | None:
    """The window's ends, or else the counted values' without their outliers."""
    if histograms.window or not len(histograms.counted):
        return histograms.window
    return ValueAxis.of(histograms.counted).ends


def _straight_line(ends: tuple[float, float] | None, low: int, high: int) -> Curve:
    """It has a step for every output, so it is as exact for values that were never counted."""
    if ends is None:
        return Curve(np.empty(0), np.empty(0, np.int64), low, high)
    (first, last), span = ends, high - low
    if first == last:
        return Curve(np.array([last], float), np.array([low]), low, high, exact=True)
    halves = np.arange(1, 2 * span, 2)
    if (last - first) * 2 * span < np.inf:
        # Dividing last keeps a value that lies halfway exactly on its step.
        starts = first + halves * (last - first) / (2 * span)
    else:
        starts = first * (1 - halves / (2 * span)) + last * (halves / (2 * span))
    starts = np.maximum.accumulate(starts).clip(np.nextafter(first, last), last)
    distinct = np.r_[starts[1:] > starts[:-1], True]
    outputs = np.arange(low + 1, high + 1)
    return Curve(starts[distinct], outputs[distinct], low, high, exact=True)
