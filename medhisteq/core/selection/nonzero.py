"""`--mask nonzero`, for scans whose background was already set to zero."""

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.core.kernels.colour_reference import colour_of
from medhisteq.core.volume.arrays import selected
from medhisteq.core.volume.stack import Mask, Stack, packed_mask


def nonzero_mask(stack: Stack) -> Mask:
    """Where the modality value, or any colour, is not zero."""
    packed = []
    for block in stack.blocks():
        inside = selected(block.values())
        if stack.layout.channels:
            inside = np.logical_or.reduce(colour_of(inside), -1)
        packed += list(np.packbits(inside, axis=-1))
    if not any(plane.any() for plane in packed):
        raise InputError("--mask nonzero selects nothing, as every pixel is zero or padding")
    return packed_mask(packed, stack.layout.shape[3])
