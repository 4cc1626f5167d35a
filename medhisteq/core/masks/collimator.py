"""Find a radiograph's collimator blades, and the clear border of a film.

A blade has a straight edge from one side of the field to the other, at any angle, however soft.
Behind the edge the picture is bright, and is flat or gets brighter still. A bone or the skin can
have a straight edge too, but anatomy lies behind it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.masks.bitmap import Bitmap
from medhisteq.core.masks.shades import Shades, local_sum

_EDGE = 2  # An edge is this many times as steep as what counts as flat.
_ASKEW = 10  # An edge's pixels face its way to within this many degrees.
_CANDIDATE = 0.3  # A line is examined if an edge runs along this share of it.
_SHORTEST = 0.15  # The edge must also be as long as this share of the picture's longer side.
_MOST_CANDIDATES = 24
_PENUMBRA = 32  # An edge reaches at most this many pixels to either side.
_UNSURE = 3  # The middle of an edge is known to within this many pixels.
_DARKEST = 0.4  # Scatter can make a blade as grey as this shade.
_DETAIL = 0.1  # At most this share of a blade shows any detail, such as a marker.
_COMPLETE = 0.85  # The edge shows along this share of the field's side.


class _Blade(NamedTuple):
    degrees: int  # The direction from the picture's centre to the edge.
    distance: Array  # Each pixel's distance beyond the middle of the edge.
    inner: int  # The distance at which the penumbra begins.
    line: Array
    edge: Array  # All pixels that are steep in this direction.


def blades(shades: Shades) -> tuple[Bitmap, Bitmap]:
    """What the blades hide, and all that they shade, with the inner half of the penumbra."""
    found = list(_candidates(shades))
    while found:
        shares = [_share_with_edge(blade, found) for blade in found]
        if min(shares) >= _COMPLETE:
            break
        del found[np.argmin(shares)]
    hidden = shaded = ~Bitmap.full(shades.slope.shape)
    for blade in found:
        hidden |= Bitmap.of(blade.distance > -_UNSURE)
        shaded |= Bitmap.of(blade.distance > blade.inner)
    return hidden, hidden | shaded


def _share_with_edge(blade: _Blade, all_blades: list[_Blade]) -> float:
    """How much of a blade's line shows an edge, between the blades that cross it."""
    line = blade.line.copy()
    for other in all_blades:
        if abs((other.degrees - blade.degrees + 180) % 360 - 180) > 3 * _ASKEW:
            line &= other.distance <= other.inner
    return float(blade.edge[line].mean()) if line.any() else 0.0


def _candidates(shades: Shades) -> Iterator[_Blade]:
    """The straight edges that have nothing but a bright, blank area behind them."""
    y, x = (_from_centre(length) for length in shades.slope.shape)
    flat, real = shades.flat_slope, ~shades.padding.pixels()
    strengths = _straight_edges(shades)
    for _ in range(_MOST_CANDIDATES):
        degrees, step = divmod(int(strengths.argmax()), strengths.shape[1])
        if not strengths[degrees, step]:
            return
        cos, sin = float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
        distance = np.rint(x * cos + y[:, None] * sin).astype(np.int16) - 2 * step
        outward = shades.across * cos + shades.down * sin
        inner, outer = _penumbra(distance, outward, flat)
        similar = np.arange(degrees - _ASKEW, degrees + _ASKEW + 1) % 360
        strengths[similar, max(0, step + inner // 2 - 1) : step + outer // 2 + 2] = 0

        behind = real & (distance >= min(outer, distance.max() - 1))
        if not behind.any() or (shades.smooth[behind] < _DARKEST).mean() > _DETAIL:
            continue
        sideways = shades.down * cos - shades.across * sin
        if (np.maximum(np.abs(sideways), -outward)[behind] > 1.5 * flat).mean() < _DETAIL:
            # Summing evens out the ribs that show through a soft edge.
            edge = (outward > flat) & (3 * np.abs(local_sum(sideways, 4)) < local_sum(outward, 4))
            yield _Blade(degrees, distance, inner, real & (distance == 0), edge)


def _straight_edges(shades: Shades) -> Array:
    """A Hough transform of the edges that get brighter away from the centre.

    It has a row for each degree, and a column for every second pixel of distance from the centre.
    scikit-image's ignores the way an edge faces, so that ribs would outvote the blades.
    """
    rows, columns = shades.slope.shape
    steep = (shades.slope > _EDGE * shades.flat_slope) & ~shades.padding.pixels()
    y, x = (2 * index for index in np.nonzero(steep[::2, ::2]))
    facing = np.rint(np.degrees(np.arctan2(shades.down[y, x], shades.across[y, x]))).astype(int)
    turns = np.arange(-_ASKEW, _ASKEW + 1)
    degrees = (facing[:, None] + turns) % 360
    cos, sin = np.cos(np.radians(np.arange(360))), np.sin(np.radians(np.arange(360)))
    y, x = _from_centre(rows)[y, None], _from_centre(columns)[x, None]
    step = np.rint((x * cos[degrees] + y * sin[degrees]) / 2).astype(int)
    steps = int(np.hypot(rows, columns) / 4) + 2
    lines = (degrees * steps + step)[step > 0]
    lengths = 2 * np.bincount(lines, minlength=360 * steps).reshape(360, steps)
    # Weights favour the steepest line of a wide edge, and the angle that its pixels face.
    weights = shades.slope[::2, ::2][steep[::2, ::2]][:, None] * (1 - (turns / _ASKEW) ** 2 / 2)
    strengths = np.bincount(lines, weights[step > 0], 360 * steps).reshape(360, steps)

    # The length of each line within the picture is constant at first, and falls towards a corner.
    cos, sin = np.abs(cos)[:, None] + 1e-6, np.abs(sin)[:, None] + 1e-6
    to_corner = (columns * cos + rows * sin) / 2 - 2 * np.arange(steps)
    whole = np.minimum(to_corner / (cos * sin), np.minimum(columns / sin, rows / cos))
    return strengths * (lengths > np.maximum(_CANDIDATE * whole, _SHORTEST * max(rows, columns)))


def _from_centre(length: int) -> Array:
    """The centre is an even pixel, so that upright lines fall on whole steps."""
    return np.arange(length, dtype=np.float32) - length // 4 * 2


def _penumbra(distance: Array, outward: Array, flat: float) -> tuple[int, int]:
    """The distances on both sides of a line at which its slope has fallen to a third."""
    near = np.abs(distance) <= _PENUMBRA
    index, size = distance[near] + _PENUMBRA, 2 * _PENUMBRA + 1
    # The slopes are clipped, so that a short stretch of strong edge does not decide for the line.
    total = np.bincount(index, np.clip(outward[near], -4 * flat, 4 * flat), size)
    slopes = total / np.maximum(np.bincount(index, minlength=size), 1)
    level = slopes <= slopes[_PENUMBRA] / 3
    level[[0, -1]] = True
    return -int(level[_PENUMBRA::-1].argmax()), int(level[_PENUMBRA:].argmax())
