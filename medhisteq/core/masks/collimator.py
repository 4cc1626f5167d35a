"""Find what frames a projection: collimator blades, and the clear border of a film.

Both are bright. `shade` runs from 0 for direct exposure to 1.
"""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.masks.bitmap import Bitmap, Parts
from medhisteq.core.masks.hull import convex_hull
from medhisteq.core.masks.thresholds import corners

_EDGE_RADIUS = 3  # pixels
_STEP = 0.08  # the least fall in shade across the field's edge
_FAINT_STEP = 0.03  # the same, where dense anatomy runs under a blade
_LEVEL = 0.1  # of an edge's steepest slope; the edge ends there
_BRIGHT, _WHITE = 0.55, 0.85
_SPECK = 0.05  # of the largest part; markers are smaller
# As shares of the image's width.
_DARK_MARGIN, _WIDEST_STRIP, _WIDEST_PENUMBRA, _CROOKED = 0.04, 0.42, 0.25, 0.012


def without_specks(mask: Bitmap) -> Bitmap:
    parts = Parts(mask)
    return parts.where(parts.area > _SPECK * parts.area.max(initial=0))


def convex_field(shade: Array) -> Bitmap:
    """The field inside blades that have a sharp edge all round, at any angle."""
    field, sharpest, step = Bitmap.full(shade.shape), _STEP, None
    for level in np.arange(0.95, 0.45, -0.05):
        lit = without_specks(Bitmap.of(shade < level))
        if not lit.any():
            break
        # Anatomy can also be bright at the border, but a blade covers a corner.
        if corners(lit.pixels()).all():
            continue
        hull = convex_hull(lit)
        edge = hull & ~hull.eroded(1)
        if not edge.any():
            continue
        step = _brightest_near(shade) + _brightest_near(-shade) if step is None else step
        if (sharpness := float(np.percentile(step[edge.pixels()], 10))) > sharpest:
            field, sharpest = hull.eroded(_EDGE_RADIUS - 1), sharpness
    return field


def left_strip(shade: Array) -> tuple[int, int]:
    """The middle and the inner end of the edge of a blade or border on the left; zeros if none.

    Such a strip is bright from top to bottom, and ends in a straight edge, however soft.
    Anatomy that fills a side, such as the abdomen under the lungs, has no straight edge.
    """
    width, profile = shade.shape[1], shade.mean(0)
    margin = profile[: int(_DARK_MARGIN * width) + 1]
    start = int(np.argmax(margin >= margin.max() - _FAINT_STEP))
    fallen = np.flatnonzero(profile[start : width // 2] < profile[start] - _STEP)
    if not len(fallen) or np.percentile(shade[:, start], 5) < _BRIGHT:
        return 0, 0
    reach = max(1, width // 128)
    padded = np.pad(shade[:, : width // 2 + reach], ((0, 0), (reach, reach)), "edge")
    # The median, so that a lung beside the blade does not prolong its edge.
    slope = np.median(padded[:, : -2 * reach] - padded[:, 2 * reach :], 0)
    outer = inner = start + int(fallen[0])
    while inner < width // 2 and slope[inner] > _LEVEL * slope[outer : inner + 1].max():
        inner += 1
    while outer > start and slope[outer] > _LEVEL * slope[outer : inner + 1].max():
        outer -= 1
    if inner > _WIDEST_STRIP * width or inner - outer > _WIDEST_PENUMBRA * width:
        return 0, 0
    fall = shade[:, outer] - shade[:, inner]
    rows = np.flatnonzero(fall > _FAINT_STEP)
    if len(rows) < max(3, 0.6 * len(shade)) or np.percentile(fall, 5) < -_STEP:
        return 0, 0
    halfway = shade[rows, outer] - fall[rows] / 2
    edge = outer + (shade[rows, outer:inner] > halfway[:, None]).sum(1)
    line = np.polyval(np.polyfit(rows, edge, 1, w=fall[rows]), rows)
    straight = np.abs(edge - line) <= max(1.0, _CROOKED * width)
    # Tissue that thins towards the skin goes on falling beyond where its edge would be.
    beyond = shade[rows, inner] - shade[rows, min(2 * inner - outer, width - 1)]
    if straight.mean() < 0.75 or np.median(beyond / fall[rows]) > 0.5:
        return 0, 0
    return int(np.median(edge)), max(inner, int(line.max()) + 1)


def left_plateau(shade: Array) -> tuple[int, int]:
    """Like `left_strip`, for a blade whose edge is lost in the anatomy: it is evenly white."""
    width = shade.shape[1]
    if np.percentile(shade[:, 0], 10) < _WHITE:
        return 0, 0
    low, high = np.percentile(shade[:, : int(_WIDEST_STRIP * width) + 1], [10, 90], axis=0)
    even = (low >= _WHITE) & (high - low < _STEP)
    end = int(even.argmin())
    if end <= _DARK_MARGIN * width:
        return 0, 0
    # Past its steepest fall, the penumbra is mostly anatomy.
    falls = -np.diff(low[end - 1 : end + int(_WIDEST_PENUMBRA * width) // 3 + 1])
    return end, min(end + int(falls.argmax()), len(low))


def _brightest_near(shade: Array) -> Array:
    rows, columns = shade.shape
    offsets, padded = range(2 * _EDGE_RADIUS + 1), np.pad(shade, _EDGE_RADIUS, "edge")
    tall = padded[:rows].copy()
    for offset in offsets:
        np.maximum(tall, padded[offset : offset + rows], out=tall)
    result = tall[:, :columns].copy()
    for offset in offsets:
        np.maximum(result, tall[:, offset : offset + columns], out=result)
    return result
