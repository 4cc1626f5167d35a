"""The public `Lut`: an equalizing table that is built from a `Histogram`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from medhisteq.api.reporting import public
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.equalizing import equalizing_curve
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.kernel_input import as_kernel_input, word_table
from medhisteq.core.options.arguments import as_array, check_type
from medhisteq.core.options.types import Formula
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.layout import Depth
from medhisteq.inputs.histogram import Histogram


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
    @public
    def from_histogram(
        cls, histogram: Histogram, *, formula: Formula = "full-range", out_bits: int | None = None
    ) -> Self:
        """The table that equalizes `histogram`. The values of one bin share an entry."""
        check_type("histogram", histogram, Histogram)
        settings = Settings(formula=formula, out_bits=out_bits)
        depth, occupied = histogram.depth, np.flatnonzero(histogram.counts)
        if depth is None:
            raise InputError("a Lut maps integers of up to 16 bits; use fit for other values")
        output = Depth(settings.out_bits) if settings.out_bits else depth
        occupied_bins = ValueCounts(occupied, histogram.counts[occupied])
        curve = equalizing_curve(occupied_bins, output.low, output.high, settings.formula)
        bins = np.arange(1 << depth.bits) // histogram.bin_size
        return cls(curve(bins).astype(output.dtype), depth)

    def apply(self, image: ArrayLike) -> Array:
        """Each pixel's entry, in a new array."""
        pixels = as_array(image)
        if pixels.dtype.kind not in "iu":
            raise InputError(f"a Lut maps integers, not {pixels.dtype}")
        out = np.empty(pixels.shape, np.uint16)
        if pixels.size:
            self.depth.check(int(pixels.min()), int(pixels.max()))
            kernel_input = as_kernel_input(np.require(pixels, self.depth.dtype, ["C", "A"]))
            assert kernel_input is not None
            with thread_pool():
                kernel_input.lookup(word_table(self.table, self.depth.low), out)
        return out.view(f"{self.table.dtype.kind}2").astype(self.table.dtype, copy=False)
