"""Take the brightness out of colour pixels, and put a new one back without changing the hue."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.kernels import colour_reference
from medhisteq.core.threads import in_order, in_shares
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Block, Stack

_KERNEL_TYPES = (np.uint8, np.uint16, np.float32)
_CACHED_PIXELS = 1 << 14  # few enough for NumPy's temporaries to stay in the cache


def brightness(stack: Stack, model: str) -> Stack:
    layout = stack.layout
    if layout.channels > 4:
        raise InputError(
            f"{layout.channels} channels are neither grey nor RGB, with or without alpha"
        )

    def measure(block: Block) -> Array:
        levels = np.empty(block.pixels.shape[:-1], block.pixels.dtype)
        pixels, flat = block.pixels.reshape(-1, layout.channels), levels.reshape(-1)
        _check_range(pixels, layout)
        compiled = layout.channels >= 3 and pixels.dtype in _KERNEL_TYPES
        kernel = kernels.active.brightness if compiled else colour_reference.brightness

        def measure_share(share: slice) -> None:
            for part in _parts(share, compiled):
                kernel(pixels[part], model == "value", flat[part])

        in_shares(measure_share, len(pixels), len(pixels))
        return levels

    grey = Stack(replace(layout, channels=0), lambda: in_order(measure, stack.blocks()), stack.mask)
    return grey.remembered() if layout.planes == 1 else grey


def recoloured(source: Stack, equalized: Stack, model: str) -> Stack:
    """`source` with the brightness of `equalized`."""
    layout = replace(equalized.layout, channels=source.layout.channels)
    white, dtype = _white(layout), layout.dtype.newbyteorder("=")
    gain = white / _white(source.layout)

    def recolour(plane: Array, levels: Array, result: Array) -> Array:
        pixels, out = (array.reshape(-1, layout.channels) for array in (plane, result))
        wanted = levels.reshape(-1)
        if layout.channels >= 3 and layout.depth and layout.depth.signed:
            wanted = (wanted >> 1) - (layout.depth.low >> 1)  # no colour is negative
        compiled = (
            layout.channels >= 3
            and pixels.dtype in _KERNEL_TYPES
            and dtype in _KERNEL_TYPES
            and pixels.dtype.kind == dtype.kind
        )
        kernel = kernels.active.recolour if compiled else colour_reference.recolour

        def recolour_share(share: slice) -> None:
            for part in _parts(share, compiled):
                kernel(pixels[part], model == "value", wanted[part], gain, white, out[part])

        in_shares(recolour_share, len(pixels), len(pixels))
        return result

    def read(whole: Array | None = None) -> Iterator[Array]:
        def into(index: int) -> Array:
            return np.empty((1, *layout.plane_shape), dtype) if whole is None else whole[index]

        pairs = enumerate(zip(source.planes(), equalized.planes(), strict=True))
        return in_order(lambda one: recolour(*one[1], into(one[0])), pairs)

    def fill(whole: Array) -> None:
        for _ in read(whole):
            pass

    return Stack(layout, read, fill=fill)


def _parts(share: slice, compiled: bool) -> list[slice]:
    if compiled and kernels.NAME == "compiled":
        return [share]
    starts = range(share.start, share.stop, _CACHED_PIXELS)
    return [slice(start, min(start + _CACHED_PIXELS, share.stop)) for start in starts]


def _check_range(pixels: Array, layout: Layout) -> None:
    if pixels.dtype.kind == "u" and layout.depth and layout.depth == Depth.of(pixels.dtype):
        return  # the type holds nothing else
    if pixels.min() >= 0 and pixels.max() <= _white(layout):
        return  # this is far quicker than leaving alpha out
    colour = colour_reference.colour_of(pixels)
    if layout.depth:
        layout.depth.check(int(colour.min()), int(colour.max()))
    if colour.shape[-1] == 3 and (colour.min() < 0 or colour.max() > _white(layout)):
        raise InputError(f"colour values must lie between 0 and {_white(layout):g}")


def _white(layout: Layout) -> float:
    if layout.dtype.kind == "f":
        return 1.0
    return layout.depth.high if layout.depth else 65535


def has_equal_channels(stack: Stack) -> bool:
    """Whether it is a grey image that was stored as colour."""
    colours = (colour_reference.colour_of(plane) for plane in stack.planes())
    return all((colour[..., 1:] == colour[..., :1]).all() for colour in colours)
