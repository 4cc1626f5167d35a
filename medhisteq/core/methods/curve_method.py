"""What the methods share that have one curve for a whole volume, or for each whole slice."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.counting.float_counts import is_finely_graded
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.float_table import FloatTable
from medhisteq.core.curves.lut import lookup_in, map_pixels
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.reversible import keeping_distinct
from medhisteq.core.kernels.kernel_input import as_kernel_input, stored_range
from medhisteq.core.lazy import cached_property
from medhisteq.core.methods.base import Method, OutputPlanes
from medhisteq.core.options.parsing import FORMULAS
from medhisteq.core.options.traits import Trait
from medhisteq.core.selection.selection import Selection
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth, Rescale
from medhisteq.core.volume.stack import Block, Stack

_Writer: TypeAlias = Callable[[Block, Array], None]  # fills a block's buffer

_SMALL_VOLUME = 1 << 17  # pixels
_FEW_STEPS = 4096  # a curve of fewer, as from a small mask, is never approximated


@dataclass(frozen=True)
class CurveMethod(Method):
    """A subclass supplies the curve. In return it can be fitted, saved, embedded and undone."""

    traits = Trait.ADJUSTABLE | Trait.ONE_CURVE
    # Whether the curve was made from other pixels than those that it maps.
    is_fitted: ClassVar[bool] = False

    keep_levels: bool = False

    @abstractmethod
    def curve(self, histograms: Histograms, output: OutputRange) -> Curve:
        """The curve for a slice, a volume or a cohort with these histograms."""

    @property
    def plain_formula(self) -> str | None:
        """The formula, if the curve is nothing but that formula over the counts."""
        return None

    def final_curve(self, histograms: Histograms, output: OutputRange) -> Curve:
        curve = self.curve(histograms, output)
        return keeping_distinct(curve, histograms) if self.keep_levels else curve

    def output_range(self, grey: Stack, depth: Depth | None) -> OutputRange:
        if self.keep_levels and grey.layout.padded:
            return OutputRange.of(grey.layout, depth, count_values(grey).padding.values)
        return OutputRange.of(grey.layout, depth, linear=Trait.LINEAR in self.traits)

    def map(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        stack, curves = selection.stack, Curves(self, selection, output.values)
        whole_volume = self.scope == "volume"
        in_one_kernel = curves.in_one_kernel
        write = curves.write_apart if in_one_kernel or not whole_volume else curves.volume_writer()
        may_hold_nan = not output.layout.depth and not (
            whole_volume and selection.histograms.present.total == stack.layout.size
        )

        def map_block(block: Block) -> Array:
            outputs = output.buffer(block.span, allow_bytes=whole_volume and not in_one_kernel)
            write(block, outputs)
            missing = _missing(block) if may_hold_nan else None
            return output.finish(block.span, outputs, missing)

        return in_order(map_block, stack.large_blocks() if whole_volume else stack.blocks())


class Curves:
    """A method's curves for one volume, and the quickest exact way to apply them."""

    def __init__(self, method: CurveMethod, selection: Selection, output: OutputRange) -> None:
        self.method, self.selection, self.output = method, selection, output

    @cached_property
    def of_volume(self) -> Curve:
        return self.method.final_curve(self.selection.histograms, self.output)

    def of_plane(self, plane: Block) -> Curve:
        if self.method.scope == "volume":
            return self.of_volume
        histograms = self.selection.for_slice(plane)
        curve = self.method.final_curve(histograms, self.output)
        if curve.exact and not histograms.continuous:
            # A step for every output would be large to save, so only the slice's values keep one.
            values = histograms.present.values
            return replace(curve, values=values, outputs=curve(values))
        return curve

    def entries(self, curve: Curve, rescale: Rescale, stored: Array) -> Array:
        """The integer LUT's entries for these stored values."""
        values = rescale(stored)
        if self.method.is_fitted:
            outputs = curve.tolerating_rounding(values, rescale)
        else:
            outputs = curve.interpolate(values) if stored.dtype.kind == "f" else curve(values)
        return self.output.with_padding(outputs, stored, rescale)

    def volume_writer(self) -> _Writer:
        """One LUT for the whole volume, unless its slices differ in rescale or have no depth."""
        curve, layout = self.of_volume, self.selection.stack.layout
        if self._is_approximate and curve.low >= 0 and curve.high - curve.low >= 1 << 15:
            table = FloatTable.of(curve)
            return lambda block, outputs: table.write(_values(block), self.output.padding, outputs)
        if not layout.depth or layout.dtype.itemsize > 2 or len(layout.rescales) > 1:
            return partial(self._write, curve)
        first, last = layout.depth.low, layout.depth.high
        if layout.rescale(0).changes_nothing:  # the histogram tells which entries will be used
            first, last = map(int, self.selection.histograms.present.values[[0, -1]])
        elif layout.size < last - first:  # the LUT would be larger than the image
            return partial(self._write, curve)
        stored = stored_range(first, last - first + 1)
        look_up = lookup_in(self.entries(curve, layout.rescale(0), stored), first)
        return lambda block, outputs: look_up(block.pixels, outputs)

    @cached_property
    def _formula(self) -> str | None:
        """Set if the curve is only this formula over all pixels. One kernel then does it all."""
        selection = self.selection
        return None if selection.stack.mask or selection.window else self.method.plain_formula

    @property
    def in_one_kernel(self) -> bool:
        """Whether the volume is so small that it is quickest to treat it as one slice."""
        stack = self.selection.stack
        is_small = stack.whole is not None and stack.layout.size <= _SMALL_VOLUME
        return bool(is_small and self._formula and stack.layout.rescale(0).changes_nothing)

    def write_apart(self, block: Block, outputs: Array) -> None:
        """Equalize each slice of the block by its own curve, or in volume scope the whole block."""
        output, depth = self.output, self.selection.stack.layout.depth
        counts_as_stored = block.rescale.keeps_order and not block.rescale.padding
        if self._formula and counts_as_stored and (pixels := as_kernel_input(block.pixels)):
            first, last = kernels.active.equalize_planes(
                pixels.words.astype(np.uint16, copy=False),
                len(outputs) if self.method.scope == "slice" else 1,
                pixels.flip,
                FORMULAS.index(self._formula),
                output.low,
                output.high - output.low,
                outputs,
            )
            if depth:
                depth.check(first + pixels.offset, last + pixels.offset)
            return
        for plane, plane_outputs in zip(block.split(), outputs, strict=True):
            self._write(self.of_plane(plane), plane, plane_outputs)

    def _write(self, curve: Curve, block: Block, outputs: Array) -> None:
        pixels, rescale = block.pixels, block.rescale
        searchable = len(curve.values) and not (self.method.is_fitted or rescale.padding)
        if searchable and is_finely_graded(pixels):
            curve.write_interpolated(_values(block), self.output.padding, outputs)
        else:
            map_pixels(pixels, lambda stored: self.entries(curve, rescale, stored), outputs)

    @property
    def _is_approximate(self) -> bool:
        """Whether the volume's floats were too many to count exactly, and need no exact curve."""
        layout = self.selection.stack.layout
        return (
            layout.dtype.char in "fd"
            and not (layout.exact_counts or layout.padded or self.method.is_fitted)
            and not self.of_volume.exact
            and self.selection.histograms.thinned
            and len(self.of_volume.values) > _FEW_STEPS
        )


def _missing(block: Block) -> Array:
    is_float = block.pixels.dtype.kind == "f"
    return np.isnan(block.pixels) if is_float else block.rescale.is_padding(block.pixels)


def _values(block: Block) -> Array:
    return block.pixels if block.rescale.changes_nothing else block.rescale(block.pixels)
