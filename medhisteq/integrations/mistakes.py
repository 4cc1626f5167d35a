"""Notice samples that a transform would turn into a wrong picture."""

from collections.abc import Iterator

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.in_memory_array import ends_in_channels

_LARGEST_SCALED = 20  # z-scores stay below it, while air, fat, tissue and bone all lie beyond
_SAMPLE = 8  # every so many pixels along each axis show most images not to be scaled


def is_scaled(pixels: Array) -> bool:
    """Whether the values look scaled to 0..1, -1..1, z-scores or 0..255, as no CT patch does."""
    if pixels.dtype == np.uint8:
        return bool(pixels.any())
    if pixels.dtype.kind != "f":
        return False
    few = pixels[(slice(None, None, _SAMPLE),) * pixels.ndim]
    if (few < -_LARGEST_SCALED).any() or (few > 255).any():
        return False
    low, high = np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)
    if (low, high) == (0, 255):
        return True
    is_small = -_LARGEST_SCALED <= low < high <= _LARGEST_SCALED
    return bool(is_small and (np.floor(pixels) < pixels).any())


def scaled_warning(option: str) -> MedHistEqWarning:
    return MedHistEqWarning(
        "values-already-scaled",
        f"{option} is for Hounsfield units, but these values look scaled or normalized already, "
        "so the result may be flat; put this transform before any that changes the intensities",
    )


def channel_warnings(shape: tuple[int, ...], columns_first: bool) -> Iterator[MedHistEqWarning]:
    """With `columns_first`, a short last axis of a volume holds its few slices."""
    if (len(shape) == 3 or not columns_first) and ends_in_channels(shape):
        yield MedHistEqWarning(
            "channels-look-last",
            f"an image of shape {shape} seems to have its channels last, but a transform takes "
            "them first, and so equalizes it row by row; move that axis before the spatial ones",
        )
