"""The published preparation of two chest X-ray data sets, bit for bit.

Each reduces an image's stored values to 8 bits, inverts MONOCHROME1, and equalizes as OpenCV's
`equalizeHist`. The types of the arithmetic are theirs, since they decide the roundings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import count_stored
from medhisteq.core.curves.lut import map_pixels
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.methods.base import Method, OutputPlanes
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.types import Preset, Scope
from medhisteq.core.selection.selection import Selection
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth, Layout, Polarity, Rescale
from medhisteq.core.volume.stack import Block, Stack


@dataclass(frozen=True)
class PresetMethod(Method):
    traits = Trait.NONE

    scope: Scope = "slice"
    preset: Preset = "chexpert"
    out_bits: int | None = None
    polarity: str = "stored"

    def __post_init__(self) -> None:
        if self.scope != "slice" or self.out_bits not in (None, 8):
            other = "--scope volume" if self.scope != "slice" else f"--out-bits {self.out_bits}"
            raise SettingsError(f"{other} cannot be combined with --preset; drop one")
        # The recipe inverts MONOCHROME1 itself, after it has reduced the values to 8 bits.
        object.__setattr__(self, "polarity", "stored")

    def output_range(self, grey: Stack, depth: Depth | None) -> OutputRange:
        """8 bits with bright values high, and no value kept for padding."""
        layout = grey.layout
        if layout.inverted:
            layout = layout.with_polarity(Polarity(False, layout.presentation_shape and "IDENTITY"))
        return OutputRange.of(replace(layout, rescales=(Rescale(),)), Depth(8))

    def map(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        stack = selection.stack
        if stack.mask:
            raise InputError("--preset counts every pixel, so it takes no mask; drop one")
        return in_order(lambda plane: self._map(plane, stack.layout, output), stack.each_plane())

    def _map(self, plane: Block, layout: Layout, output: OutputPlanes) -> Array:
        stored = count_stored(plane.pixels)[0]
        lowest, highest = stored.values[[0, -1]]
        if not np.isfinite([lowest, highest]).all():
            raise InputError("--preset has no rule for NaN or infinite values; replace them first")
        if layout.depth:
            layout.depth.check(int(lowest), int(highest))

        def reduced(values: Array) -> Array:
            if self.preset == "chexpert":
                levels = _by_maximum(values, float(highest))
            else:
                levels = _by_range(values, float(lowest), float(highest), layout)
            return ~levels if layout.inverted else levels

        counts = np.bincount(reduced(stored.values), stored.counts, 256).astype(np.int64)
        table, outputs = _equalize_hist(counts), output.buffer(plane.span)
        map_pixels(plane.pixels, lambda values: table[reduced(values)], outputs)
        return output.finish(plane.span, outputs)


def _by_maximum(values: Array, highest: float) -> Array:
    """CheXpert's `convertScaleAbs`: in float32, without the sign, and halves to even."""
    scale = np.float32(255 / highest if highest else 0)
    return np.rint(np.abs(values.astype(np.float32) * scale)).clip(0, 255).astype(np.uint8)


def _by_range(values: Array, lowest: float, highest: float, layout: Layout) -> Array:
    """MIMIC-CXR-JPG's: divided first, then multiplied, then truncated."""
    single = layout.dtype.kind == "f" and layout.dtype.itemsize == 4
    real = np.dtype(np.float32 if single else np.float64)
    ends: Array = np.array([lowest, highest], real)
    shifted: Array = values.astype(real) - ends[0]
    levels: Array = (shifted / (ends[1] - ends[0] or 1) * 255).astype(np.uint8)
    return levels


def _equalize_hist(counts: Array) -> Array:
    """OpenCV's table. It is the full-range formula, but in float32 and with halves to even."""
    below = counts.cumsum() - counts[counts > 0][0]
    if not below[-1]:  # a constant image stays as it is
        return np.arange(256)
    scale = np.float32(255) / np.float32(below[-1])
    return np.rint(below.astype(np.float32) * scale).clip(0, 255).astype(np.int64)
