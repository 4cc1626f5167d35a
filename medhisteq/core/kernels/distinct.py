"""Pixels of any type and range as 16-bit words, if they take few enough distinct values."""

from functools import cache
from typing import NamedTuple

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.kernels.reference import WORD_VALUES


class Indexed(NamedTuple):
    """Pixels as indices into their distinct values: `values[words]` gives them back."""

    words: Array
    values: Array


def indexed(pixels: Array) -> Indexed | None:
    """Index the pixels, unless there are too many values, or too few pixels to save time."""
    if pixels.size < WORD_VALUES // 2:
        return None
    if pixels.dtype == np.float16:
        return Indexed(pixels.view(np.uint16), _every_float16())
    if pixels.itemsize not in (4, 8):
        return None
    words, patterns = np.empty(pixels.shape, np.uint16), np.empty(WORD_VALUES, np.uint64)
    found = kernels.active.index_distinct(pixels, words, patterns)
    values = patterns[:found].astype(f"u{pixels.itemsize}").view(pixels.dtype)
    return Indexed(words, values) if found else None


@cache
def _every_float16() -> Array:
    """All float16 values as float32, which NumPy computes far more quickly."""
    values = np.arange(WORD_VALUES, dtype=np.uint16).view(np.float16).astype(np.float32)
    return np.where(np.isnan(values), np.float32(np.nan), values)  # Quiet the signalling NaNs.
