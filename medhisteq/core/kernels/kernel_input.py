"""Pixels in the form that the kernels take: 16-bit words, or unsigned bytes."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.kernels.reference import BYTE_VALUES, WORD_VALUES
from medhisteq.core.threads import in_shares

_SMALLEST_SHARE = 1 << 20  # Counting fewer pixels takes no longer than starting a thread.


@dataclass(frozen=True)
class KernelInput:
    """Whole numbers that span at most 65,536 values: stored = (word ^ flip) + offset."""

    words: Array  # uint16, or uint8 with neither flip nor offset
    flip: int
    offset: int
    extent: tuple[int, int] | None = None  # the lowest and highest stored value, if known

    def count(self, mask: Array | None = None) -> tuple[int, Array]:
        """The first stored value of the histogram, and its counts.

        Without a mask, the first and the last count are not 0.
        """
        words = self.words.reshape(-1)
        if words.itemsize == 1:
            return _count_bytes(words, None if mask is None else mask.reshape(-1))

        def count_share(share: slice) -> tuple[int, Array]:
            counts = np.empty(WORD_VALUES, np.int64)
            counted = None if mask is None else mask.reshape(-1)[share]
            first, last = kernels.active.count(words[share], counted, self.flip, counts)
            return first, counts[first : last + 1]

        shares = in_shares(count_share, words.size, words.size, _SMALLEST_SHARE)
        if len(shares) == 1:
            return shares[0][0] + self.offset, shares[0][1]
        lowest = min(first for first, _ in shares)
        total = np.zeros(max(first + len(counts) for first, counts in shares) - lowest, np.int64)
        for first, counts in shares:
            total[first - lowest :][: len(counts)] += counts
        return lowest + self.offset, total

    def lookup(self, table: Array, out: Array) -> None:
        """Write each pixel's entry of a `word_table` to `out`, contiguous words or bytes."""
        words, flat = self.words.reshape(-1), out.reshape(-1)
        kernel, smallest = kernels.active.lookup, _SMALLEST_SHARE // 2
        if words.itemsize == 1:
            kernel, table, smallest = kernels.active.lookup_bytes, table[:BYTE_VALUES], 4 * smallest
        in_shares(
            lambda share: kernel(words[share], table, flat[share]), words.size, words.size, smallest
        )


def _count_bytes(pixels: Array, mask: Array | None) -> tuple[int, Array]:
    def count_share(share: slice) -> Array:
        counts = np.empty(BYTE_VALUES, np.int64)
        kernels.active.count_bytes(pixels[share], None if mask is None else mask[share], counts)
        return counts

    total = reduce(np.add, in_shares(count_share, pixels.size, pixels.size, _SMALLEST_SHARE))
    occupied = total.nonzero()[0]
    first, last = (int(occupied[0]), int(occupied[-1])) if len(occupied) else (0, 0)
    return first, total[first : last + 1]


def word_table(entries: Array, first: int) -> Array:
    """A table for every 16-bit word, holding `entries` from the word of `first` on."""
    table = np.zeros(WORD_VALUES, np.uint16)
    start = first % WORD_VALUES
    unwrapped = min(len(entries), WORD_VALUES - start)
    table[start : start + unwrapped] = entries[:unwrapped]
    table[: len(entries) - unwrapped] = entries[unwrapped:]
    return table


def as_kernel_input(pixels: Array) -> KernelInput | None:
    """Contiguous pixels as words, or None if they are not whole or span too many values."""
    kind = pixels.dtype.kind
    if kind == "u" and pixels.itemsize == 1:
        return KernelInput(pixels, 0, 0)
    if kind != "f" and pixels.itemsize <= 2:
        words = pixels.astype(f"{kind}2", copy=False).view(np.uint16)
        return KernelInput(words, 0x8000, -0x8000) if kind == "i" else KernelInput(words, 0, 0)
    if pixels.itemsize not in (4, 8):  # half and extended floats
        return None
    words = np.empty(pixels.shape, np.uint16)
    ends = kernels.active.whole_words(pixels, words)
    if ends is None and kind != "f":  # whole, but far from zero
        ends, words = (int(pixels.min()), int(pixels.max())), pixels.astype(np.uint16)
    if ends is None or ends[1] - ends[0] >= WORD_VALUES:
        return None
    if ends[0] >= 0 and ends[1] < WORD_VALUES:
        return KernelInput(words, 0, 0, ends)
    if ends[0] >= -0x8000 and ends[1] < 0x8000:
        return KernelInput(words, 0x8000, -0x8000, ends)
    words -= np.uint16(ends[0] % WORD_VALUES)
    return KernelInput(words, 0, ends[0], ends)


def stored_range(first: int, length: int) -> Array:
    if first + length < 1 << 63:
        return np.arange(first, first + length, dtype=np.int64)
    return np.arange(length, dtype=np.uint64) + first
