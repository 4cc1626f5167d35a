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
_SMALLEST_ENCLOSED = 0.005  # The same, if it reaches the border only through other background.
_DARKER_DETAIL = 2  # Direct exposure has at most this many darker pixels for each of its own.
_WIDE = 0.05  # Below this share of the picture, it is allowed fewer in proportion.
_UNEVEN = 0.2  # The regions of direct exposure differ by at most this much in shade.
_NEGATIVE = 0.1  # Corners that are this much brighter than the middle put the polarity in doubt.
_FRAME = 10  # A line of this many pixels, such as a film's edge, may part background from border.
_SKIN = 4  # Smoothing makes the skin line's slope reach this many pixels into the background.
_MARKER = 0.05  # An island is a marker if it is smaller than this share of the body.
_LARGEST_MARKER, _LARGEST_PLATE = 0.01, 0.05  # As shares of the picture.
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
    dark, bright = _far_values(samples)
    if bright.any() and _may_be_anatomy(bright):
        samples[bright], far = samples[bright].min(), dark  # Now it counts as saturated.
    else:
        far = dark | bright
    samples[far] = np.nan
    if np.fmin.reduce(samples, None) < np.fmax.reduce(samples, None):
        body[box] = _enlarged(_body(Shades.of(samples)), pixels.shape)
    else:  # A plane of one value shows no body, unless bars surround it.
        body[box] = pixels.shape != body.shape
    if real is not None:
        body[box] &= real
    if far.any():
        body[box] &= ~_as_far(pixels, stored[~np.isnan(samples)], stored[far])
    return Bitmap.of(body)


def _body(shades: Shades) -> Array:
    """The body in the small picture."""
    hidden, shaded = blades(shades)
    if shaded.any() or not _may_be_negative(shades):
        exposure = _direct_exposure(shades, shaded | shades.padding)
    else:
        # A dense abdomen is flat and white too, but does not surround the body.
        exposure, rim = _direct_exposure(shades.inverted(), shades.padding), _rim(shaded.shape)
        if 2 * (exposure & rim).area() < rim.area():
            exposure = ~Bitmap.full(rim.shape)
    # The last of a penumbra is a narrow, faint slope between the blade and direct exposure.
    covered = (shaded | exposure).closed(_SKIN) & shaded.dilated(_FRAME)
    body = _without_markers(~(covered | exposure | shades.padding))
    # Anatomy still shows in the inner half of a penumbra.
    penumbra = shaded & ~hidden & ~exposure.dilated(_SKIN)
    return (body | (body.dilated(_FRAME) & penumbra)).pixels()


def _may_be_negative(shades: Shades) -> bool:
    """Whether the corners are brighter than the middle, as when bone is shown dark."""
    shade = shades.smooth
    rows, columns = (length // 4 for length in shade.shape)
    middle = shade[rows : len(shade) - rows, columns : shade.shape[1] - columns]
    corners = np.roll(shade, (_FRAME, _FRAME), (0, 1))[: 2 * _FRAME, : 2 * _FRAME]
    return bool(corners.mean() > middle.mean() + _NEGATIVE)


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
        allowed = _DARKER_DETAIL * len(own) * min(1, len(own) / (_WIDE * shade.size))
        if median > brightest or darker > min(allowed, len(detail) / 2):
            continue
        if low < median:  # Padding has one value, and says nothing about the exposure.
            brightest = min(brightest, median + _UNEVEN)
        # Tissue can fade into the region without a skin line. It is then brighter or steeper than
        # the region's own unevenness explains.
        region &= shade <= median + 3 * (median - low) + _SAME_SHADE
        blank |= Bitmap.of(region & (slope < max(limit / 3, 4 * np.median(slope[region]))))
    return _up_to_skin(_reaching_border(blank.opened(1), outside), shades)


def _reaching_border(blank: Bitmap, outside: Bitmap) -> Bitmap:
    """The parts near the border, and those near them, as direct exposure within black padding."""
    parts = Parts(blank)
    outermost = parts.where(parts.meet((outside | _rim(blank.shape)).dilated(_FRAME)))
    wide = parts.area > _SMALLEST_ENCLOSED * blank.shape[0] * blank.shape[1]
    return outermost | parts.where(wide & parts.meet(outermost.dilated(_FRAME)))


def _rim(shape: tuple[int, int]) -> Bitmap:
    rim = np.ones(shape, bool)
    rim[1:-1, 1:-1] = False
    return Bitmap.of(rim)


def _up_to_skin(exposure: Bitmap, shades: Shades) -> Bitmap:
    """Extend direct exposure over the pixels beside it that are no brighter than it is there."""
    if not exposure.any():
        return exposure
    known = exposure.pixels().astype(np.float32)
    weight, total = local_sum(known, _SKIN), local_sum(known * shades.smooth, _SKIN)
    noise = (shades.sharp - shades.smooth)[exposure.pixels()].std()
    tolerance = max(_SAME_SHADE, 3 * noise)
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
    plates &= parts.area < min(parts.area.max(), _LARGEST_PLATE * size)
    small = parts.area < min(_MARKER * parts.area.max(), _LARGEST_MARKER * size)
    anatomy = parts.where(~small & ~plates)
    near = parts.where(parts.meet(anatomy.dilated(_FRAME)))
    attached = Parts(body & near.dilated(_FRAME))
    return attached.where(attached.meet(near))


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


def _far_values(samples: Array) -> tuple[Array, Array]:
    """The samples far below the picture's values, and those far above them or drawn in."""
    histogram = ValueCounts.of(*np.unique(samples[~np.isnan(samples)], return_counts=True))
    values, (low, high) = histogram.values, near_bounds(histogram)
    if not (np.isfinite([low, high]).any() and shows_anatomy(samples, (low, high))):
        # What saturates has the values just below it too. A drawing has too few values to tell.
        drawn = len(values) > 16 and values[-1] - values[-2] > _GAP * (values[-2] - values[0])
        low, high = -np.inf, values[-2] if drawn else np.inf
    return samples < low, samples > high


def _may_be_anatomy(bright: Array) -> bool:
    """Lettering and hot columns are thin, and padding fills a corner. Bone or metal is neither."""
    in_corner = np.zeros_like(bright)
    in_corner[[0, 0, -1, -1], [0, -1, 0, -1]] = True
    wide = Parts(Bitmap.of(bright).opened(_FRAME))
    return not wide.meet(Bitmap.of(in_corner)).all()


def _as_far(pixels: Array, kept: Array, far: Array) -> Array:
    """The pixels whose stored values lie at least as far out as a far sample's."""
    found = np.zeros(pixels.shape, bool)
    if len(below := far[far < kept.min()]):
        found |= pixels <= below.max()
    if len(above := far[far > kept.max()]):
        found |= pixels >= above.min()
    return found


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
