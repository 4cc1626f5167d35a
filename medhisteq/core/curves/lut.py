"""Turn a mapping into an integer lookup table, and map pixels through it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels.distinct import indexed
from medhisteq.core.kernels.kernel_input import (
    KernelInput,
    as_kernel_input,
    stored_range,
    word_table,
)
from medhisteq.core.threads import in_order

OutputFor: TypeAlias = Callable[[Array], Array]  # from stored values to output values

_CACHED_PIXELS = 1 << 17  # few enough for the float temporaries to stay in the cache


def lookup_in(entries: Array, first: int) -> Callable[[Array, Array], None]:
    """A function that writes the entries for contiguous pixels. They begin at value `first`."""
    table = word_table(entries, first)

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
