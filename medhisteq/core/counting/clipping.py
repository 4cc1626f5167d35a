"""Notice a window that clips nearly all of the body."""

from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.options.windows import ValueRange
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack

_LEAST_INSIDE = 0.05
_SKIN = -500  # in Hounsfield units


def clipping_warnings(stack: Stack, present: ValueCounts, settings: Settings) -> list[str]:
    warnings, bounds = window_warnings(stack.layout, present, settings), settings.bounds
    # A mask may select lungs, which a threshold takes for background.
    if warnings and bounds and stack.mask and not _clips(count_values(stack).counted, bounds):
        return []
    return warnings


def window_warnings(layout: Layout, present: ValueCounts, settings: Settings) -> list[str]:
    """The same where there is no mask."""
    bounds = settings.bounds
    if bounds is None or len(present) < 2 or not _clips(body := _body(layout, present), bounds):
        return []
    remedy = "give its ends as --window LOW..HIGH"
    if isinstance(settings.window, ValueRange):
        remedy = f"most of the body lies in {body.quantile(0.05):.6g}..{body.quantile(0.95):.6g}"
    return [
        f"the window {settings.window_text()} clips nearly all of the body to black or white; "
        + remedy
    ]


def _clips(body: ValueCounts, bounds: tuple[float, float]) -> bool:
    return body.within(bounds).total < _LEAST_INSIDE * body.total


def _body(layout: Layout, present: ValueCounts) -> ValueCounts:
    """Roughly: what is denser than lung in CT, and otherwise what is brighter than the mean."""
    if in_hounsfield_units(layout, present):
        return present.where(present.values > _SKIN)
    coordinates = ValueAxis.of(present).coordinates
    mean = (coordinates * (present.counts / present.total)).sum()
    return present.where(coordinates < mean if layout.inverted else coordinates > mean)
