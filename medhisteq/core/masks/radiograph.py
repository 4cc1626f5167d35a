"""Find the body in a radiograph by removing what is surely background. All else is kept.

Background is blank, and reaches the border: padding, collimator blades, and direct exposure.
"""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.masks.bitmap import Bitmap, Parts
from medhisteq.core.masks.collimator import blades
from medhisteq.core.masks.outliers import near_bounds, shows_anatomy
from medhisteq.core.masks.shades import SIDE, Shades, local_sum
from medhisteq.core.volume.layout import Rescale

_SAME_SHADE = 0.01  # A smaller difference in shade is not taken for tissue.
_SMALLEST_EXPOSURE = 0.001  # As a share of the picture.
_DARKER_DETAIL = 2  # Direct exposure has at most this many darker pixels for each of its own.
_UNEVEN = 0.2  # The regions of direct exposure differ by at most this much in shade.
_FRAME = 10  # A line of this many pixels, such as a film's edge, may part background from border.
_SKIN = 4  # Smoothing makes the skin line's slope reach this many pixels into the background.
_MARKER = 0.05  # An island is a marker if it is smaller than this share of the body.
_GAP = 0.05  # No other value lies within this share of the range from one that was drawn in.


def radiograph_body(pixels: Array, rescale: Rescale, sign: int, visible: Array | None) -> Bitmap:
    """The body in a plane whose modality values, times `sign`, rise with attenuation.

    `visible` is what the display shutter leaves, if there is one.
    """
    real = visible
    if rescale.padding or pixels.dtype.kind == "f":
        real = np.isfinite(pixels) & ~rescale.is_padding(pixels) & (True if real is None else real)
    box = _inside_bars(pixels)
    body = np.zeros(pixels.shape, bool)
    pixels, real = pixels[box], None if real is None else real[box]

    stored = _sampled(pixels)
    samples = sign * rescale(stored).astype(float)
    if real is not None:
        samples[~_sampled(real)] = np.nan
    foreign = _foreign_values(samples)
    samples[foreign] = np.nan
    if np.fmin.reduce(samples, None) < np.fmax.reduce(samples, None):
        body[box] = _enlarged(_body(Shades.of(samples)), pixels.shape)
    else:  # A plane of one value shows no body, unless bars surround it.
        body[box] = pixels.shape != body.shape
    if real is not None:
        body[box] &= real
    if foreign.any():
        body[box] &= _within(pixels, stored[~np.isnan(samples)], stored[foreign])
    return Bitmap.of(body)


def _body(shades: Shades) -> Array:
    covered = blades(shades)
    exposure = _direct_exposure(shades, covered | shades.padding)
    # The last of a penumbra is a narrow, faint slope between the blade and direct exposure.
    covered |= (covered | exposure).closed(_SKIN) & covered.dilated(_FRAME)
    return _without_markers(~(covered | exposure | shades.padding)).pixels()


