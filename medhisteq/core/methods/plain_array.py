"""The commonest calls, taken straight to the kernels: an integer array, and next to no options.

Such an array has no rescale, padding or mask, and its output cannot be constant unless it is so
itself. For a small image, setting up a stack and a method takes longer than the pixels do.
"""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.contrast_warnings import outlier_warnings
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.kernels.formulas import equalized_values
from medhisteq.core.kernels.kernel_input import as_kernel_input, word_table
from medhisteq.core.methods.clahe_tiles import Tiling
from medhisteq.core.options.settings import Settings
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Block

_TYPES = {np.dtype(np.uint8), np.dtype(np.int16), np.dtype(np.uint16)}
_GLOBAL_OPTIONS = {"bits", "out_bits", "workers"}
_CLAHE_OPTIONS = {*_GLOBAL_OPTIONS, "method", "scope", "tiles", "clip_limit"}


def is_plain(image: object, settings: Settings) -> bool:
    if type(image) is not np.ndarray or image.dtype not in _TYPES:
        return False
    if not (1 < image.size < 1 << 30 and image.flags.c_contiguous and image.flags.aligned):
        return False
    flat_tiles = settings.method == "clahe" and settings.scope == "slice" and image.ndim == 2
    return (_CLAHE_OPTIONS if flat_tiles else _GLOBAL_OPTIONS).issuperset(settings.given())


def equalize_plain(pixels: Array, settings: Settings) -> tuple[Array, list[str]]:
    """What `Equalization` gives for an image that `is_plain`, and its warnings."""
    depth, kernel_input = Depth.of(pixels.dtype, settings.bits), as_kernel_input(pixels)
    assert depth and kernel_input
    output = Depth(settings.out_bits) if settings.out_bits else depth
    dtype = pixels.dtype if output == depth else output.dtype
    first, counts = kernel_input.count()
    depth.check(first, first + len(counts) - 1)
    if settings.method == "clahe":
        occupied = counts.nonzero()[0]
        counted = ValueCounts(occupied + float(first), counts[occupied])
        layout = Layout((1, 1, len(pixels), pixels.shape[1]), dtype, output)
        output_range = OutputRange(layout, output.low, output.high, output.low)
        return _clahe(pixels, counted, output_range, settings), outlier_warnings(counted)
    entries = output.low + equalized_values(counts, output.high - output.low, settings.formula)
    result = np.empty(pixels.shape, dtype)
    kernel_input.lookup(word_table(entries, first), result.view(f"u{result.itemsize}"))
    return result, []


def _clahe(pixels: Array, counted: ValueCounts, output: OutputRange, settings: Settings) -> Array:
    tiles, clip_limit = settings.tiles, settings.clip_limit
    assert tiles and clip_limit
    tiling = Tiling.of(counted, None, pixels.shape, (tiles[0], tiles[-1]))
    positions = np.empty(pixels.shape, np.uint16)
    tiling.locate(Block(0, pixels[None], Rescale()), positions, counted)
    tiling.map(positions, tiling.tables([tiling.counted(positions, None)], clip_limit), output)
    return output.pixels(positions, None)
