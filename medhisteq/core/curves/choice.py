"""Choose the global curve that the settings ask for."""

from dataclasses import replace

import numpy as np

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.equalizing import clipped_curve, equalizing_curve
from medhisteq.core.curves.linear import linear_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.curves.reversible import keeping_distinct
from medhisteq.core.curves.targets import gaussian_curve, matching_curve
from medhisteq.core.options.settings import Settings


def choose_curve(
    histograms: Histograms, output: OutputRange, settings: Settings, references: References
) -> Curve:
    counted, low, high = histograms.counted, output.low, output.high
    if references.fitted:
        fitted = references.fitted.curve
        low, high = max(low, fitted.low), min(high, fitted.high)
        return replace(fitted, outputs=fitted.outputs.clip(low, high), low=low, high=high)
    if settings.method == "linear":
        curve = linear_curve(histograms, low, high)
        if not settings.keep_levels:
            return curve
    elif not len(counted) and histograms.window:
        curve = Curve(np.array(histograms.window[1:]), np.array([low]), low, high)
    elif len(counted) < 2:
        curve = equalizing_curve(counted, low, high, settings.formula)
    elif references.target:
        curve = matching_curve(counted, low, high, references.target.as_output_values(output))
    elif settings.keyword("target") == "gaussian":
        curve = gaussian_curve(counted, low, high)
    elif settings.clip_limit:
        curve = clipped_curve(counted, low, high, settings.clip_limit, histograms.thinned)
    else:
        curve = equalizing_curve(counted, low, high, settings.formula)
    if settings.keep_levels:
        return keeping_distinct(curve, histograms)
    # A rescale for each slice can give millions of values, which share 65,536 outputs.
    return curve.compacted() if len(counted) > 1 << 16 and not histograms.continuous else curve
