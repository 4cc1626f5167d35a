"""The histogram in modality units: the occupied values alone, with their counts.

In this form, histograms add across slices of different rescale, across files of different
depth, and across machines.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.distinct import indexed
from medhisteq.core.kernels.kernel_input import KernelInput, as_kernel_input, stored_range
from medhisteq.core.spool import SpooledList

QUANTILES = 1 << 15
# Outliers are found by the tails and the widest gaps, so thinning keeps this many of them exact.
_EXACT_TAIL, _EXACT_GAPS, _EXACT_GAPS_PER_PART = 512, 64, 8


@dataclass(frozen=True, eq=False)
class ValueCounts:
    """A histogram.

    One with too many values for memory is spooled to a temporary file. Then `values` and
    `counts` are thinned, and whatever needs every value reads `parts`.
    """

    values: Array  # strictly rising
    counts: Array
    spooled: "SpooledList[ValueCounts] | None" = None
    spooled_values: int = 0

    @staticmethod
    def of(values: Array, counts: Array | None = None) -> "ValueCounts":
        """From values in any order, which may repeat."""
        if counts is None:
            return ValueCounts(*np.unique(values, return_counts=True))
        if (values[1:] > values[:-1]).all():
            return ValueCounts(values, counts)
        order = np.argsort(values, kind="stable")
        values, counts = values[order], counts[order]
        del order
        is_first = np.r_[True, values[1:] != values[:-1]]
        counts = np.add.reduceat(counts, np.flatnonzero(is_first))
        return ValueCounts(values[is_first], counts)

    @staticmethod
    def sum(parts: Iterable["ValueCounts"]) -> "ValueCounts":
        filled = [part for part in parts if len(part)]
        if not filled:
            return ValueCounts(np.empty(0), np.empty(0, np.int64))
        return ValueCounts.of(
            np.concatenate([part.values for part in filled]),
            np.concatenate([part.counts for part in filled]),
        )

    @staticmethod
    def joined(parts: Iterable["ValueCounts"]) -> "ValueCounts":
        """One histogram from parts of rising value. It is spooled if it is long."""
        spooled, length, total = SpooledList[ValueCounts](), 0, 0
        for part in filter(len, parts):
            spooled.append(part)
            length, total = length + len(part), total + part.total
        if length <= 2 * QUANTILES:
            return ValueCounts.sum(spooled)
        thin, before, step = [], 0, max(total // QUANTILES, 1)
        for part in spooled:
            ranks, after = np.arange(step, part.total, step), length - before - len(part)
            thin.append(part._thinned_at(ranks, _EXACT_GAPS_PER_PART, before, after))
            before += len(part)
        whole = ValueCounts.sum(thin)
        return ValueCounts(whole.values, whole.counts, spooled, length)

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueCounts, (self.values, self.counts)  # a spool stays with its process

    def __len__(self) -> int:
        return len(self.values)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def distinct(self) -> int:
        return self.spooled_values or len(self)

    def parts(self) -> Iterator["ValueCounts"]:
        """The exact histogram, in parts of rising value."""
        return iter(self.spooled or [self])

    def in_memory(self) -> "ValueCounts":
        """Without its spool, and so thinned if it had one."""
        return ValueCounts(self.values, self.counts) if self.spooled else self

    def at_rank(self, rank: int) -> float:
        """The value of the pixel that has `rank` others before it, or else of the last."""
        for part in self.parts():
            if rank < part.total:
                return float(part.values[part.counts.cumsum().searchsorted(rank, "right")])
            rank -= part.total
        return float(self.values[-1])

    def where(self, keep: Array | slice) -> "ValueCounts":
        return ValueCounts(self.values[keep], self.counts[keep])

    def within(self, bounds: tuple[float, float] | None) -> "ValueCounts":
        if bounds is None:
            return self
        if self.spooled:
            return ValueCounts.joined(part.within(bounds) for part in self.spooled)
        return self.where((self.values >= bounds[0]) & (self.values <= bounds[1]))

    def quantile(self, share: float) -> float:
        below = self.counts.cumsum()
        return float(self.values[below.searchsorted(math.ceil(share * int(below[-1])))])

    def percentile(self, percent: float) -> float:
        """As `numpy.percentile` of the pixels: between two of them, it is interpolated."""
        rank, part = divmod(percent / 100 * (self.total - 1), 1)
        lower, upper = self.at_rank(int(rank)), self.at_rank(int(rank) + 1)
        return lower if lower == upper or not part else lower + (upper - lower) * part

    def thinned(self) -> "ValueCounts":
        """At most about 65,536 values, whose CDF is within 1 / QUANTILES of this one's.

        The bins hold equal numbers of pixels, not equal ranges, so an outlier costs nothing.
        The lowest value, which the full-range formula leaves out, keeps its exact count.
        """
        if len(self) <= 2 * QUANTILES + 1:
            return self
        ranks = np.linspace(self.counts[0], self.total, QUANTILES + 1)[1:]
        return self._thinned_at(ranks, _EXACT_GAPS)

    def _thinned_at(
        self, ranks: Array, gaps: int, before: int = 0, after: int = 0
    ) -> "ValueCounts":
        """Keep the values at these ranks, beside the widest `gaps`, and in the tails.

        The pixels of any other value are counted at the next one that is kept. If this is a part,
        `before` and `after` are the numbers of values in the other parts.
        """
        below, gaps = self.counts.cumsum(), min(gaps, len(self) - 1)
        marks = below.searchsorted(ranks)
        with np.errstate(over="ignore"):
            widest = np.argpartition(np.diff(self.values), -gaps)[-gaps:]
        keep = np.zeros(len(self), bool)
        keep[np.r_[(marks - 1).clip(0), marks, widest, widest + 1]] = True
        keep[: max(_EXACT_TAIL - before, 1)] = keep[-max(_EXACT_TAIL - after, 1) :] = True
        return ValueCounts(self.values[keep], np.diff(below[keep], prepend=0))

    def digest(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.values).data)
        digest.update(np.ascontiguousarray(self.counts).data)
        return digest.hexdigest()


def count_stored(pixels: Array, mask: Array | None = None) -> tuple[ValueCounts, ValueCounts, bool]:
    """The stored values of all pixels and of the masked ones, and whether they are fractional."""
    kernel_input = as_kernel_input(pixels)
    few = None if kernel_input else indexed(pixels)

    def count(mask: Array | None) -> ValueCounts:
        if few:
            first, counts = KernelInput(few.words, 0, 0).count(mask)
            found = ValueCounts(few.values[first:][: len(counts)], counts).where(counts > 0)
            return ValueCounts.of(found.values, found.counts)
        if kernel_input is None:
            return ValueCounts.of(pixels if mask is None else pixels[mask])
        first, counts = kernel_input.count(mask)
        occupied = (counts > 0).nonzero()[0]  # indexing by position is quicker than by booleans
        return ValueCounts(stored_range(first, len(counts)), counts).where(occupied)

    every = count(None)
    return (
        every,
        every if mask is None else count(mask),
        kernel_input is None and pixels.dtype.kind == "f",
    )
