"""Notice a projection, such as a radiograph, that comes out with less contrast than it had.

Sections are left out: they nearly always have a wide background and a narrow window.
"""

from collections.abc import Iterator

import numpy as np

from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.selection.selection import Selection

_FEWEST_PIXELS, _FEWEST_VALUES = 128 * 128, 32  # less is a patch or a drawing
_LEAST_BODY_CONTRAST = 0.6  # of what a linear stretch gives the body
_LEAST_WINDOW_CONTRAST = 0.8  # of what the file's own window gives it


def wide_background_warnings(selection: Selection) -> Iterator[MedHistEqWarning]:
    """Without a limit, the body gets only its share of the pixels as its share of the range."""
    if selection.stack.mask or not _is_whole_projection(selection):
        return
    counted = selection.histograms.counted
    values, counts = ValueAxis.of(counted).coordinates, counted.counts.copy()
    counts[0] = 1  # the formula gives the lowest value no share
    is_bright = values > np.average(values, weights=counted.counts)
    body = ~is_bright if selection.stack.layout.inverted else is_bright
    ranks = counts[body].cumsum() / counts.sum()
    if len(ranks) < _FEWEST_VALUES:
        return
    first, last = ranks.searchsorted(np.array([0.1, 0.9]) * ranks[-1])
    before = (values[body][last] - values[body][first]) / (values[-1] - values[0])
    if (after := ranks[last] - ranks[first]) < _LEAST_BODY_CONTRAST * before:
        yield MedHistEqWarning(
            "background-takes-range",
            f"a wide background takes most of the output range, so the body keeps "
            f"{after / before:.0%} of its contrast; add --mask auto, or use --preset auto",
        )


def own_window_warnings(selection: Selection, clip_limit: float) -> Iterator[MedHistEqWarning]:
    """The limit is relative to the whole range, of which the file's window may be a small part."""
    window = selection.stack.layout.window
    if not window or not _is_whole_projection(selection):
        return
    values = ValueAxis.of(selection.histograms.counted).coordinates
    if (most := clip_limit * window[1] / (values[-1] - values[0])) < _LEAST_WINDOW_CONTRAST:
        yield MedHistEqWarning(
            "less-contrast-than-window",
            f"under the clip limit it gets at most {most:.0%} of the contrast that its own window "
            "gives it; add --window header, or use --preset auto",
        )


def _is_whole_projection(selection: Selection) -> bool:
    layout = selection.stack.layout
    if selection.window or layout.planes > 1 or layout.size < _FEWEST_PIXELS:
        return False
    histograms = selection.histograms
    is_section = layout.modality in ("MR", "PT", "NM", "US") or in_hounsfield_units(
        layout, histograms.present
    )
    return len(histograms.counted) >= _FEWEST_VALUES and not is_section
