"""Choose the global curve that the settings ask for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.spooled_counts import SpooledCounts
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.equalizing import clipped_curve, equalizing_curve
from medhisteq.core.curves.in_parts import clipped_in_parts, curve_in_parts
from medhisteq.core.curves.linear import linear_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.curves.reversible import keeping_distinct
from medhisteq.core.settings import Settings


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
    else:
        curve = _counted_curve(histograms, output, settings, references)
    if settings.keep_levels:
        return keeping_distinct(curve, histograms)
    # A rescale for each slice can give millions of values, which share 65,536 outputs.
    return curve.compacted() if len(counted) > 1 << 16 and not histograms.continuous else curve


def _counted_curve(
    histograms: Histograms, output: OutputRange, settings: Settings, references: References
) -> Curve:
    counted, low, high = histograms.counted, output.low, output.high
    spooled = isinstance(counted, SpooledCounts)
    curve_of: Callable[[ValueCounts], Curve]
    if references.target:
        from medhisteq.core.curves.targets import matching_curve

        reference = references.target.as_output_values(output)
        curve_of = partial(matching_curve, low=low, high=high, reference=reference)
    elif settings.keyword("target") == "gaussian":
        from medhisteq.core.curves.targets import gaussian_curve

        curve_of = partial(gaussian_curve, low=low, high=high)
    elif settings.clip_limit and spooled and not histograms.thinned:
        return clipped_in_parts(counted, low, high, settings.clip_limit)
    elif settings.clip_limit:
        return clipped_curve(counted, low, high, settings.clip_limit, histograms.thinned)
    else:
        curve_of = partial(equalizing_curve, low=low, high=high, formula=settings.formula)
    return curve_in_parts(counted, curve_of) if spooled else curve_of(counted)
