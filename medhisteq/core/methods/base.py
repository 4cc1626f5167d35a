"""What the equalizing methods have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.clipping import clipping_warnings
from medhisteq.core.counting.contrast_warnings import mask_warnings, outlier_warnings
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.settings import Settings
from medhisteq.core.threads import in_order
from medhisteq.core.volume.stack import Block, Stack

OutputBuffer: TypeAlias = Callable[[range], Array]  # contiguous planes of `Method.buffer_type`

_GLANCE = 1024  # pixels, which show nearly every output to be varied


class Method(ABC):
    """Maps one grey stack. A subclass is chosen in `core/equalization.py`."""

    def __init__(
        self, stack: Stack, output: OutputRange, settings: Settings, references: References
    ) -> None:
        self.stack, self.output = stack, output
        self.settings, self.references = settings, references
        self.warnings: list[str] = []

    def map(self, buffer: OutputBuffer) -> Iterator[Array]:
        """The output's planes, in order. Each block is written to `buffer(its planes)`."""
        self._warn_beforehand()
        return self._watched(self._map_blocks(buffer))

    def fill(self, planes: Array, buffer: OutputBuffer) -> None:
        """Like `map`, into `planes` of the output's type, which is wider than the buffer's."""
        start = 0
        for block in self.map(buffer):
            planes[start : start + len(block)] = block
            start += len(block)

    def _warn_beforehand(self) -> None:
        if self.settings.window or self.stack.mask:
            # Also counts the volume before any thread needs it in `count_alone`.
            self._warn(*clipping_warnings(self.stack, self.histograms.present, self.settings))
        if not self.settings.window:
            self._warn(*self._contrast_warnings())

    @property
    def buffer_type(self) -> type[np.uint8 | np.uint16]:
        """Words, unless the method can write an 8-bit output directly."""
        return np.uint16

    @abstractmethod
    def _map_blocks(self, buffer: OutputBuffer) -> Iterator[Array]:
        """`map`, without its warnings."""

    @cached_property
    def histograms(self) -> Histograms:
        """The whole volume's histograms."""
        return count_values(self.stack, self.settings.bounds).between_percentiles(
            self.settings.window
        )

    def digest(self) -> str:
        """Of all that the mapping is built from, beside the settings."""
        if self.settings.scope == "volume":
            parts = [self.histograms.counted.digest()]
        else:
            parts = list(
                in_order(lambda plane: self.count(plane).counted.digest(), self.stack.each_plane())
            )
        return hashlib.sha256("".join([*parts, self.references.digest]).encode()).hexdigest()

    def count(self, block: Block) -> Histograms:
        if self.stack.layout.planes == 1:
            return self.histograms
        histograms = Histograms.of(block, self.stack.layout.depth, self.settings.bounds)
        return histograms.between_percentiles(self.settings.window)

    def count_alone(self, plane: Block) -> Histograms:
        """What a slice's own mapping is built from: the volume's count, if the mask misses it."""
        own = self.count(plane)
        if plane.mask is not None and len(own.counted) < min(2, len(own.present)):
            volume = self.histograms
            if len(volume.counted) > 1:
                return replace(own, counted=volume.counted, window=volume.window)
        return own

    def missing(self, block: Block) -> Array | None:
        """The NaNs that a float output keeps."""
        if self.output.layout.depth:
            return None
        counted_all = self.settings.scope == "volume" and self._has_no_nan
        return None if counted_all else np.isnan(block.pixels)

    @cached_property
    def _has_no_nan(self) -> bool:
        return self.histograms.present.total == self.stack.layout.size

    def _contrast_warnings(self) -> Iterator[str]:
        settings, layout = self.settings, self.stack.layout
        if settings.keyword("mask"):
            yield from mask_warnings(self.histograms, layout.inverted)
        # Slice by slice, a volume is not counted as a whole.
        if settings.clip_limit is not None and (settings.scope == "volume" or layout.planes == 1):
            yield from outlier_warnings(self.histograms.counted)

    def _warn(self, *texts: str) -> None:
        self.warnings += [text for text in texts if text not in self.warnings]

    def _watched(self, blocks: Iterator[Array]) -> Iterator[Array]:
        """Pass the blocks on, and warn if a varied input has become constant."""
        seen: set[float] = set()
        left, is_padding = self.stack.layout.planes, self.output.layout.rescale(0).is_padding
        for block in blocks:
            flat = block.reshape(-1)
            for pixels in (flat[:: flat.size // _GLANCE | 1], flat):
                if len(seen) < 2 and (real := pixels[~is_padding(pixels)]).size:
                    seen |= {real[real.argmin()], real[real.argmax()]}
            left -= len(block)
            if not left and len(seen) == 1 and len(self.histograms.present) > 1:
                self._warn(f"the output is constant, though the input is not: {self._cause()}")
            yield block

    def _masks_only_padding(self) -> bool:
        covered = [
            block.rescale.is_padding(block.pixels[block.mask]).all()
            for block in (self.stack.blocks() if self.stack.mask else ())
            if block.mask is not None and block.mask.any()
        ]
        return bool(covered) and all(covered)

    def _cause(self) -> str:
        if self.references.fitted:
            return "the LUT gives all of its values one output; fit a LUT on scans like this one"
        if self._masks_only_padding():
            return (
                "the mask covers only padding or NaN, which is never counted; "
                "check that it was drawn on this scan"
            )
        limits = ["mask"] * bool(self.stack.mask) + ["window"] * bool(self.settings.window)
        if not limits:
            return "too few values differ within what is equalized together; check --scope"
        amount = "too few values lie" if len(self.histograms.counted) else "no pixel lies"
        return f"{amount} inside the {' and the '.join(limits)}; check or drop that"
