"""Find the box that holds the body."""

import numpy as np

from medhisteq.core.resizing.sampling import Box
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, block_spans


def bounding_box(mask: Mask, layout: Layout) -> Box:
    """One box for all slices and time points."""
    in_rows, in_columns = (np.zeros(length, bool) for length in layout.shape[2:])
    for planes in map(mask, block_spans(layout)):
        in_rows |= planes.any((0, 2))
        in_columns |= planes.any((0, 1))
    (top, bottom), (left, right) = (
        np.flatnonzero(found)[[0, -1]].tolist() for found in (in_rows, in_columns)
    )
    return Box(top, left, bottom + 1 - top, right + 1 - left)
