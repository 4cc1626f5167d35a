"""The kernels that turn floats and wide integers into 16-bit words, and back."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.clahe_reference import PADDING_POSITION

EXACT_IN_FLOAT32 = 1 << 24
SEGMENT_SHIFT = 18  # A segment is the top 14 bits of a float32, so an octave has 32 segments.
SEGMENTS = 1 << 32 - SEGMENT_SHIFT

_SIGN = np.uint32(1 << 31)
_LARGEST = float(np.finfo(np.float32).max)


def ordered_bits(values: Array) -> Array:
    """Map float32 bit patterns to keys that rise with the value. NaN and ±inf get the highest."""
    with np.errstate(invalid="ignore", under="ignore"):
        bits = (values.clip(-_LARGEST, _LARGEST).astype(np.float32) + np.float32(0)).view(np.uint32)
    return np.where(np.isfinite(values), np.where(bits < _SIGN, bits | _SIGN, ~bits), ~np.uint32(0))


def from_ordered_bits(keys: Array) -> Array:
    return np.where(keys < _SIGN, ~keys, keys ^ _SIGN).view(np.float32)


def whole_words(pixels: Array, words: Array) -> tuple[int, int] | None:
    """If all pixels are whole and below 2^24, write their low 16 bits and return their range."""
    lowest, highest = float(pixels.min()), float(pixels.max())
    if not (lowest > -EXACT_IN_FLOAT32 and highest < EXACT_IN_FLOAT32):
        return None
    whole = pixels.astype(np.int32)
    words[...] = whole
    return (int(lowest), int(highest)) if np.array_equal(whole, pixels) else None


def index_distinct(pixels: Array, words: Array, patterns: Array) -> int:
    """Number the bit patterns as they first appear. Returns how many, or 0 if too many."""
    bits = pixels.reshape(-1).view(f"u{pixels.itemsize}")
    distinct, firsts, places = np.unique(bits, return_index=True, return_inverse=True)
    if len(distinct) > len(patterns):
        return 0
    order = firsts.argsort()
    patterns[: len(order)] = distinct[order]
    words[...] = order.argsort()[places].reshape(words.shape)
    return len(order)


def float_bins(pixels: Array, segments: Array, bins: Array) -> None:
    """A segment's entry is its first bin, times 32, plus the number of bits that a bin spans."""
    keys = ordered_bits(pixels)
    entries = segments[keys >> SEGMENT_SHIFT]
    bins[...] = (entries >> 5) + (keys % (1 << SEGMENT_SHIFT) >> entries % 32)


def pick(pixels: Array, bins: Array, wanted: Array, out: Array) -> int:
    """Copy the pixels whose bin is wanted, as far as there is room. Returns how many."""
    picked = pixels[wanted[bins]][: len(out)]
    out[: len(picked)] = picked
    return len(picked)


def float_positions(
    pixels: Array, lowest: float, highest: float, last: float, top: int, out: Array
) -> None:
    """Scale pixels to CLAHE's positions, from 0 at `lowest` to `top` at `highest`.

    Pixels above `last`, and NaN, each get a reserved position.
    """
    values = pixels.astype(np.float64)
    places = np.floor((values.clip(lowest, highest) - lowest) / (highest - lowest) * top + 0.5)
    places[values > last] = PADDING_POSITION - 1
    out[...] = np.where(np.isnan(values), PADDING_POSITION, places)


def word_shares(words: Array, missing: Array | None, out: Array) -> None:
    """Output values as floats in [0, 1], and NaN where `missing`."""
    np.divide(words, 65535, out=out, dtype=out.dtype)
    if missing is not None:
        out[missing] = np.nan


def staircase(
    pixels: Array,
    steps: Array,
    outputs: Array,
    slopes: Array | None,
    above: int,
    missing: int,
    out: Array,
) -> None:
    """Give each pixel the output of the step that it lies on, plus its rise along `slopes`.

    Pixels beyond the last step get `above`, and NaN gets `missing`.
    """
    values = pixels.astype(np.float64)
    ranks = steps.searchsorted(values, "right")
    out[...] = outputs[ranks]
    if slopes is not None:
        with np.errstate(invalid="ignore", over="ignore"):
            rise = np.fmax((values - np.r_[0, steps][ranks]) * slopes[ranks], 0)  # fmax drops NaN
        out += (np.minimum(rise, 65535) + 0.5).astype(np.uint16)
    out[values > steps[-1]] = above
    out[np.isnan(values)] = missing


def map_bins(
    pixels: Array,
    segments: Array,
    entries: Array,
    steps: Array,
    outputs: Array,
    above: int,
    missing: int,
    out: Array,
) -> None:
    """Interpolate within each bin of `float_bins`. Where its entry is odd, use `staircase`."""
    keys = ordered_bits(pixels)
    keys -= np.isfinite(pixels) & (from_ordered_bits(keys) > pixels)  # round a float64 down
    segment, low_bits = segments[keys >> SEGMENT_SHIFT], keys % (1 << SEGMENT_SHIFT)
    shift = segment % 32
    entry = entries[((segment >> 5) + (low_bits >> shift)) % len(entries)]
    across = low_bits - (low_bits >> shift << shift)
    staircase(pixels, steps, outputs, None, above, missing, out)
    rise = (across * (entry % 65536) + (1 << shift) >> 1) >> shift
    np.copyto(out, (entry >> 16) + rise, "unsafe", entry % 2 == 0)
