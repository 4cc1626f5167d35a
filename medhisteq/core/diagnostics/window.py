"""Notice a window that clips nearly all of the body."""

from collections.abc import Iterator

from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.options.windows import ValueRange, described
from medhisteq.core.selection.selection import Selection
from medhisteq.core.volume.layout import Layout

_LEAST_INSIDE = 0.05  # of the body's pixels
_SKIN = -500  # in Hounsfield units


def clipping_warnings(selection: Selection) -> Iterator[MedHistEqWarning]:
    stack, window, bounds = selection.stack, selection.window, selection.bounds
    if window is None or bounds is None or len(present := selection.histograms.present) < 2:
        return
    if not _clips(body := body_values(stack.layout, present), bounds):
        return
    # A mask may select the lungs, which `body_values` takes for background.
    if stack.mask and not _clips(count_values(stack).counted, bounds):
        return
    remedy = "give its ends as --window LOW..HIGH"
    if isinstance(window, ValueRange):
        remedy = f"most of the body lies in {body.quantile(0.05):.6g}..{body.quantile(0.95):.6g}"
    yield MedHistEqWarning(
        "window-clips-body",
        f"the window {described(window)} clips nearly all of the body to black or white; {remedy}",
    )


def _clips(body: ValueCounts, bounds: tuple[float, float]) -> bool:
    return body.within(bounds).total < _LEAST_INSIDE * body.total


def body_values(layout: Layout, present: ValueCounts) -> ValueCounts:
    """Roughly: what is denser than lung in CT, and otherwise what is brighter than the mean."""
    if in_hounsfield_units(layout, present):
        return present.where(present.values > _SKIN)
    coordinates = ValueAxis.of(present).coordinates
    mean = (coordinates * (present.counts / present.total)).sum()
    return present.where(coordinates < mean if layout.inverted else coordinates > mean)
