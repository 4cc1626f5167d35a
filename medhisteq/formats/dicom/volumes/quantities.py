"""Notice time points that were acquired differently, or plainly hold different quantities."""

from collections.abc import Sequence

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.formats.dicom.instance import Plane

_MOST_NAMED = 4


def varied_technique(planes: Sequence[Plane]) -> str:
    """The first setting that differs among these planes, with its values; empty if none does."""
    stated: dict[str, dict[str, None]] = {}
    for plane in planes:
        for name, value in plane.frame.technique:
            stated.setdefault(name, {})[value] = None
    for name, values in stated.items():
        if len(values) > 1:
            more = " and more" * (len(values) > _MOST_NAMED)
            return f"{name} ({', '.join(list(values)[:_MOST_NAMED])}{more})"
    return ""


def differ_in_quantity(planes: Sequence[Array]) -> bool:
    """Of one slice at several time points, in modality values.

    A magnitude is never negative, and is dark around the body. Phase and field maps either swing
    around 0, or have their background in the middle of their range.
    """
    top = max(float(plane.max()) for plane in planes)
    magnitude = other = False
    for plane in planes:
        low, high = float(plane.min()), float(plane.max())
        border = np.median(np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]]))
        swings = low < -0.1 * high and (plane < 0).mean() > 0.05
        if low >= 0 and high > 0:
            magnitude |= bool(border < 0.05 * high or any(p.min() < 0 for p in planes))
        other |= bool(swings or (border > 0.25 * top > 0 and 0.35 < border / high < 0.65))
    return magnitude and other
