"""`--lut`: apply a curve that was fitted on a cohort, or saved by an earlier run."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.fitted import FittedMapping, Quantity
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.diagnostics.scale import lut_warnings
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.methods.curve_method import CurveMethod
from medhisteq.core.selection.selection import Selection
from medhisteq.core.volume.layout import Depth
from medhisteq.core.volume.stack import Stack


@dataclass(frozen=True, kw_only=True)
class FittedMethod(CurveMethod):
    is_fitted = True

    fitted: FittedMapping

    def curve(self, histograms: Histograms, output: OutputRange) -> Curve:
        """This scan may need an output value for padding, which the cohort did not."""
        curve = self.fitted.curve
        low, high = max(output.low, curve.low), min(output.high, curve.high)
        return replace(curve, outputs=curve.outputs.clip(low, high), low=low, high=high)

    def output_range(self, grey: Stack, depth: Depth | None) -> OutputRange:
        return OutputRange.of(grey.layout, self.fitted.depth, linear=self.fitted.curve.exact)

    def warnings(self, selection: Selection) -> Iterable[MedHistEqWarning]:
        """Raises if the scan's values measure something else than the cohort's."""
        present = selection.histograms.present
        self.fitted.check(Quantity.of(selection.stack.layout, present))
        return lut_warnings(self.fitted, present)
