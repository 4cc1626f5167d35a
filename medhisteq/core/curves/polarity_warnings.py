"""What a user should hear about a scan's polarity."""

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.options.windows import bounds_of
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import HOUNSFIELD, Layout, Polarity

_MUCH_OF_THE_RANGE = 0.15
_STRAY_PIXELS = 0.02  # the share that may lie beyond the background, such as a marker's
_FEWEST_VALUES = 16  # among fewer, every value takes much of the range


def header_warnings(layout: Layout, settings: Settings) -> list[str]:
    """Of attributes that disagree, and of values whose meaning the mirroring has changed."""
    stated, found = layout.mirrored_from or layout.polarity, []
    if stated == Polarity(False, "INVERSE"):
        taken = (
            "low values are taken as white; --polarity stored takes them as black"
            if layout.mirrored_from
            else "low values are taken as black; --polarity displayed takes them as white"
        )
        found.append(f"its polarity tags, MONOCHROME2 and {_shape(stated)}, disagree: {taken}")
    elif stated == Polarity(True, "IDENTITY"):
        found.append(
            f"its polarity tags, MONOCHROME1 and {_shape(stated)}, disagree: low values are "
            "taken as white; if the result is a negative, correct the Photometric Interpretation"
        )
    by_value = any(map(bounds_of, settings.windows)) or settings.lut is not None
    if layout.mirrored_from and layout.units == HOUNSFIELD and (by_value or settings.mask):
        found.append(
            "its Hounsfield units are mirrored before a window, --mask auto or a LUT sees them; "
            "--polarity stored keeps them"
        )
    elif layout.mirrored_from and not layout.depth and by_value:
        found.append(
            "its type states no range, so it is mirrored within its own values before a window "
            "or a LUT sees them; --polarity stored keeps them"
        )
    return found


def _shape(polarity: Polarity) -> str:
    return f"Presentation LUT Shape {polarity.presentation_shape}"


def background_takes_range(layout: Layout, settings: Settings) -> bool:
    """Whether a flat background would get its share of the range because of the polarity."""
    equalizes = settings.method != "linear" and not settings.preset
    unlimited = equalizes and settings.clip_limit is None and settings.lut is None
    by_formula = settings.formula == "full-range" and settings.keyword("target") is not None
    return (layout.mirrored_from or layout.polarity).low_is_white and unlimited and by_formula


def background_warnings(layout: Layout, counted: ValueCounts) -> list[str]:
    """The full-range formula leaves out equal pixels at the bottom, but not at the top."""
    if len(counted) < _FEWEST_VALUES:
        return []
    counts = counted.counts[1:]
    heap, total = int(counts.argmax()), counts.sum()
    share = counts[heap] / total
    if share < _MUCH_OF_THE_RANGE or counts[heap + 1 :].sum() > _STRAY_PIXELS * total:
        return []
    # Beneath stray pixels, the heap would not be the lowest value once mirrored.
    remedy = "--polarity displayed" + ("" if heap == len(counts) - 1 else " and --mask auto")
    if layout.mirrored_from:  # white, as a collimator is
        remedy = "--mask auto or --clip-limit"
    return [
        "a flat background at the top of its values takes much of the output range, so the body "
        f"looks washed out; add {remedy}"
    ]
