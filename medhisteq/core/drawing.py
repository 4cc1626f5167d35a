"""Choose the global curve that the settings ask for."""

from dataclasses import dataclass, replace

import numpy as np

from medhisteq.core import curve as curves
from medhisteq.core.curve import Curve
from medhisteq.core.fitted import Fitted
from medhisteq.core.layout import Array
from medhisteq.core.levels import Levels
from medhisteq.core.masks import MaskVolume
from medhisteq.core.output import Output
from medhisteq.core.settings import Settings
from medhisteq.core.tally import Tally


@dataclass(frozen=True)
class Reference:
    """The histogram to match."""

    levels: Levels
    intercept: float = 0.0  # of its rescale

    def as_codes(self, output: Output) -> Levels:
        """Its own values where the output can hold them, else stretched over the output's range."""
        values, depth = self.levels.values.astype(np.float64), output.layout.depth
        choices: list[Array] = [values * output.high]  # floats lie in [0, 1]
        if depth:
            whole = np.array_equal(values, np.rint(values))
            choices = [values, values - self.intercept] if whole else []
        low, high = (depth.low, depth.high) if depth else (output.low, output.high)
        for codes in choices:
            if low <= codes[0] and codes[-1] <= high:
                return replace(self.levels, values=codes)
        stretched = np.interp(values, values[[0, -1]], [output.low, output.high])
        return replace(self.levels, values=stretched)


@dataclass(frozen=True)
class Aids:
    """What the options that name a file or an image have been loaded into."""

    mask: MaskVolume | None = None
    reference: Reference | None = None
    fitted: Fitted | None = None
    digest: str = ""  # of their content


def draw_curve(tally: Tally, output: Output, settings: Settings, aids: Aids) -> Curve:
    counted, low, high = tally.counted, output.low, output.high
    if aids.fitted:
        fitted = aids.fitted.curve
        low, high = max(low, fitted.low), min(high, fitted.high)
        return Curve(fitted.values, fitted.codes.clip(low, high), low, high)
    if not len(counted) and settings.bounds:
        curve = Curve(np.array(settings.bounds[1:]), np.array([low]), low, high)
    elif len(counted) < 2:
        curve = curves.equalizing_curve(counted, low, high, settings.formula)
    elif aids.reference:
        curve = curves.matching_curve(counted, low, high, aids.reference.as_codes(output))
    elif settings.keyword("target") == "gaussian":
        curve = curves.gaussian_curve(counted, low, high)
    elif settings.clip_limit:
        curve = curves.clipped_curve(counted, low, high, settings.clip_limit)
    else:
        curve = curves.equalizing_curve(counted, low, high, settings.formula)
    if settings.keep_levels:
        return curves.keeping_levels(curve, tally)
    # A rescale for each slice can give millions of levels, and they share 65,536 codes.
    return curve.compacted() if len(counted) > 1 << 16 and not tally.continuous else curve
