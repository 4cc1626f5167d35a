"""Notice a level and a width that were probably meant as the window's two ends."""

from collections.abc import Iterator

from medhisteq.core.counting.units import AIR, in_hounsfield_units
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.diagnostics.window import body_values
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.options.windows import WINDOW_PRESETS, ValueRange, described
from medhisteq.core.selection.selection import Selection

_SOFT_TISSUE = 40  # in Hounsfield units
# Lung windows turn soft tissue white on purpose.
_LUNG_LEVELS, _LEAST_LUNG_WIDTH = (-850, -400), 700


def pair_warnings(selection: Selection) -> Iterator[MedHistEqWarning]:
    """For a window that the user gave."""
    pair, bounds = selection.window, selection.bounds
    if not (isinstance(pair, tuple) and bounds):
        return
    level, width = pair
    if level >= width or len(present := selection.histograms.present) < 2:
        return
    layout = selection.stack.layout
    if in_hounsfield_units(layout, present):
        is_range = _is_range_in_ct(level, width)
    else:
        body = body_values(layout, present)
        between = body.within(pair)
        is_half_empty = level <= 0 <= present.values[0]
        clips = not _is_most(between.within(bounds), between)
        is_range = _is_most(between, body) and (is_half_empty or clips)
    if is_range and pair not in WINDOW_PRESETS.values():
        yield MedHistEqWarning(
            "window-looks-like-range",
            f"two numbers are a level and a width, so the window is {described(pair)}; "
            f"if they are meant as its ends, give --window {ValueRange(level, width)}",
        )


def _is_range_in_ct(level: float, width: float) -> bool:
    """As ends they hold soft tissue, but the window turns it white, or lies half below air."""
    if _LUNG_LEVELS[0] <= level <= _LUNG_LEVELS[1] and width >= _LEAST_LUNG_WIDTH:
        return False
    return width > _SOFT_TISSUE and (level + width / 2 <= _SOFT_TISSUE or level <= AIR)


def _is_most(part: ValueCounts, whole: ValueCounts) -> bool:
    return 2 * part.total > whole.total
