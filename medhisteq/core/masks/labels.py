"""Tell labels and lettering on a projection from anatomy."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.masks.bitmap import Bitmap, Parts

_SMALLEST_LETTER = 10  # pixels; less is a hot pixel, which changes no mask
_GAP = 0.05  # of the range
_STRAYS = 0.02  # pixels in that gap, for each one of the lettering
_EVEN = 0.05  # in shade
_RECTANGULAR = 0.9  # of the bounding box
_LARGEST_PLATE = 0.15  # of the image


def lettering_value(values: Array) -> float | None:
    """The highest value, if it was drawn in. What saturates has the values just below it too."""
    top = values.max()
    rest = values[values < top]
    drawn = len(values) - len(rest)
    if drawn < _SMALLEST_LETTER or 2 * drawn > len(values):
        return None
    low, high = rest.min(), rest.max()
    near = np.count_nonzero(rest > top - _GAP * (high - low))
    # A drawing has too few values to tell.
    return float(top) if near <= _STRAYS * drawn and len(np.unique(rest[::7])) > 16 else None


def letters(drawn: Bitmap) -> Bitmap:
    parts = Parts(drawn)
    return parts.where(parts.area >= _SMALLEST_LETTER)


def plates(body: Bitmap, shade: Array) -> Bitmap:
    """The parts beside the anatomy that are evenly white, or that are free-standing rectangles."""
    parts = Parts(body)
    white = np.zeros(len(parts), bool)
    if len(parts) < 2:
        return parts.where(white)
    for index in range(len(parts)):
        white[index] = np.percentile(shade[parts.one(index).pixels()], 40) > 1 - _EVEN
    rectangle = parts.area > _RECTANGULAR * parts.height * parts.width
    free = parts.sides_touched == 0
    # A processed breast can be nearly white too, but it is round, and meets the border.
    labels = (white & (rectangle | free | (parts.area < parts.area.max()))) | (rectangle & free)
    labels &= parts.area < _LARGEST_PLATE * shade.size
    return parts.where(labels & ~labels.all())
