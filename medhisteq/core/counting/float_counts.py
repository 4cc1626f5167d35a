"""Count floats of very many distinct values without sorting them.

A sample decides how finely to cut each segment of the floats' ordered bit patterns into bins.
A bin's pixels are counted at its upper edge. Where that would matter they are picked out and
counted exactly: in a full or a wide bin, in the tails, and beside a gap. So the sample decides
the speed, but the error has a bound whatever it misses.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts, count_stored
from medhisteq.core.kernels.floats_reference import (
    SEGMENT_SHIFT,
    SEGMENTS,
    from_ordered_bits,
    ordered_bits,
)
from medhisteq.core.kernels.kernel_input import KernelInput
from medhisteq.core.kernels.reference import WORD_VALUES

_SAMPLE = 4096
_BINS_BY_COUNT, _MOST_BY_WIDTH = 8192, 8192  # each may double, and with SEGMENTS fits 16 bits
_FULLEST = 1 / 2048  # of the pixels; this bounds the CDF's error
_WIDEST = 1 / 128  # of the range of the middle 80%
_EXACT_TAIL = 512  # pixels


def is_finely_graded(pixels: Array) -> bool:
    """Whether these floats seem fractional, and to take far more than 65,536 values."""
    if pixels.dtype not in (np.float32, np.float64) or pixels.size <= 2 * WORD_VALUES:
        return False
    glance = _sample(pixels, 64)
    if len(glance) == 64 and (np.floor(glance) == glance).all():
        return False
    values, counts = np.unique(_sample(pixels), return_counts=True)
    # Chao's estimate of the number of values: once² over 2 twice.
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    return bool(
        once**2 > 4 * WORD_VALUES * max(float(twice), 0.01) and (np.floor(values) < values).any()
    )


def count_in_bins(pixels: Array) -> ValueCounts:
    """The finite values, with a CDF that is within 1 / 2048 of theirs."""
    pixels = pixels.reshape(-1)
    if pixels.size <= WORD_VALUES or len(sample := np.unique(_sample(pixels))) < 16:
        every = count_stored(pixels)[0] if pixels.size else ValueCounts.of(pixels)
        return every.where(np.isfinite(every.values))
    widest = (float(sample[-len(sample) // 10]) - float(sample[len(sample) // 10])) * _WIDEST
    bins, words = FloatBins.for_sample(sample, widest), np.empty(pixels.size, np.uint16)
    kernels.active.float_bins(pixels, bins.segments(), words)
    first, counts = KernelInput(words, 0, 0).count()
    occupied = np.flatnonzero(counts[: bins.firsts[-1] - first] > 0)  # the last is not finite
    counts, occupied = counts[occupied], occupied + first
    lower, upper = bins.edges(occupied)

    exact = _needs_exact_count(lower, upper, counts, widest)
    wanted, picked = np.zeros(WORD_VALUES, bool), np.empty(counts[exact].sum(), pixels.dtype)
    wanted[occupied[exact]] = True
    picked = picked[: kernels.active.pick(pixels, words, wanted, picked)]
    return ValueCounts.sum([ValueCounts(upper[~exact], counts[~exact]), count_stored(picked)[0]])


def _sample(pixels: Array, size: int = _SAMPLE) -> Array:
    """Finite pixels, from places that follow no row or column."""
    flat = pixels.reshape(-1)
    sample: Array = flat.take(_places(flat.size)[:size])
    return sample[np.isfinite(sample)]


@lru_cache(8)
def _places(pixels: int) -> Array:
    return np.arange(_SAMPLE) * 2654435761 % pixels


def _needs_exact_count(lower: Array, upper: Array, counts: Array, widest: float) -> Array:
    below = counts.cumsum()
    # The fullest bin may be a background that the formula leaves out.
    exact: Array = (counts > (below[-1] - counts.max()) * _FULLEST) | (upper - lower > widest)
    exact[: below.searchsorted(_EXACT_TAIL) + 1] = True
    exact[below.searchsorted(below[-1] - _EXACT_TAIL) :] = True
    gaps = np.flatnonzero(lower[1:] - upper[:-1] > widest)
    exact[gaps] = exact[gaps + 1] = True
    return exact


class FloatBins(NamedTuple):
    """Each segment is cut into a power of two of equal bins."""

    firsts: Array  # each segment's first bin
    shifts: Array  # the number of low bits that each of its bins spans

    @classmethod
    def for_sample(cls, sample: Array, widest: float) -> Self:
        """`sample` holds distinct values, so that a heap of equal ones takes no bins."""
        segments, counts = np.unique(ordered_bits(sample) >> SEGMENT_SHIFT, return_counts=True)
        lower, upper = _edges(segments << SEGMENT_SHIFT, SEGMENT_SHIFT)
        by_width = np.minimum(upper - lower, 32 * widest) / max(widest / 2, 1e-300)
        by_width *= _MOST_BY_WIDTH / max(by_width.sum(), _MOST_BY_WIDTH)
        needed = np.zeros(SEGMENTS, np.float32)
        needed[segments] = np.maximum(counts * (_BINS_BY_COUNT / len(sample)), by_width)
        return cls.at_least(needed)

    @classmethod
    def at_least(cls, needed: Array) -> Self:
        """With over this many bins in each segment, and up to twice as many."""
        bits = np.frexp(needed)[1].clip(0).astype(np.uint32)
        sizes = 1 << bits
        return cls(sizes.cumsum(dtype=np.uint32) - sizes, SEGMENT_SHIFT - bits)

    def segments(self) -> Array:
        """The table that the kernel takes."""
        table: Array = self.firsts << 5 | self.shifts
        return table

    def edges(self, bins: Array) -> tuple[Array, Array]:
        """The lowest and the highest float32 of each."""
        sizes = np.diff(self.firsts, append=self.firsts[-1:] + 1)
        segments, bins = np.arange(SEGMENTS).repeat(sizes)[bins], bins.astype(np.uint32)
        shifts, starts = self.shifts[segments], segments.astype(np.uint32) << SEGMENT_SHIFT
        return _edges(starts + (bins - self.firsts[segments] << shifts), shifts)


def _edges(keys: Array, bits: Array | int) -> tuple[Array, Array]:
    last = keys + ((np.uint32(1) << bits) - np.uint32(1))
    with np.errstate(invalid="ignore"):  # signalling NaNs
        return from_ordered_bits(keys).astype(float), from_ordered_bits(last).astype(float)
