"""`--background black`: paint the output outside the mask."""

from collections.abc import Iterator

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.colour_reference import colour_of
from medhisteq.core.volume.stack import Mask, Stack


def with_black_background(output: Stack, mask: Mask) -> Stack:
    """NaN and transparency stay as they are."""
    layout = output.layout
    low, high = (layout.depth.low, layout.depth.high) if layout.depth else (0, 1)
    black = high if layout.inverted else low

    def read() -> Iterator[Array]:
        for block in output.blocks():
            pixels, outside = block.pixels, ~mask(block.span)
            shades = colour_of(pixels) if layout.channels else pixels[..., None]
            np.copyto(shades, black, where=outside[..., None] & (shades == shades))
            yield pixels

    return Stack(layout, read)
