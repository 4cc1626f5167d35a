"""Count a volume, block by block, into histograms of modality values."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from medhisteq.core.counting.value_counts import ValueCounts, count_stored
from medhisteq.core.options.windows import Percentiles
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth
from medhisteq.core.volume.stack import Block, Stack

_FAN_IN = 48


@dataclass(frozen=True)
class Histograms:
    """Of one block, slice, volume or cohort."""

    counted: ValueCounts  # inside the mask and the window
    present: ValueCounts  # every real pixel
    padding: ValueCounts  # in stored values
    continuous: bool = False  # fractional floats, whose values may be thinned
    fractional: bool = False  # unlike `continuous`, not just NaN or a wide range
    thinned: bool = False
    window: tuple[float, float] | None = None  # the ends between which pixels were counted

    @classmethod
    def of(cls, block: Block, depth: Depth | None, window: tuple[float, float] | None) -> Self:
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
        padding = stored.where(rescale.is_padding(stored.values))
        with np.errstate(invalid="ignore"):  # a signalling NaN
            fractional = continuous and bool((np.floor(stored.values) < stored.values).any())
        return cls(counted, present, padding, continuous, fractional, window=window)._bounded()

    @classmethod
    def sum(cls, parts: Iterable["Histograms"]) -> "Histograms":
        """Add as a tree, which bounds the memory held and the error that thinning builds up."""
        ranks: list[list[Histograms]] = [[]]
        for part in parts:
            ranks[0].append(part)
            for rank, waiting in enumerate(ranks):
                if len(waiting) == _FAN_IN:
                    if rank + 1 == len(ranks):
                        ranks.append([])
                    ranks[rank + 1].append(cls._merge(waiting))
                    waiting.clear()
        return cls._merge([part for waiting in ranks for part in waiting])

    @classmethod
    def _merge(cls, parts: list["Histograms"]) -> Self:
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


def count_values(stack: Stack, window: tuple[float, float] | None = None) -> Histograms:
    depth = stack.layout.depth
    return Histograms.sum(
        in_order(lambda block: Histograms.of(block, depth, window), stack.large_blocks())
    )
