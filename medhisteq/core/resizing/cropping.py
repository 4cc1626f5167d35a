"""Find the box that holds the body."""

import numpy as np

from medhisteq.core.masks.body import RadiographMask
from medhisteq.core.resizing.sampling import Box
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, block_spans

_MARGIN = 0.02  # As a share of a radiograph's longer side. Skin fades out, so its line is unsure.


def bounding_box(mask: Mask, layout: Layout) -> Box:
    """One box for all slices and time points."""
    in_rows, in_columns = (np.zeros(length, bool) for length in layout.shape[2:])
    for planes in map(mask, block_spans(layout)):
        in_rows |= planes.any((0, 2))
        in_columns |= planes.any((0, 1))
    (top, bottom), (left, right) = (
        np.flatnonzero(found)[[0, -1]].tolist() for found in (in_rows, in_columns)
    )
    if isinstance(mask, RadiographMask):
        rows, columns = layout.shape[2:]
        margin = round(_MARGIN * max(rows, columns))
        top, bottom = max(top - margin, 0), min(bottom + margin, rows - 1)
        left, right = max(left - margin, 0), min(right + margin, columns - 1)
    return Box(top, left, bottom + 1 - top, right + 1 - left)
