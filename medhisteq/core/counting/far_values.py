"""Find lettering and faulty detector lines: too many pixels for strays, far beyond the picture."""

import numpy as np

from medhisteq.core.array_type import Array

_MOST_PIXELS = 0.08
_FEWEST_VALUES = 128  # the picture's; fewer may be the noise around a small object
_FAR_ABOVE, _FAR_BELOW = 1, 3  # times the picture's range; a little background may lie below it
_PARTS = 8  # of the stretch beyond the picture
_NEARLY_EMPTY = 1 / 40  # of the picture's pixels per value
_DENSER = 4  # the picture goes on while it is this much denser than the emptiest part
_FAINT = 1 / 100  # of its own mean density; the same, where that part is emptier still
_THINNING = 1.5  # a saturated tail thins out over the outer parts, where soft edges lie evenly
_SOLID = 0.1  # of lettering's pixels; the others are its soft edges
_AIR, _LUNG, _METAL = -1100, -500, 3100  # HU


def all_matter(values: Array) -> bool:
    """Whether the values run from air to no further than metal, as in CT."""
    return bool(_AIR <= values[0] <= _LUNG and values[-1] <= _METAL)


def picture_ends(values: Array, counts: Array) -> tuple[int, int]:
    """The first and last index of the values that are not far."""
    end = len(values) - 1
    if all_matter(values):
        return 0, end
    last = _last(values, counts, _FAR_ABOVE)
    return last - _last(-values[last::-1], counts[last::-1], _FAR_BELOW), last


def _last(values: Array, counts: Array, far: float) -> int:
    end = len(values) - 1
    nearest = values[min(_FEWEST_VALUES, end)]  # that the picture can end at
    if values[end] - nearest <= far * (nearest - values[0]):
        return end
    below = counts.cumsum()
    start = int(below.searchsorted((1 - _MOST_PIXELS) * below[-1]))
    reach = values[end] - values[start]
    if start < _FEWEST_VALUES or not 0 < far * (values[start] - values[0]) < reach < np.inf:
        return end
    wide = np.flatnonzero(np.diff(values[start:]) > far * (values[start:-1] - values[0]))
    last = start + int(wide[0]) if len(wide) else end
    if last < end and _like_tissue(values, below, last):
        return end

    # The soft edges of lettering leave no gap, only a nearly empty stretch.
    borders = values.searchsorted(np.linspace(values[start], values[end], _PARTS + 1)[:-1], "right")
    parts = np.diff(below[np.r_[borders, end] - 1])
    density = parts.min() * _PARTS / reach
    least = max(_DENSER * density, _FAINT * below[start] / (values[start] - values[0]))
    near = slice(start, borders[parts.argmin() + 1] if parts.argmin() < _PARTS - 1 else end)
    dense = start + int(np.argmax(below[near] - least * (values[near] - values[start])))
    span = values[dense] - values[0]
    is_lettering = (
        2 * np.count_nonzero(parts) > _PARTS
        and parts[-5:-3].sum() < _THINNING * parts[-3:-1].sum()
        and values[end] - values[dense] > far * span
        and density * span < _NEARLY_EMPTY * below[dense]
        and counts[end] > max(_SOLID * (below[end] - below[dense]), 16 * counts.min())
    )
    return min(dense, last) if is_lettering else last


def _like_tissue(values: Array, below: Array, last: int) -> bool:
    """Whether the values after `last` spread about as the others do, as under the same noise."""
    low, high = values[below.searchsorted(np.interp([0.1, 0.9], [0, 1], below[[last, -1]]))]
    return bool(1 / 8 < (high - low) / (values[last] - values[0]) < 1)
