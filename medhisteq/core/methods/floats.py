"""`--dtype float32`: the output as shares of its range, from 0 to 1."""

from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import UNSCALED
from medhisteq.core.volume.stack import Block, Stack


def as_float32(output: Stack) -> Stack:
    """Padding becomes black, as a model cannot take NaN. Floats that are NaN stay so."""
    depth = output.layout.depth
    low, high = (depth.low, depth.high) if depth else (0, 1)

    def shares(block: Block) -> Array:
        pixels = block.pixels.astype(np.float32)
        pixels -= low
        pixels /= high - low
        return pixels

    layout = replace(output.layout, dtype=np.dtype(np.float32), depth=None, rescales=(UNSCALED,))
    return Stack(layout, lambda: in_order(shares, output.blocks()))
