"""The integer LUT sized to the stored depth: build it, and apply it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from medhisteq.core.array_type import Array
from medhisteq.core.counting.histogram import Histogram
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.equalizing import equalizing_curve
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.distinct import indexed
from medhisteq.core.kernels.kernel_input import (
    KernelInput,
    as_kernel_input,
    stored_range,
    word_table,
)
from medhisteq.core.options.arguments import as_array, check_type
from medhisteq.core.options.types import Formula
from medhisteq.core.settings import Settings
from medhisteq.core.threads import in_order, thread_pool
from medhisteq.core.volume.layout import Depth

OutputFor: TypeAlias = Callable[[Array], Array]  # from stored values to output values

_CACHED_PIXELS = 1 << 17  # few enough for the float temporaries to stay in the cache


@dataclass(frozen=True, eq=False)
class Lut:
    """One integer entry for each value that `depth` can store, from the lowest up.

    It maps stored integers. For scans that differ in rescale, use `fit`.

    Attributes
    ----------
    table : ndarray
        The output values.
    depth : Depth
        The depth of the input.

    Examples
    --------
    >>> image = np.array([10, 20, 20, 30], np.uint16)
    >>> lut = Lut.from_histogram(Histogram.of(image, bits=12))
    >>> len(lut.table), lut.apply(image).tolist()
    (4096, [0, 2730, 2730, 4095])
    """

    table: Array
    depth: Depth

    def __post_init__(self) -> None:
        check_type("table", table := self.table, np.ndarray)
        check_type("depth", self.depth, Depth)
        if table.shape != (1 << self.depth.bits,) or Depth.of(table.dtype) is None:
            raise InputError(
                f"a LUT for {self.depth} values has {1 << self.depth.bits} integer entries of up "
                f"to 16 bits, not {table.size} of type {table.dtype}"
            )

    @classmethod
    def from_histogram(
        cls, histogram: Histogram, *, formula: Formula = "full-range", out_bits: int | None = None
    ) -> Self:
        """The table that equalizes `histogram`. The values of one bin share an entry."""
        check_type("histogram", histogram, Histogram)
        settings = Settings(formula=formula, out_bits=out_bits)
        depth, occupied = histogram.depth, np.flatnonzero(histogram.counts)
        output = Depth(settings.out_bits) if settings.out_bits else depth
        occupied_bins = ValueCounts(occupied, histogram.counts[occupied])
        curve = equalizing_curve(occupied_bins, output.low, output.high, settings.formula)

        def output_for(stored: Array) -> Array:
            return curve((stored - depth.low) // histogram.bin_size)

        return cls(tabulate(depth, output_for, output.dtype), depth)

    def apply(self, image: ArrayLike) -> Array:
        """Each pixel's entry, in a new array."""
        pixels = as_array(image)
        if pixels.dtype.kind not in "iu":
            raise InputError(f"a Lut maps integers, not {pixels.dtype}")
        out = np.empty(pixels.shape, np.uint16)
        if pixels.size:
            self.depth.check(int(pixels.min()), int(pixels.max()))
            with thread_pool():
                lookup_in(self)(np.require(pixels, self.depth.dtype, ["C", "A"]), out)
        return out.view(f"{self.table.dtype.kind}2").astype(self.table.dtype, copy=False)


def tabulate(depth: Depth, output_for: OutputFor, dtype: DTypeLike) -> Array:
    """A `Lut`'s table: the output for every value that `depth` can store."""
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