def _direct_exposure(shades: Shades, outside: Bitmap) -> Bitmap:
    """The flat, dark regions that reach the border, be it through other background."""
    shade, slope, limit = shades.smooth, shades.slope, shades.flat_slope
    flat = Bitmap.of(slope < limit)
    detail = np.sort(shade[(~flat & ~outside).pixels()])
    parts = Parts((flat & ~outside).opened(1))
    wide = np.flatnonzero(parts.area > _SMALLEST_EXPOSURE * shade.size)
    regions = [parts.one(int(index)).pixels() for index in wide]
    blank, brightest = ~Bitmap.full(shade.shape), 0.5
    for region in sorted(regions, key=lambda region: shade[region].mean()):
        own = np.sort(shade[region])
        low, median = own[len(own) // 6], own[len(own) // 2]
        # Only padding and the halo of edge enhancement are darker than direct exposure. So a flat
        # patch of soft tissue gives itself away: it is small, and much of the anatomy is darker.
        darker = np.searchsorted(detail, median - _SAME_SHADE)
        if median < brightest and darker <= min(_DARKER_DETAIL * len(own), len(detail) / 2):
            if low < median:  # Padding has one value, and says nothing about the exposure.
                brightest = min(brightest, median + _UNEVEN)
            # Tissue can fade into the region without a skin line. It is then brighter or steeper
            # than the region's own unevenness explains.
            region &= shade <= median + 3 * (median - low) + _SAME_SHADE
            region &= slope < max(limit / 3, 4 * np.median(slope[region]))
            blank |= Bitmap.of(region)
    return _up_to_skin(_reaching_border(blank.opened(1), outside), shades)


def _reaching_border(blank: Bitmap, outside: Bitmap) -> Bitmap:
    border = Bitmap.of(np.pad(np.zeros(blank.shape, bool), 1, constant_values=True))
    rim = Bitmap.of(border.dilated(1).pixels()[1:-1, 1:-1])
    parts = Parts(blank)
    outermost = parts.where(parts.meet((outside | rim).dilated(_FRAME)))
    return outermost | parts.where(parts.meet(outermost.dilated(_FRAME)))


def _up_to_skin(exposure: Bitmap, shades: Shades) -> Bitmap:
    """Extend direct exposure over the pixels beside it that are no brighter than it is there."""
    known = exposure.pixels().astype(np.float32)
    weight, total = local_sum(known, _SKIN), local_sum(known * shades.smooth, _SKIN)
    tolerance = max(_SAME_SHADE, 3 * shades.noise)
    as_dark = Bitmap.of((shades.sharp - tolerance) * weight < total)
    for _ in range(_SKIN):
        exposure |= exposure.dilated(1) & as_dark
    return exposure


def _without_markers(body: Bitmap) -> Bitmap:
    """Drop what lies away from the body and is small, a hairline, or a free-standing rectangle."""
    solid = body.opened(2)
    parts = Parts(solid)
    if not len(parts):
        return body
    size = body.shape[0] * body.shape[1]
    plates = (parts.area > 0.9 * parts.height * parts.width) & (parts.sides_touched == 0)
    plates &= parts.area < min(parts.area.max(), _MARKER * size)
    small = parts.area < min(_MARKER * parts.area.max(), _MARKER / 5 * size)
    anatomy = parts.where(~small & ~plates)
    near = parts.where(parts.meet(anatomy.dilated(_FRAME)))
    return body & near.dilated(_FRAME)


def _inside_bars(pixels: Array) -> tuple[slice, slice]:
    """The picture within a letterbox: bars of one value that end abruptly."""

    def bar(lines: Array) -> int:
        value = lines[0, 0]
        if (lines[0] != value).any():
            return 0
        width = int((lines == value).all(1).argmin())
        return width if (lines[width] == value).mean() < 0.5 else 0

    top = bar(pixels)
    bottom = len(pixels) - bar(pixels[top:][::-1])
    columns = pixels[top:bottom].T
    left = bar(columns)
    return slice(top, bottom), slice(left, len(columns) - bar(columns[left:][::-1]))


def _foreign_values(samples: Array) -> Array:
    """Where no X-ray made the value: lettering that was drawn in, and far outliers."""
    histogram = ValueCounts.of(*np.unique(samples[~np.isnan(samples)], return_counts=True))
    low, high = near_bounds(histogram)
    if np.isfinite([low, high]).any() and shows_anatomy(samples, (low, high)):
        return (samples < low) | (samples > high)
    values = histogram.values
    # What saturates has the values just below it too. A drawing has too few values to tell.
    if len(values) > 16 and values[-1] - values[-2] > _GAP * (values[-2] - values[0]):
        return samples == values[-1]
    return np.zeros(samples.shape, bool)


def _within(pixels: Array, kept: Array, foreign: Array) -> Array:
    """Where the stored values are nearer to the kept samples than the foreign samples are."""
    below, above = foreign[foreign < kept.min()], foreign[foreign > kept.max()]
    return (pixels > below.max() if len(below) else True) & (
        pixels < above.min() if len(above) else np.ones(pixels.shape, bool)
    )


def _sampled(plane: Array) -> Array:
    """Two by two samples for each pixel of the small picture."""
    scale = min(1, SIDE / max(plane.shape))
    rows, columns = (_nearest(n, 2 * max(1, round(n * scale))) for n in plane.shape)
    return plane.take(rows, 0).take(columns, 1)


def _enlarged(mask: Array, shape: tuple[int, ...]) -> Array:
    """Smoothing at three times the size rounds the outline's steps, and costs little."""
    tripled = mask.view(np.uint8).repeat(3, 0).repeat(3, 1)
    rounded = local_sum(tripled, 1) > 4
    rows, columns = map(_nearest, rounded.shape, shape)
    return rounded.take(columns, 1).take(rows, 0)


def _nearest(length: int, count: int) -> Array:
    """The indices at the centres of `count` equal parts of `length`."""
    return (2 * np.arange(count) + 1) * length // (2 * count)
