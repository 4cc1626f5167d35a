"""Choose the global curve that the settings ask for."""

from dataclasses import dataclass, replace

import numpy as np

from medhisteq.core.counting.histograms import Histograms
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves import curve as curves
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.fitted import FittedMapping
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.masks.placement import MaskVolume
from medhisteq.core.options.settings import Settings
from medhisteq.core.volume.layout import Array


@dataclass(frozen=True)
class TargetHistogram:
    """The histogram to match."""

    histogram: ValueCounts
    intercept: float = 0.0  # of its rescale

    def as_output_values(self, output: OutputRange) -> ValueCounts:
        """Its own values where the output can hold them, else stretched over the output's range."""
        values, depth = self.histogram.values.astype(np.float64), output.layout.depth
        choices: list[Array] = [values * output.high]  # floats lie in [0, 1]
        if depth:
            whole = np.array_equal(values, np.rint(values))
            choices = [values, values - self.intercept] if whole else []
        low, high = (depth.low, depth.high) if depth else (output.low, output.high)
        for outputs in choices:
            if low <= outputs[0] and outputs[-1] <= high:
                return replace(self.histogram, values=outputs)
        stretched = np.interp(values, values[[0, -1]], [output.low, output.high])
        return replace(self.histogram, values=stretched)


@dataclass(frozen=True)
class References:
    """What the options that name a file or an image have been loaded into."""

    mask: MaskVolume | None = None
    reference: TargetHistogram | None = None
    fitted: FittedMapping | None = None
    digest: str = ""  # of their content


def choose_curve(
    histograms: Histograms, output: OutputRange, settings: Settings, references: References
) -> Curve:
    counted, low, high = histograms.counted, output.low, output.high
    if references.fitted:
        fitted = references.fitted.curve
        low, high = max(low, fitted.low), min(high, fitted.high)
        return Curve(fitted.values, fitted.outputs.clip(low, high), low, high)
    if not len(counted) and settings.bounds:
        curve = Curve(np.array(settings.bounds[1:]), np.array([low]), low, high)
    elif len(counted) < 2:
        curve = curves.equalizing_curve(counted, low, high, settings.formula)
    elif references.reference:
        curve = curves.matching_curve(
            counted, low, high, references.reference.as_output_values(output)
        )
    elif settings.keyword("target") == "gaussian":
        curve = curves.gaussian_curve(counted, low, high)
    elif settings.clip_limit:
        curve = curves.clipped_curve(counted, low, high, settings.clip_limit)
    else:
        curve = curves.equalizing_curve(counted, low, high, settings.formula)
    if settings.keep_levels:
        return curves.keeping_distinct(curve, histograms)
    # A rescale for each slice can give millions of levels, and they share 65,536 codes.
    return curve.compacted() if len(counted) > 1 << 16 and not histograms.continuous else curve
