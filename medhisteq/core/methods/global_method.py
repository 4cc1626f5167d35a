"""One curve for a whole volume, or for each whole slice."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.float_counts import is_finely_graded
from medhisteq.core.curves.choice import choose_curve
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.float_table import FloatTable
from medhisteq.core.curves.lut import Lut, lookup_in, map_pixels, tabulate
from medhisteq.core.kernels.kernel_input import as_kernel_input
from medhisteq.core.methods.base import Method, OutputBuffer
from medhisteq.core.options.parsing import FORMULAS
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Rescale
from medhisteq.core.volume.stack import Block

_FEW_STEPS = 4096  # as inside a small mask; they stay as they are
_BEYOND_FORMULA = {"method", "window", "clip_limit", "target", "keep_levels"}


class GlobalMethod(Method):
    def fill(self, planes: Array, buffer: OutputBuffer) -> None:
        self._warn_beforehand()
        for _ in self._watched(self._map_blocks(buffer, planes)):
            pass

    def _map_blocks(self, buffer: OutputBuffer, planes: Array | None = None) -> Iterator[Array]:
        if self.settings.scope == "volume":
            write, blocks = self._volume_writer(), self.stack.large_blocks()
        else:
            write, blocks = self._slice_writer(), self.stack.blocks()

        def map_block(block: Block) -> Array:
            outputs = buffer(block.span)
            write(block, outputs)
            out = None if planes is None else planes[block.start : block.span.stop]
            return self.output.pixels(outputs, self.missing(block), out)

        return in_order(map_block, blocks)

    @property
    def buffer_type(self) -> type[np.uint8 | np.uint16]:
        narrow = self.settings.scope == "volume" and self.output.layout.dtype.itemsize == 1
        return np.uint8 if narrow else np.uint16

    @cached_property
    def curve(self) -> Curve:
        """The volume-wide curve."""
        return choose_curve(self.histograms, self.output, self.settings, self.references)

    def curve_for(self, plane: Block) -> Curve:
        if self.settings.scope == "volume":
            return self.curve
        histograms = self.count_alone(plane)
        curve = choose_curve(histograms, self.output, self.settings, self.references)
        if curve.exact and not histograms.continuous:  # a step for every output is large to save
            values = histograms.present.values
            return replace(curve, values=values, outputs=curve(values))
        return curve

    def entries(self, curve: Curve, rescale: Rescale, stored: Array) -> Array:
        """The integer LUT's entries for these stored values."""
        values = rescale(stored)
        if self.references.fitted:
            outputs = curve.tolerating_rounding(values, rescale)
        else:
            outputs = curve.interpolate(values) if stored.dtype.kind == "f" else curve(values)
        return self.output.with_padding(outputs, stored, rescale)

    def _write(self, curve: Curve, block: Block, outputs: Array) -> None:
        pixels, rescale = block.pixels, block.rescale
        searchable = len(curve.values) and not (self.references.fitted or rescale.padding)
        if searchable and is_finely_graded(pixels):
            curve.write_interpolated(_values(block), self.output.padding, outputs)
        else:
            map_pixels(pixels, lambda stored: self.entries(curve, rescale, stored), outputs)

    @property
    def _is_approximate(self) -> bool:
        """Whether the volume's floats were too many to count exactly, and need no exact curve."""
        layout = self.stack.layout
        return (
            layout.dtype.char in "fd"
            and not (layout.exact_counts or layout.padded or self.references.fitted)
            and not self.curve.exact
            and self.histograms.thinned
            and len(self.curve.values) > _FEW_STEPS
        )

    def _volume_writer(self) -> Callable[[Block, Array], None]:
        """One LUT for the whole volume, unless its slices differ in rescale or have no depth."""
        curve, layout = self.curve, self.stack.layout
        if self._is_approximate and curve.low >= 0 and curve.high - curve.low >= 1 << 15:
            table = FloatTable.of(curve)
            return lambda block, outputs: table.write(_values(block), self.output.padding, outputs)
        if not layout.depth or layout.dtype.itemsize > 2 or len(layout.rescales) > 1:
            return partial(self._write, curve)
        if layout.size < 1 << layout.depth.bits:  # the LUT would be larger than the image
            return partial(self._write, curve)
        output_for = partial(self.entries, curve, layout.rescale(0))
        dtype = np.int16 if self.output.low < 0 else np.uint16
        look_up = lookup_in(Lut(tabulate(layout.depth, output_for, dtype), layout.depth))
        return lambda block, outputs: look_up(block.pixels, outputs)

    def _slice_writer(self) -> Callable[[Block, Array], None]:
        """With nothing but a formula, one kernel counts, builds the LUT and maps each slice."""
        layout, output = self.stack.layout, self.output
        plain = not (_BEYOND_FORMULA.intersection(self.settings.given()) or self.stack.mask)
        formula, span = FORMULAS.index(self.settings.formula), output.high - output.low

        def write(block: Block, outputs: Array) -> None:
            by_formula = plain and block.rescale.keeps_order and not block.rescale.padding
            if by_formula and (kernel_input := as_kernel_input(block.pixels)):
                first, last = kernels.active.equalize_planes(
                    kernel_input.words.astype(np.uint16, copy=False),
                    len(outputs),
                    kernel_input.flip,
                    formula,
                    output.low,
                    span,
                    outputs,
                )
                if layout.depth:
                    layout.depth.check(first + kernel_input.offset, last + kernel_input.offset)
                return
            for plane, plane_outputs in zip(block.split(), outputs, strict=True):
                self._write(self.curve_for(plane), plane, plane_outputs)

        return write


def _values(block: Block) -> Array:
    return block.pixels if block.rescale.changes_nothing else block.rescale(block.pixels)
