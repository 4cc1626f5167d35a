"""Find the box that holds the body."""

import numpy as np

from medhisteq.core.masks.body import RadiographMask
from medhisteq.core.resizing.sampling import Box
from medhisteq.core.resizing.turning import Turn
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, block_spans

_MARGIN = 0.02  # As a share of a radiograph's longer side. Skin fades out, so its line is unsure.


def bounding_box(mask: Mask, layout: Layout, turn: Turn) -> Box:
    """One box for all slices and time points, once they are turned."""
    found = [np.zeros(length, bool) for length in layout.shape[1:]]
    for span in block_spans(layout):
        planes = mask(span)
        np.logical_or.at(found[0], np.array(span) % layout.shape[1], planes.any((1, 2)))
        found[1] |= planes.any((0, 2))
        found[2] |= planes.any((0, 1))
    down, across = (found[turn.axes[i]][:: -1 if turn.flips[i] else 1] for i in (1, 2))
    margin = round(_MARGIN * max(len(down), len(across))) if isinstance(mask, RadiographMask) else 0
    (top, bottom), (left, right) = (
        np.add(np.flatnonzero(inside)[[0, -1]], [-margin, margin]).clip(0, len(inside) - 1).tolist()
        for inside in (down, across)
    )
    return Box(top, left, bottom + 1 - top, right + 1 - left)
