"""The definition of each kernel, in NumPy. The C versions give the same bits.

Pixels are contiguous uint16 words; `flip` (0, or 0x8000 when signed) puts them in numeric order.
"""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.bitmap_reference import dilate, find_runs, label_runs, paint_runs
from medhisteq.core.kernels.clahe_reference import tile_blend, tile_count, tile_map, tile_tables
from medhisteq.core.kernels.colour_reference import brightness, recolour
from medhisteq.core.kernels.floats_reference import (
    float_bins,
    float_positions,
    index_distinct,
    map_bins,
    pick,
    staircase,
    whole_words,
    word_shares,
)
from medhisteq.core.kernels.formulas import equalized_values
from medhisteq.core.kernels.pyramid_reference import pyramid_expand, pyramid_reduce
from medhisteq.core.kernels.resize_reference import resize_area
from medhisteq.core.kernels.sliding_reference import sliding_map
from medhisteq.core.kernels.surface_reference import row_moments, subtract_surface
from medhisteq.core.options.parsing import FORMULAS

__all__ = ["count", "equalize_planes", "lookup", "rank", "resize_area"]
__all__ += ["count_bytes", "lookup_bytes", "pyramid_expand", "pyramid_reduce"]
__all__ += ["dilate", "find_runs", "label_runs", "paint_runs"]
__all__ += ["sliding_map", "tile_blend", "tile_count", "tile_map", "tile_tables"]
__all__ += ["float_bins", "float_positions", "index_distinct", "pick", "staircase"]
__all__ += ["map_bins", "whole_words", "word_shares"]
__all__ += ["brightness", "recolour", "row_moments", "subtract_surface", "transpose"]

BYTE_VALUES, WORD_VALUES = 256, 65536


def count(pixels: Array, mask: Array | None, flip: int, counts: Array) -> tuple[int, int]:
    """Fill `counts` from the lowest value to the highest, masked or not, and return those two."""
    values = pixels ^ np.uint16(flip)
    first, last = int(values.min()), int(values.max())
    counted = values.ravel() if mask is None else values[mask]
    counts[first : last + 1] = np.bincount(counted, minlength=last + 1)[first:]
    return first, last


def count_bytes(pixels: Array, mask: Array | None, counts: Array) -> None:
    """Fill `counts` for every value of 8-bit pixels."""
    counts[:] = np.bincount(pixels.ravel() if mask is None else pixels[mask], minlength=BYTE_VALUES)


def lookup(pixels: Array, table: Array, out: Array) -> None:
    """If `out` has 8 bits, it takes each entry's low byte."""
    out[...] = table[pixels]


lookup_bytes = lookup  # for 8-bit pixels, and a table of 256 words


def rank(values: Array, steps: Array, out: Array) -> None:
    """How many of the rising `steps` lie at or below each value. NaN lies above them all."""
    out[...] = steps.searchsorted(values, "right")


def equalize_planes(
    pixels: Array, planes: int, flip: int, formula: int, low: int, span: int, out: Array
) -> tuple[int, int]:
    """Equalize each plane by its own histogram. Returns the lowest and highest value."""
    values = pixels.reshape(planes, -1) ^ np.uint16(flip)
    for plane, target in zip(values, out.reshape(planes, -1), strict=True):
        counts = np.bincount(plane)
        occupied = counts > 0
        counts[occupied] = low + equalized_values(counts[occupied], span, FORMULAS[formula])
        target[...] = counts.astype(np.uint16)[plane]
    return int(values.min()), int(values.max())


def transpose(matrices: Array, out: Array) -> None:
    """Swap the last two of three axes. In both arrays, only the last must be contiguous."""
    out[...] = matrices.swapaxes(1, 2)
