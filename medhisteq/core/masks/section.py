"""Find the body in a cross-section, given its tissue: drop the table, and keep the lungs."""

from collections.abc import Callable

import numpy as np

from medhisteq.core.masks.bitmap import Bitmap, Parts
from medhisteq.core.masks.hull import convex_hull

# Sizes as shares of the image's side.
_SHELL, _WALL, _GAP, _TABLE, _SLAB = 0.006, 0.012, 0.02, 0.03, 0.15
_SLAB_ASPECT = 4.5
_SMALLEST_LUNG = 0.002  # of the image's area
_ALL_AROUND = 0.9  # of the image's height and width
_NARROW_OPENING = 0.8  # of a cavity's own extent along the border
_LUNG = -950  # HU; air lies below, and most of a lung above
_FOAM = -900  # HU; a table's foam lies below


def section_body(tissue: Bitmap, is_ct: bool) -> Bitmap:
    """A table is a thin shell or a flat slab. A body is neither, once its lungs are filled."""
    side = max(tissue.shape)
    shell, gap, table = (int(share * side) // 2 for share in (_SHELL, _GAP, _TABLE))
    tissue = tissue.opened(shell)
    if not is_ct:  # in MR, dark tissue breaks the outline
        tissue = tissue.closed(gap)
    solid = tissue | _without_slabs(tissue.holes())
    core = _without_slabs(solid.opened(table))
    # Opening shaves off curved edges; this gives them back.
    body = solid & core.dilated(shell + 1)
    return body | body.holes()


def with_open_lungs(
    body: Bitmap, scanned: Bitmap, above: Callable[[float], Bitmap] | None
) -> Bitmap:
    """Add the lungs that the edge of the field of view cuts open, so that they are no holes.

    `above` gives the pixels above a value in Hounsfield units, if this is CT.
    """
    rest = Parts(scanned & ~body)
    if len(rest) < 2 and not above:
        return body
    rows, columns = body.shape
    surrounds = (rest.height > _ALL_AROUND * rows) & (rest.width > _ALL_AROUND * columns)
    candidates = np.flatnonzero((rest.area > _SMALLEST_LUNG * rows * columns) & ~surrounds)
    if not len(candidates) or not body.any():
        return body
    denser_than_air = above(_LUNG) if above else None
    lungs = np.zeros(len(rest), bool)
    for index in candidates:
        part = rest.one(int(index))
        half = rest.area[index] / 2
        if denser_than_air:
            lungs[index] = (part & denser_than_air).area() > half
        if not lungs[index] and rest.sides_touched[index] == 1:
            pixels = part.pixels()
            opening = max(
                pixels[[0, -1]].sum() / rest.width[index],
                pixels[:, [0, -1]].sum() / rest.height[index],
            )
            lungs[index] = opening < _NARROW_OPENING
        # Clothes and the table's foam are as dense as lung, but the body does not embrace them.
        lungs[index] = lungs[index] and (part & convex_hull(body)).area() > half
    if not lungs.any():
        return body
    body |= rest.where(lungs)
    return body | body.holes()


def with_chest_wall(
    body: Bitmap, tissue: Bitmap, scanned: Bitmap, above: Callable[[float], Bitmap]
) -> Bitmap:
    """Add a chest wall that is as thin as a table, and the lung behind it.

    A wall is thicker than a table's shell, and lung is denser than its foam.
    """
    side = max(body.shape)
    walls = tissue.opened(int(_WALL * side) // 2)
    table = int(_TABLE * side)
    cavities = with_open_lungs(walls, scanned, above) & ~walls
    parts = Parts(cavities & ~body)
    lung_like = (cavities & above(_FOAM) & ~tissue).closed(1).opened(table // 2)
    lungs = parts.where(parts.meet(lung_like))
    if not lungs.any():
        return body
    body |= lungs | (tissue & lungs.dilated(table + 1))
    return body | body.holes()


def _without_slabs(mask: Bitmap) -> Bitmap:
    """Drop the parts that are long and thin."""
    parts = Parts(mask)
    length = np.maximum(parts.height, parts.width)
    thickness = parts.area / length
    slabs = (length > _SLAB_ASPECT * thickness) & (thickness < _SLAB * max(mask.shape))
    return parts.where(~slabs) if slabs.any() else mask
