"""Tell which pixels an array that is given as a mask selects."""

import numpy as np
from numpy.typing import ArrayLike

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.options.arguments import as_array


def counted_pixels(image: object, mask: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """Where an array `mask` is non-zero and `image`, if a masked array, is not masked."""
    counted = None
    if isinstance(mask, str):
        raise InputError(f"the mask must be an array here, such as body_mask(image), not {mask!r}")
    if mask is not None:
        counted = np.ma.filled(mask, 0) if np.ma.isMaskedArray(mask) else as_array(mask)
        if counted.shape != shape or counted.dtype.kind not in "biuf":
            raise InputError(
                f"the mask must be a boolean array of the image's shape, {shape}, "
                f"not {counted.dtype} of shape {counted.shape}"
            )
        counted = selected(counted)
    if isinstance(image, np.ma.MaskedArray):
        visible = ~np.ma.getmaskarray(image)
        counted = visible if counted is None else counted & visible
    return counted


def selected(values: Array) -> Array:
    return values if values.dtype == bool else (values != 0) & (values == values)
