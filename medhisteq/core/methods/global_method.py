"""Histogram equalization, or matching to another histogram, with one curve."""

from collections.abc import Iterator
from dataclasses import dataclass

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.equalizing import counted_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.targets import TargetHistogram
from medhisteq.core.diagnostics.contrast import outlier_warnings
from medhisteq.core.diagnostics.lost_contrast import own_window_warnings, wide_background_warnings
from medhisteq.core.diagnostics.polarity import background_warnings
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.kernels.reference import WORD_VALUES
from medhisteq.core.methods.curve_method import CurveMethod
from medhisteq.core.options.types import Formula
from medhisteq.core.selection.selection import Selection


@dataclass(frozen=True)
class GlobalMethod(CurveMethod):
    formula: Formula = "full-range"
    clip_limit: float | None = None
    target: str | TargetHistogram = "uniform"

    def curve(self, histograms: Histograms, output: OutputRange) -> Curve:
        curve = counted_curve(
            histograms, output, formula=self.formula, clip_limit=self.clip_limit, target=self.target
        )
        # A rescale for each slice can give millions of values, which share 65,536 outputs.
        has_idle_steps = len(histograms.counted) > WORD_VALUES and not histograms.continuous
        return curve.compacted() if has_idle_steps else curve

    @property
    def plain_formula(self) -> str | None:
        is_plain = not (self.clip_limit or self.keep_levels) and self.target == "uniform"
        return self.formula if is_plain else None

    def warnings(self, selection: Selection) -> Iterator[MedHistEqWarning]:
        if self.clip_limit:
            yield from outlier_warnings(selection, self.scope)
            yield from own_window_warnings(selection, self.clip_limit)
        elif self.formula == "full-range" and isinstance(self.target, str):
            yield from background_warnings(selection) or wide_background_warnings(selection)
