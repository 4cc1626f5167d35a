"""Take the brightness out of colour pixels, and put a new one back without changing the hue."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block, Stack

_BT601 = np.array([299, 587, 114])


def brightness(stack: Stack, model: str) -> Stack:
    layout = stack.layout
    if layout.channels > 4:
        raise InputError(
            f"{layout.channels} channels are neither grey nor RGB, with or without alpha"
        )

    def measure(block: Block) -> Array:
        colour = _colour(block.pixels)
        if layout.depth:
            layout.depth.check(int(colour.min()), int(colour.max()))
        if colour.shape[-1] == 3 and (colour.min() < 0 or colour.max() > _white(layout)):
            raise InputError(f"colour values must lie between 0 and {_white(layout):g}")
        level = _brightness(colour, model)
        return (level if layout.dtype.kind == "f" else np.floor(level + 0.5)).astype(layout.dtype)

    return Stack(replace(layout, channels=0), lambda: in_order(measure, stack.blocks()), stack.mask)


def recoloured(source: Stack, equalized: Stack, model: str) -> Stack:
    """`source` with the brightness of `equalized`."""
    layout = replace(equalized.layout, channels=source.layout.channels)
    white = _white(layout)
    gain = white / _white(source.layout)

    def recolour(pair: tuple[Array, Array]) -> Array:
        pixels, wanted = pair[0] * np.float64(gain), pair[1][..., None].astype(np.float64)
        colour = _colour(pixels)
        own = _brightness(colour, model)[..., None]
        chroma = colour - own
        with np.errstate(divide="ignore", invalid="ignore"):
            if model == "value":
                strength = np.where(own > 0, wanted / own, 0)
            else:
                # Clipping a channel would turn the hue, so the colour fades until it fits.
                room = np.where(chroma > 0, white - wanted, -wanted) / chroma
                strength = np.where(chroma == 0, 1, room).min(-1, keepdims=True, initial=1)
        colour[...] = wanted + chroma * strength
        exact = pixels if layout.dtype.kind == "f" else np.floor(pixels + 0.5)
        return exact.astype(layout.dtype)[None]

    def read() -> Iterator[Array]:
        return in_order(recolour, zip(source.planes(), equalized.planes(), strict=True))

    return Stack(layout, read)


def _colour(pixels: Array) -> Array:
    """The channels other than alpha."""
    return pixels[..., : 3 if pixels.shape[-1] >= 3 else 1]


def _brightness(colour: Array, model: str) -> Array:
    if model == "value" or colour.shape[-1] == 1:
        return colour.max(-1).astype(np.float64)
    return (colour * _BT601).sum(-1) / 1000


def _white(layout: Layout) -> float:
    if layout.dtype.kind == "f":
        return 1.0
    return layout.depth.high if layout.depth else 65535
