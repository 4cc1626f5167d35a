"""The commonest calls, taken straight to the kernels: an integer array, and next to no options.

Such an array has no rescale, padding or mask, and two counted values keep its output from being
constant. For a small image, setting up a stack and a method takes longer than the pixels do.
"""

from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.clipping import window_warnings
from medhisteq.core.counting.contrast_warnings import outlier_warnings
from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.kernels.formulas import equalized_values
from medhisteq.core.kernels.kernel_input import KernelInput, as_kernel_input, word_table
from medhisteq.core.methods.clahe_tiles import Tiling
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import UNSCALED, Depth, Layout
from medhisteq.core.volume.stack import Block

_TYPES = {np.dtype(np.uint8), np.dtype(np.int16), np.dtype(np.uint16)}
_GLOBAL_OPTIONS = {"bits", "out_bits", "window", "workers"}
_CLAHE_OPTIONS = {*_GLOBAL_OPTIONS, "method", "scope", "tiles", "clip_limit"}


def is_plain(image: object, settings: Settings) -> bool:
    if type(image) is not np.ndarray or image.dtype not in _TYPES:
        return False
    if not (1 < image.size < 1 << 30 and image.flags.c_contiguous and image.flags.aligned):
        return False
    if settings.window and not settings.bounds:
        return False
    flat_tiles = settings.method == "clahe" and settings.scope == "slice" and image.ndim == 2
    return (_CLAHE_OPTIONS if flat_tiles else _GLOBAL_OPTIONS).issuperset(settings.given())


def equalize_plain(pixels: Array, settings: Settings) -> tuple[Array, list[str]] | None:
    """What `Equalization` gives for an image that `is_plain`, and its warnings.

    None if its window holds too few values, or needs other units: `Equalization` explains why.
    """
    depth, kernel_input = Depth.of(pixels.dtype, settings.bits), as_kernel_input(pixels)
    assert depth and kernel_input
    output = Depth(settings.out_bits) if settings.out_bits else depth
    dtype = pixels.dtype if output == depth else output.dtype
    first, counts = kernel_input.count()
    depth.check(first, first + len(counts) - 1)
    if settings.method == "global" and not settings.window:
        return _mapped(kernel_input, _entries(counts, output), first, dtype), []

    occupied = (counts > 0).nonzero()[0]
    present = ValueCounts(occupied + float(first), counts[occupied])
    layout = Layout((1, 1, pixels.size // pixels.shape[-1], pixels.shape[-1]), dtype, output)
    counted = present.within(settings.bounds)
    if not settings.window:
        warnings = outlier_warnings(counted)
    elif len(counted) < 2 or (settings.ct_window and not in_hounsfield_units(layout, present)):
        return None
    else:
        warnings = window_warnings(layout, present, settings)
    if settings.method == "clahe":
        output_range = OutputRange(layout, output.low, output.high, output.low)
        return _clahe(pixels, present, counted, output_range, settings), warnings
    start, stop = int(counted.values[0]) - first, int(counted.values[-1]) - first + 1
    entries = np.empty(len(counts), np.int64)
    entries[:start], entries[stop:] = output.low, output.high
    entries[start:stop] = _entries(counts[start:stop], output)
    return _mapped(kernel_input, entries, first, dtype), warnings


def _entries(counts: Array, output: Depth) -> Array:
    return output.low + equalized_values(counts, output.high - output.low, "full-range")


def _mapped(pixels: KernelInput, entries: Array, first: int, dtype: np.dtype[Any]) -> Array:
    result = np.empty(pixels.words.shape, dtype)
    pixels.lookup(word_table(entries, first), result.view(f"u{result.itemsize}"))
    return result


def _clahe(
    pixels: Array,
    present: ValueCounts,
    counted: ValueCounts,
    output: OutputRange,
    settings: Settings,
) -> Array:
    tiles, clip_limit = settings.tiles, settings.clip_limit
    assert tiles and clip_limit
    tiling = Tiling.of(counted, settings.bounds, pixels.shape, (tiles[0], tiles[-1]))
    positions = np.empty(pixels.shape, np.uint16)
    tiling.locate(Block(0, pixels[None], UNSCALED), positions, present)
    tiling.map(positions, tiling.tables([tiling.counted(positions, None)], clip_limit), output)
    return output.pixels(positions, None)
