"""Find the body in a projection: inside the collimated field, outside the direct exposure."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.masks.bitmap import Bitmap
from medhisteq.core.masks.collimator import convex_field, left_plateau, left_strip, without_specks
from medhisteq.core.masks.labels import lettering_value, letters, plates
from medhisteq.core.masks.outliers import near_bounds, shows_anatomy
from medhisteq.core.masks.thresholds import corners, otsu, undeclared_padding
from medhisteq.core.volume.layout import Rescale

_WORKING_SIDE = 512
_BINS = 128
_PEAK = 1.5  # the least height of direct exposure in the histogram, over the valley beside it
_SLIGHT, _MUCH = 0.002, 0.1  # shares of an area
_WHOLE = (slice(None), slice(None))


def exposed_body(pixels: Array, rescale: Rescale, sign: int) -> Bitmap:
    """The body in a plane whose modality values, times `sign`, rise with attenuation."""
    stride = -(-max(pixels.shape) // _WORKING_SIDE)
    rows, columns = (slice(min(stride // 2, n - 1), None, stride) for n in pixels.shape)
    stored = pixels[rows, columns]
    small = np.where(rescale.is_padding(stored), np.nan, sign * rescale(stored).astype(float))
    real = np.isfinite(small)
    if not real.any():
        return ~Bitmap.full(pixels.shape)
    histogram = ValueCounts.of(*np.unique(small[real], return_counts=True))
    padding = undeclared_padding(histogram, corners(small))
    ignored = np.zeros(small.shape, bool) if padding is None else small == padding
    excluded = [pixels == stored[ignored][0]] if ignored.any() else []
    if rescale.padding or pixels.dtype.kind == "f":
        excluded.append(rescale.is_padding(pixels))
    bounds = near_bounds(
        histogram if padding is None else histogram.where(histogram.values != padding)
    )
    if np.isfinite(bounds).any() and shows_anatomy(np.where(ignored, np.nan, small), bounds):
        values = sign * rescale(pixels).astype(float)
        excluded.append((values < bounds[0]) | (values > bounds[1]))
        ignored |= (small < bounds[0]) | (small > bounds[1])

    body, shade = _body(small, ignored)
    # Beside dark padding, a patient who fills the field looks like a collimator's blade.
    darkest = small == small[real & ~ignored].min(initial=np.inf)
    if 2 * (body & darkest).sum() > body.sum() and corners(darkest).any():
        excluded.append(pixels == stored[darkest][0])
        ignored |= darkest
        body, shade = _body(small, ignored)
    lettering = lettering_value(small[real & ~ignored])
    if lettering is not None and (body & (drawn := small == lettering)).any():
        lettered = letters(Bitmap.of(pixels == stored[drawn][0]))
        if lettered.any():
            excluded.append(lettered.pixels())
            ignored |= drawn
            body, shade = _body(small, ignored)
    covered, inside = _frame(shade)
    if covered.any():
        framed, framed_shade = _body(small, ignored, inside)
        # In a blade's penumbra, only what continues the anatomy inside is body.
        margins = [
            (cut.start, length - cut.stop) for cut, length in zip(inside, body.shape, strict=True)
        ]
        strays = ~np.pad(framed[inside], margins, "edge")
        strays[inside] = False
        counts_frame = (body & (covered | strays)).sum() > _SLIGHT * covered.sum()
        if counts_frame or (framed != body)[inside].sum() > _MUCH * framed.sum():
            body, shade = framed, framed_shade
        else:  # the convex field has found the blades, and follows them more closely
            inside = _WHOLE
    if (labels := plates(Bitmap.of(body), shade)).any():
        body, shade = _body(small, ignored | labels.dilated(1).pixels(), inside)

    rows_at, columns_at = (np.arange(length) // stride for length in pixels.shape)
    wide = Bitmap.of(body.take(columns_at, 1, mode="clip"))
    found = Bitmap(wide.bits.take(rows_at, 0, mode="clip"), wide.columns)
    for where in excluded:
        found &= ~Bitmap.of(where)
    return found


def _body(
    attenuation: Array, ignored: Array, inside: tuple[slice, slice] = _WHOLE
) -> tuple[Array, Array]:
    """The body, and the shades from 0 to 1 that it was found in. NaN is padding."""
    whole_body, whole_shade = np.zeros(ignored.shape, bool), np.zeros(ignored.shape)
    attenuation, ignored = attenuation[inside], ignored[inside]
    real = np.isfinite(attenuation) & ~ignored
    darkest, brightest = np.percentile(attenuation[real], [0.2, 99.8]) if real.any() else (0, 0)
    if darkest == brightest:
        return whole_body, whole_shade
    shade = np.where(real, np.clip((attenuation - darkest) / (brightest - darkest), 0, 1), 0)
    shade = _median_of_nine(shade)
    field = convex_field(shade).pixels() & ~ignored
    body = Bitmap.of(field & (shade > _exposure_threshold(shade[field])))
    body = without_specks(body.opened(1))
    whole_body[inside], whole_shade[inside] = (body | body.holes()).pixels(), shade
    return whole_body, whole_shade


def _frame(shade: Array) -> tuple[Array, tuple[slice, slice]]:
    """What blades and film borders cover along the sides, and the rectangle clear of them."""
    covered, ends = np.zeros(shade.shape, bool), []
    sides = [np.rot90(shade, turns) for turns in range(4)]
    for turns, side in enumerate(sides):
        middle, end = left_strip(side)
        # Dense anatomy can be evenly white along one side, but blades come in pairs.
        if not middle and left_plateau(sides[turns - 2])[0]:
            middle, end = left_plateau(side)
        np.rot90(covered, turns)[:, :middle] = True
        ends.append(end)
    (rows, columns), (left, top, right, bottom) = shade.shape, ends
    return covered, (slice(top, rows - bottom), slice(left, columns - right))


def _exposure_threshold(shades: Array) -> float:
    """The valley between direct exposure and skin. Otsu's threshold alone would cut soft tissue."""
    counts = np.bincount(np.minimum(shades * _BINS, _BINS - 1).astype(np.intp), minlength=_BINS)
    if np.count_nonzero(counts) < 2:
        return -1.0
    split = int(otsu(ValueCounts(np.arange(_BINS), counts).where(counts > 0))) + 1
    smooth = np.convolve(np.pad(counts, 2, "symmetric"), np.ones(5, int), "valid")[: split + 1]
    peak = int(smooth[: _BINS // 5].argmax())
    valley = peak + int(smooth[peak:].argmin())
    if smooth[peak] < _PEAK * smooth[valley]:  # the patient fills the field
        return -1.0
    return (valley + 1) / _BINS


def _median_of_nine(shade: Array) -> Array:
    """SciPy's 3 by 3 median filter at a fraction of its time, from sorted columns of three."""

    def median(a: Array, b: Array, c: Array) -> Array:
        return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))

    def beside(plane: Array) -> tuple[Array, Array, Array]:
        return plane[:, :-2], plane[:, 1:-1], plane[:, 2:]

    padded = np.pad(shade, 1, "edge")
    above, own, below = padded[:-2], padded[1:-1], padded[2:]
    lows = beside(np.minimum(np.minimum(above, own), below))
    highs = beside(np.maximum(np.maximum(above, own), below))
    return median(
        np.maximum(np.maximum(lows[0], lows[1]), lows[2]),
        median(*beside(median(above, own, below))),
        np.minimum(np.minimum(highs[0], highs[1]), highs[2]),
    )
