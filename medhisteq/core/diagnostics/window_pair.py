"""Notice a level and a width that were probably meant as the window's two ends."""

from collections.abc import Iterator

from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.diagnostics.window import body_values
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.options.windows import WINDOW_PRESETS, ValueRange, described
from medhisteq.core.selection.selection import Selection

_AIR = -1000  # in Hounsfield units
# Lung windows turn soft tissue white on purpose.
_LUNG_LEVELS, _LEAST_LUNG_WIDTH = (-850, -400), 700


def pair_warnings(selection: Selection) -> Iterator[MedHistEqWarning]:
    """For a window that the user gave.

    Read as two ends, the pair must hold most of the body. Read as a level and a width, it must clip
    most of those pixels, or be centred on the lowest value that can occur, so that half is empty.
    """
    pair, bounds = selection.window, selection.bounds
    if not (isinstance(pair, tuple) and bounds) or pair in WINDOW_PRESETS.values():
        return
    level, width = pair
    if level >= width or len(present := selection.histograms.present) < 2:
        return
    layout = selection.stack.layout
    is_ct = in_hounsfield_units(layout, present)
    if is_ct and _LUNG_LEVELS[0] <= level <= _LUNG_LEVELS[1] and width >= _LEAST_LUNG_WIDTH:
        return
    between = (body := body_values(layout, present)).within(pair)
    if not _is_most(between, body):
        return
    is_half_empty = level <= _AIR if is_ct else level <= 0 <= present.values[0]
    if is_half_empty or not _is_most(between.within(bounds), between):
        yield MedHistEqWarning(
            "window-looks-like-range",
            f"two numbers are a level and a width, so the window is {described(pair)}; "
            f"if they are meant as its ends, give --window {ValueRange(level, width)}",
        )


def _is_most(part: ValueCounts, whole: ValueCounts) -> bool:
    return 2 * part.total > whole.total
