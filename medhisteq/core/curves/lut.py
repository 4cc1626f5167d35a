"""Turn a mapping into an integer lookup table, and map pixels through it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.distinct import indexed
from medhisteq.core.kernels.kernel_input import (
    KernelInput,
    as_kernel_input,
    stored_range,
    word_table,
)
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth

OutputFor: TypeAlias = Callable[[Array], Array]  # from stored values to output values

_CACHED_PIXELS = 1 << 17  # few enough for the float temporaries to stay in the cache


class Lut(NamedTuple):
    """This and `lookup_in` stay only until `global_method.py` is gone."""

    table: Array
    depth: Depth


def tabulate(depth: Depth, output_for: OutputFor, dtype: DTypeLike) -> Array:
    """The output for every value that `depth` can store."""
    return output_for(stored_range(depth.low, 1 << depth.bits)).astype(dtype)


def lookup_in(lut: Lut) -> Callable[[Array, Array], None]:
    """A function that writes the entries for contiguous pixels to an array of words or bytes."""
    table = word_table(lut.table, lut.depth.low)

    def look_up(pixels: Array, out: Array) -> None:
        kernel_input = as_kernel_input(pixels)
        assert kernel_input is not None
        kernel_input.lookup(table, out)

    return look_up


def map_pixels(
    pixels: Array, output_for: OutputFor, out: Array, extent: tuple[int, int] | None = None
) -> None:
    """Map one block through a table of just its own range; fractional floats one by one.

    `extent` is the lowest and highest pixel, if those are known.
    """
    kernel_input = as_kernel_input(pixels)
    if kernel_input is None and (few := indexed(pixels)):
        KernelInput(few.words, 0, 0).lookup(word_table(output_for(few.values), 0), out)
        return
    if kernel_input is None:
        flat, target = pixels.reshape(-1), out.reshape(-1)

        def compute(start: int) -> None:
            part = slice(start, start + _CACHED_PIXELS)
            np.copyto(target[part], output_for(flat[part]), "unsafe")

        for _ in in_order(compute, range(0, flat.size, _CACHED_PIXELS)):
            pass
        return
    first, last = extent or kernel_input.extent or (int(pixels.min()), int(pixels.max()))
    entries = output_for(stored_range(first, last - first + 1))
    first_word = (first - kernel_input.offset) ^ kernel_input.flip
    kernel_input.lookup(word_table(entries, first_word), out)
