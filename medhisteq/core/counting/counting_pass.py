"""Count a volume, block by block, into histograms of modality values."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.float_counts import count_in_bins, is_finely_graded
from medhisteq.core.counting.spooled_counts import SpooledSum
from medhisteq.core.counting.value_counts import ValueCounts, count_stored
from medhisteq.core.options.windows import Percentiles
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth
from medhisteq.core.volume.stack import Block, Stack

_FAN_IN = 48
_MOST_WAITING = 1 << 17  # values that may wait to be added to a histogram
_MOST_HELD = 1 << 17  # values of an exact sum; twice what one rescale of 16 bits can give
_EMPTY = ValueCounts.sum([])


@dataclass(frozen=True)
class Histograms:
    """What one pass counts in a block, slice, volume or cohort."""

    counted: ValueCounts  # inside the mask and the window
    present: ValueCounts  # every real pixel
    padding: ValueCounts  # in stored values
    continuous: bool = False  # floats that 16 bits cannot index; their values may be thinned
    fractional: bool = False  # some are not whole; NaN or a wide range is only `continuous`
    thinned: bool = False  # neighbouring values were merged, and no spool has the exact ones
    window: tuple[float, float] | None = None  # the ends between which pixels were counted

    @classmethod
    def of(cls, block: Block, depth: Depth | None, window: tuple[float, float] | None) -> Self:
        if not (block.exact_counts or block.rescale.padding) and is_finely_graded(block.pixels):
            return cls._in_bins(block, window)
        stored, masked, continuous = count_stored(block.pixels, block.mask)
        if depth:
            depth.check(int(stored.values[0]), int(stored.values[-1]))
        rescale = block.rescale

        def real(histogram: ValueCounts) -> ValueCounts:
            if rescale.padding or continuous:
                histogram = histogram.where(
                    np.isfinite(histogram.values) & ~rescale.is_padding(histogram.values)
                )
            return ValueCounts.of(rescale(histogram.values), histogram.counts)

        present = real(stored)
        counted = (present if masked is stored else real(masked)).within(window)
        padding = stored.where(rescale.is_padding(stored.values)) if rescale.padding else _EMPTY
        fractional = continuous and _has_fractions(stored.values)
        return cls(counted, present, padding, continuous, fractional, window=window)._bounded()

    @classmethod
    def _in_bins(cls, block: Block, window: tuple[float, float] | None) -> Self:
        """What is counted gets bins of its own, however small a part of the block it is."""

        def count(pixels: Array) -> ValueCounts:
            stored = count_in_bins(pixels)
            return ValueCounts.of(block.rescale(stored.values), stored.counts)

        present, inside = count(block.pixels), block.mask
        if window:
            values = block.rescale(block.pixels)
            inside = (values >= window[0]) & (values <= window[1]) & (inside is None or inside)
        counted = present if inside is None else count(block.pixels[inside]).within(window)
        return cls(counted, present, _EMPTY, True, True, True, window)._bounded()

    @classmethod
    def sum(cls, parts: Iterable["Histograms"], most_spooled: float = math.inf) -> "Histograms":
        """Add in bounded memory. Integers stay exact, up to `most_spooled` values on disk.

        What is thinned is added as a tree, which bounds the error that builds up.
        """
        ranks: defaultdict[int, list[Histograms]] = defaultdict(list)
        spooled = None
        for part in parts:
            rank = 0
            ranks[rank].append(part)
            while _is_full(ranks[rank]):
                merged = cls._merge(ranks.pop(rank))
                if len(merged.present) > _MOST_HELD:
                    spooled = spooled or _SpooledHistograms()
                    spooled.add(merged)
                    if len(spooled) <= most_spooled:
                        break
                    merged, spooled = spooled.result().in_memory(), None
                rank += merged.thinned
                ranks[rank].append(merged)
        rest = cls._merge([part for rank in sorted(ranks) for part in ranks.pop(rank)])
        if spooled is None:
            return rest
        spooled.add(rest)
        del rest
        whole = spooled.result()
        return whole.in_memory()._bounded() if whole.continuous else whole

    @classmethod
    def _merge(cls, parts: list["Histograms"]) -> "Histograms":
        if len(parts) == 1 and not (parts[0].continuous or parts[0].present.spooled):
            return parts[0]
        present = ValueCounts.sum(part.present for part in parts)
        all_counted = all(part.counted is part.present for part in parts)
        counted = present if all_counted else ValueCounts.sum(part.counted for part in parts)
        padding = ValueCounts.sum(part.padding for part in parts)
        return cls(
            counted,
            present,
            padding,
            any(part.continuous for part in parts),
            any(part.fractional for part in parts),
            any(part.thinned for part in parts),
            parts[0].window if parts else None,
        )._bounded()

    def between_percentiles(self, window: object) -> Self:
        """Apply `window` if it is given by percentiles, which only a finished count can tell."""
        if not isinstance(window, Percentiles) or not len(self.counted):
            return self
        ends = self.counted.percentile(window.low), self.counted.percentile(window.high)
        return replace(self, counted=self.counted.within(ends), window=ends)

    def in_memory(self) -> "Histograms":
        """Thinned if it is spooled, since a spool cannot be sent to another process."""
        present = self.present.in_memory()
        counted = present if self.counted is self.present else self.counted.in_memory()
        thinned = self.thinned or len(present) < self.present.distinct
        return replace(self, counted=counted, present=present, thinned=thinned)

    def _bounded(self) -> Self:
        if not self.continuous:
            return self
        thin = self.present.thinned()
        return replace(
            self,
            counted=thin if self.counted is self.present else self.counted.thinned(),
            present=thin,
            thinned=self.thinned or thin is not self.present,
        )


def _has_fractions(values: Array) -> bool:
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return bool((np.floor(values) < values).any())


def _is_full(waiting: list[Histograms]) -> bool:
    return len(waiting) == _FAN_IN or sum(len(p.present) for p in waiting[1:]) > _MOST_WAITING


class _SpooledHistograms:
    def __init__(self) -> None:
        self._present, self._counted = SpooledSum(), SpooledSum()
        self._rest: list[Histograms] = []  # all but those two histograms
        self._all_counted = True

    def __len__(self) -> int:
        return len(self._present)

    def add(self, part: Histograms) -> None:
        if self._all_counted and part.counted is not part.present:
            self._all_counted, self._counted = False, SpooledSum(self._present.result().parts())
        self._present.add(part.present)
        if not self._all_counted:
            self._counted.add(part.counted)
        self._rest = [
            Histograms._merge([*self._rest, replace(part, counted=_EMPTY, present=_EMPTY)])
        ]

    def result(self) -> Histograms:
        present = self._present.result()
        counted = present if self._all_counted else self._counted.result()
        return replace(self._rest[0], counted=counted, present=present)


def count_values(stack: Stack, window: tuple[float, float] | None = None) -> Histograms:
    depth = stack.layout.depth
    return Histograms.sum(
        in_order(lambda block: Histograms.of(block, depth, window), stack.large_blocks())
    )
