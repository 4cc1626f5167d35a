"""What a method is given: a grey stack, with the mask and the window that say what is counted."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.lazy import cached_property
from medhisteq.core.options.windows import OneWindow, bounds_of
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block, Stack


class Selection:
    """The volume is counted when its histograms are first asked for, and only once."""

    def __init__(self, stack: Stack, window: OneWindow | None = None) -> None:
        self.stack, self.window = stack, window
        self.bounds = bounds_of(window)  # None for percentiles, which only a count can tell
        self.on_slice: Callable[[Block], None] | None = None  # sees each slice that is equalized

    @classmethod
    def of_cohort(cls, layout: Layout, window: OneWindow | None, counts: Histograms) -> Self:
        """The sum of many volumes' `counts`. It has no pixels of its own."""
        selection = cls(Stack(layout, lambda: iter(())), window)
        selection.counts = counts
        return selection

    @cached_property
    def counts(self) -> Histograms:
        """The histograms before percentiles are applied. In this form, those of volumes add."""
        return count_values(self.stack, self.bounds)

    @cached_property
    def histograms(self) -> Histograms:
        """Those of the whole volume."""
        return self.counts.between_percentiles(self.window)

    def count(self, plane: Block) -> Histograms:
        if self.stack.layout.planes == 1:
            return self.histograms
        counts = Histograms.of(plane, self.stack.layout.depth, self.bounds)
        return counts.between_percentiles(self.window)

    def for_slice(self, plane: Block) -> Histograms:
        """What a slice is equalized by: its own count, or the volume's if the mask misses it."""
        if self.on_slice:
            self.on_slice(plane)
        own = self.count(plane)
        if plane.mask is not None and len(own.counted) < min(2, len(own.present)):
            volume = self.histograms
            if len(volume.counted) > 1:
                return replace(own, counted=volume.counted, window=volume.window)
        return own

    def digest(self, scope: str, references: str) -> str:
        """A hash of what is counted, and of the hash of the `references`. UIDs derive from it."""
        if scope == "volume":
            parts = [self.histograms.counted.digest()]
        else:
            planes = self.stack.each_plane()
            parts = list(in_order(lambda plane: self.count(plane).counted.digest(), planes))
        return hashlib.sha256("".join([*parts, references]).encode()).hexdigest()
