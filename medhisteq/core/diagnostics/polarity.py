"""What a user should hear about a scan's polarity."""

from collections.abc import Iterator

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.selection.selection import Selection
from medhisteq.core.volume.layout import HOUNSFIELD, Layout, Polarity

_MUCH_OF_THE_RANGE = 0.15
_STRAY_PIXELS = 0.02  # the share that may lie beyond the background, such as a marker's
_FEWEST_VALUES = 16  # among fewer, every value takes much of the range


def tag_warnings(layout: Layout) -> Iterator[MedHistEqWarning]:
    """Photometric Interpretation and Presentation LUT Shape should agree."""
    stated = layout.mirrored_from or layout.polarity
    if stated == Polarity(False, "INVERSE"):
        photometric, taken = "MONOCHROME2", "black; --polarity displayed takes them as white"
        if layout.mirrored_from:
            taken = "white; --polarity stored takes them as black"
    elif stated == Polarity(True, "IDENTITY"):
        photometric = "MONOCHROME1"
        taken = "white; if the result is a negative, correct the Photometric Interpretation"
    else:
        return
    yield MedHistEqWarning(
        "polarity-tags-disagree",
        f"its polarity tags, {photometric} and Presentation LUT Shape {stated.presentation_shape}, "
        f"disagree: low values are taken as {taken}",
    )


def mirroring_warnings(layout: Layout, by_value: bool, masked: bool) -> Iterator[MedHistEqWarning]:
    """`by_value` says that a window or a LUT names values, whose meaning mirroring changes."""
    if layout.mirrored_from and layout.units == HOUNSFIELD and (by_value or masked):
        change = "its Hounsfield units are mirrored before a window, --mask auto or a LUT"
    elif layout.mirrored_from and not layout.depth and by_value:
        change = (
            "its type states no range, so it is mirrored within its own values before a window "
            "or a LUT"
        )
    else:
        return
    yield MedHistEqWarning("values-mirrored", f"{change} sees them; --polarity stored keeps them")


def background_warnings(selection: Selection) -> list[MedHistEqWarning]:
    """The full-range formula leaves out equal pixels at the bottom, but not at the top."""
    layout = selection.stack.layout
    if not (layout.mirrored_from or layout.polarity).low_is_white:
        return []
    if len(counted := selection.histograms.counted) < _FEWEST_VALUES:
        return []
    counts = counted.counts[1:]
    peak, total = int(counts.argmax()), counts.sum()
    share = counts[peak] / total
    if share < _MUCH_OF_THE_RANGE or counts[peak + 1 :].sum() > _STRAY_PIXELS * total:
        return []
    # With stray pixels above it, the background would not be the lowest value once mirrored.
    remedy = "--polarity displayed" + ("" if peak == len(counts) - 1 else " and --mask auto")
    if layout.mirrored_from:  # white, as a collimator is
        remedy = "--mask auto or --clip-limit"
    return [
        MedHistEqWarning(
            "background-takes-range",
            "a flat background at the top of its values takes much of the output range, so the "
            f"body looks washed out; add {remedy}",
        )
    ]
