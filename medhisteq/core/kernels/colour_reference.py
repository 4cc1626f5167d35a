"""The colour kernels. These take any type, and one to four channels; the C ones take fewer."""

import numpy as np

from medhisteq.core.array_type import Array


def colour_of(pixels: Array) -> Array:
    """The channels other than alpha."""
    return pixels[..., : 3 if pixels.shape[-1] >= 3 else 1]


def brightness(pixels: Array, by_value: bool, out: Array) -> None:
    """V of HSV, or else Y of BT.601."""
    channels = np.moveaxis(colour_of(pixels), -1, 0)
    if by_value or len(channels) == 1:
        out[...] = np.maximum.reduce(list(channels))
        return
    red, green, blue = (channel.astype(np.float64) for channel in channels)
    luma = (299 * red + 587 * green + 114 * blue) / 1000
    out[...] = luma if out.dtype.kind == "f" else np.floor(luma + 0.5)


def recolour(
    pixels: Array, by_value: bool, wanted: Array, gain: float, white: float, out: Array
) -> None:
    """Scale the pixels by `gain`, and give them the `wanted` brightness in their own hue."""
    real = np.result_type(pixels, out, np.float32)
    scaled, wanted = np.moveaxis(pixels, -1, 0).astype(real, "C") * gain, wanted.astype(real)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if len(scaled) < 3:
            scaled[0] = wanted
        elif by_value:
            own = scaled[:3].max(0)
            scaled[:3] = (wanted * np.where(own > 0, scaled[:3] / own, 1)).clip(0, white)
        else:
            scaled[:3] = _with_luma(scaled[:3], wanted, white).clip(0, white)
    out[...] = np.moveaxis(scaled if out.dtype.kind == "f" else np.floor(scaled + 0.5), 0, -1)


def _with_luma(colour: Array, wanted: Array, white: float) -> Array:
    # Differences from green keep a pale colour's hue within reach of float32.
    chroma = colour - colour[1]
    chroma += -0.299 * chroma[0] - 0.114 * chroma[2]
    # Clipping a channel would turn the hue, so the colour fades until it fits.
    tiny = np.finfo(chroma.dtype).tiny
    up = (white - wanted) / np.maximum(chroma.max(0), tiny)
    down = wanted / np.maximum(-chroma.min(0), tiny)
    faded: Array = wanted + chroma * np.minimum(np.minimum(up, down), 1)
    return faded
