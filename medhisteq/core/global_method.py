"""One curve for a whole volume, or for each whole slice."""

from collections.abc import Callable, Iterator
from functools import cached_property

from medhisteq.core import kernels
from medhisteq.core.coded import encode, pattern_table, stored_range, translate
from medhisteq.core.curve import Curve
from medhisteq.core.drawing import draw_curve
from medhisteq.core.layout import Array, Rescale
from medhisteq.core.method import Method, Room
from medhisteq.core.settings import FORMULAS
from medhisteq.core.stack import Block
from medhisteq.core.threads import in_order

_BEYOND_FORMULA = {"window", "clip_limit", "target", "keep_levels"}


class GlobalMethod(Method):
    def map(self, room: Room) -> Iterator[Array]:
        if self.settings.scope == "volume":
            write, blocks = self._volume_writer(), self.stack.large_blocks()
        else:
            write, blocks = self._slice_writer(), self.stack.blocks()

        def map_block(block: Block) -> Array:
            codes = room(block.span)
            write(block, codes)
            return self.output.pixels(codes, self.missing(block))

        return in_order(map_block, blocks)

    @cached_property
    def curve(self) -> Curve:
        """The volume-wide curve."""
        return draw_curve(self.tally, self.output, self.settings, self.aids)

    def curve_for(self, plane: Block) -> Curve:
        if self.settings.scope == "volume":
            return self.curve
        return draw_curve(self.count(plane), self.output, self.settings, self.aids)

    def entries(self, curve: Curve, rescale: Rescale, stored: Array) -> Array:
        """The integer LUT's entries for these stored values."""
        between_bins = stored.dtype.kind == "f" and not self.aids.fitted
        codes = (curve.interpolate if between_bins else curve)(rescale(stored))
        return self.output.with_padding(codes, stored, rescale)

    def _write(self, curve: Curve, block: Block, codes: Array) -> None:
        translate(block.pixels, lambda stored: self.entries(curve, block.rescale, stored), codes)

    def _volume_writer(self) -> Callable[[Block, Array], None]:
        curve, layout = self.curve, self.stack.layout
        if not layout.depth or layout.dtype.itemsize > 2 or len(layout.rescales) > 1:
            return lambda block, codes: self._write(curve, block, codes)
        stored = stored_range(layout.depth.low, 1 << layout.depth.bits)
        table = pattern_table(self.entries(curve, layout.rescale(0), stored), layout.depth.low)

        def look_up(block: Block, codes: Array) -> None:
            coded = encode(block.pixels)
            assert coded is not None
            coded.lookup(table, codes)

        return look_up

    def _slice_writer(self) -> Callable[[Block, Array], None]:
        layout, output = self.stack.layout, self.output
        plain = not (_BEYOND_FORMULA.intersection(self.settings.given()) or self.stack.mask)
        formula, span = FORMULAS.index(self.settings.formula), output.high - output.low

        def write(block: Block, codes: Array) -> None:
            by_formula = plain and block.rescale.keeps_order and not block.rescale.padding
            if by_formula and (coded := encode(block.pixels)):
                first, last = kernels.active.equalize_planes(
                    coded.patterns, len(codes), coded.flip, formula, output.low, span, codes
                )
                if layout.depth:
                    layout.depth.check(first + coded.offset, last + coded.offset)
                return
            for plane, plane_codes in zip(block.split(), codes, strict=True):
                self._write(self.curve_for(plane), plane, plane_codes)

        return write
