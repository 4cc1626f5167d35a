"""The range, type and padding of an equalized volume."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import UNITLESS, UNSCALED, Depth, Layout, Rescale


@dataclass(frozen=True)
class OutputRange:
    """Every method yields 16-bit output values. This says which, and in what type they end."""

    layout: Layout
    low: int  # the range left for real pixels
    high: int
    padding: int  # the first output value for padding
    padding_values: Array | None = None  # stored values that each keep an output of their own

    @classmethod
    def of(
        cls,
        source: Layout,
        depth: Depth | None,
        padding_values: Array | None = None,
        *,
        linear: bool = False,
    ) -> Self:
        """The output for `source`: of this depth, or else of the source's own depth and type.

        A `linear` stretch spans the whole range, so its padding is black like any clipped pixel.
        """
        dtype = depth.dtype if depth else source.dtype
        if depth and depth.signed == (source.dtype.kind == "i") and depth == source.depth:
            dtype = source.dtype
        depth = depth or source.depth or Depth(16)
        if padding_values is not None and len(padding_values) < 2:
            padding_values = None
        reserved = (
            int(source.padded and not linear) if padding_values is None else len(padding_values)
        )
        if reserved > depth.high - depth.low:
            raise InputError(f"the padding alone takes every value of {depth}; raise --out-bits")
        if source.inverted:
            low, high, padding = depth.low, depth.high - reserved, depth.high - max(reserved - 1, 0)
        else:
            low, high, padding = depth.low + reserved, depth.high, depth.low
        rescale = Rescale(padding=(padding, padding + reserved - 1)) if reserved else UNSCALED
        layout = replace(
            source,
            dtype=dtype,
            depth=None if dtype.kind == "f" else depth,
            rescales=(rescale,),
            units=UNITLESS,
            window=None,
            vois=(),
            mirrored_from=None,
        )
        return cls(layout, low, high, padding, padding_values)

    def with_padding(self, outputs: Array, stored: Array, rescale: Rescale) -> Array:
        """`outputs`, with padding's own wherever `stored` is padding or NaN."""
        padding = rescale.is_padding(stored)
        outputs[padding] = self.padding
        if self.padding_values is not None:
            ranks = self.padding_values.searchsorted(stored[padding])
            last = len(self.padding_values) - 1
            outputs[padding] += ranks if rescale.mirror is None else last - ranks
        return outputs

    def pixels(self, outputs: Array, missing: Array | None, out: Array | None = None) -> Array:
        """Turn words or bytes into the output's type. Floats are NaN where `missing`."""
        dtype, depth = self.layout.dtype.newbyteorder("="), self.layout.depth
        if depth:
            outputs = outputs.view(f"{'i' if depth.signed else 'u'}{outputs.itemsize}")
            if out is None:
                return outputs.astype(dtype, copy=False)
            out[...] = outputs
            return out
        out = np.empty(outputs.shape, dtype) if out is None else out
        if dtype.itemsize in (4, 8):
            kernels.active.word_shares(outputs, missing, out)
        elif dtype == np.float16:
            kernels.active.lookup(outputs, _float16_shares(), out.view(np.uint16))
        else:
            np.divide(outputs, 65535, out=out, dtype=dtype)
        if missing is not None and dtype.itemsize not in (4, 8):
            out[missing] = np.nan
        return out


@cache
def _float16_shares() -> Array:
    return (np.arange(65536, dtype=np.float32) / 65535).astype(np.float16).view(np.uint16)
