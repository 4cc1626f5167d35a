"""What a sample's values mean, in a form that can travel with it through other transforms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.layout import UNITLESS, Depth, Layout, Polarity, Rescale
from medhisteq.core.volume.voi import VoiWindow

_PREFIX = "medhisteq_"
_ROUNDING = 4e-6  # the relative error that float32 and interpolation leave in a value
_MOST_OFF = 0.02  # how far that may take a stored value from a whole number
_FEWEST_LEVELS = 255  # among fewer stored values, rounding would lose contrast


@dataclass(frozen=True)
class Metadata:
    """Each field is always a plain number or text, so that any two samples collate."""

    modality: str = ""
    units: str = ""
    inverted: bool = False
    presentation_shape: str = ""
    padding: float = math.nan  # the value that all padding has
    has_spacing: bool = True  # whether the affine is in millimetres, and no placeholder
    bits: int = 0  # 0 unless the values are integers of this depth, after this slope and intercept
    signed: bool = False
    slope: float = 1.0
    intercept: float = 0.0
    window_level: float = 0.0
    window_width: float = 0.0  # 0 unless the file states one window for all slices
    window_function: str = ""
    has_other_voi: bool = False  # a VOI LUT, or windows that differ between slices

    @classmethod
    def read_from(cls, meta: Mapping[str, Any]) -> Self | None:
        defaults = vars(cls())
        if not all(_PREFIX + name in meta for name in defaults):
            return None
        # After a batch is taken apart again, numbers are tensors.
        return cls(**{name: type(value)(meta[_PREFIX + name]) for name, value in defaults.items()})

    def entries(self) -> dict[str, Any]:
        return {_PREFIX + name: value for name, value in vars(self).items()}

    @property
    def polarity(self) -> Polarity:
        return Polarity(self.inverted, self.presentation_shape)

    def describe(self, pixels: Array, layout: Layout, may_round: bool) -> tuple[Array, Layout]:
        """The pixels and the layout that the file gave the command, as far as they still hold.

        `may_round` is for mirroring, which needs the stored depth even after interpolation.
        """
        layout = replace(
            layout.with_polarity(self.polarity), modality=self.modality, units=self.units
        )
        if self.window_width:
            level, width = self.window_level, self.window_width
            vois = (VoiWindow(level, width, self.window_function),) if self.window_function else ()
            layout = replace(layout, window=(level, width), vois=vois)
        if (stored := self._stored(pixels, may_round)) is not None:
            depth, padding = Depth(self.bits, self.signed), None
            if not math.isnan(self.padding):
                padding = (round((self.padding - self.intercept) / self.slope),) * 2
            rescale = Rescale(self.slope, self.intercept, padding)
            return stored, replace(layout, dtype=stored.dtype, depth=depth, rescales=(rescale,))
        if math.isnan(self.padding):
            return pixels, layout
        margin = _ROUNDING * abs(self.padding) * (pixels.dtype.kind == "f")
        ends: Any = (self.padding - margin, self.padding + margin)
        return pixels, replace(layout, rescales=(Rescale(padding=ends),))

    def _stored(self, pixels: Array, may_round: bool) -> Array | None:
        """The stored integers, unless an earlier transform has left other values."""
        if not self.bits:
            return None
        depth = Depth(self.bits, self.signed)
        exact = np.subtract(pixels, self.intercept, dtype=np.float32)
        exact /= self.slope
        whole = np.rint(exact)
        lowest, highest = whole.min(), whole.max()
        if not depth.low <= lowest <= highest <= depth.high:
            return None
        exact -= whole
        is_whole = np.abs(exact, out=exact).max() <= _MOST_OFF
        if is_whole or (may_round and highest - lowest >= _FEWEST_LEVELS):
            return np.asarray(whole.astype(depth.dtype))
        return None

    def equalized(self, polarity: Polarity, padding: float) -> "Metadata":
        """What is true of a transform's output."""
        return Metadata(self.modality, UNITLESS, *polarity, padding, self.has_spacing)
