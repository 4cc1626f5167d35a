"""The public view of `count_stored`: one bin for every value that a depth can store."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import count_stored
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.options.arguments import as_array, check_switch, check_type, check_whole
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.layout import Depth


@dataclass(frozen=True, eq=False)
class Histogram:
    """64-bit counts of every value that a depth can store. Histograms of one depth add.

    Attributes
    ----------
    counts : ndarray
        The pixels in each bin.
    depth : Depth
        The stored values that the bins cover.
    bin_size : int
        How many values share a bin.

    Examples
    --------
    >>> first = Histogram.of(np.array([0, 1, 1, 4095], np.uint16), bits=12, bin_size=1024)
    >>> (first + first).counts.tolist()
    [6, 0, 0, 2]
    >>> first.cumulative(normalized=True).tolist()
    [0.75, 0.75, 0.75, 1.0]
    """

    counts: Array
    depth: Depth
    bin_size: int = 1

    def __post_init__(self) -> None:
        check_type("counts", self.counts, np.ndarray)
        check_type("depth", self.depth, Depth)
        check_whole("bin_size", self.bin_size)

    @classmethod
    def of(
        cls,
        image: ArrayLike,
        *,
        bits: int | None = None,
        bin_size: int = 1,
        mask: ArrayLike | None = None,
    ) -> Self:
        """Count an integer array: where `mask` is true, and where a masked array is not masked."""
        if not isinstance(bin_size, int | np.integer) or bin_size < 1:
            raise SettingsError(f"bin_size must be a whole number from 1 up, not {bin_size!r}")
        check_whole("bits", bits)
        pixels = as_array(image)
        depth = Depth.of(pixels.dtype, bits)
        if depth is None:
            raise InputError(f"a Histogram counts integers of up to 16 bits, not {pixels.dtype}")
        if (counted := counted_pixels(image, mask, pixels.shape)) is not None:
            pixels = pixels[counted]
        counts = np.zeros(1 << depth.bits, np.int64)
        if pixels.size:
            with thread_pool():
                stored = count_stored(
                    np.require(pixels, pixels.dtype.newbyteorder("="), ["C", "A"])
                )[0]
            depth.check(int(stored.values[0]), int(stored.values[-1]))
            counts[stored.values.astype(np.int64) - depth.low] = stored.counts
        return cls(np.add.reduceat(counts, np.arange(0, len(counts), bin_size)), depth, bin_size)

    @property
    def values(self) -> Array:
        """The lowest value of each bin."""
        return self.depth.low + self.bin_size * np.arange(len(self.counts))

    @property
    def total(self) -> int:
        """How many pixels were counted."""
        return int(self.counts.sum())

    def normalized(self) -> Array:
        """Each bin's share of the pixels."""
        return self.counts / max(self.total, 1)

    def cumulative(self, *, normalized: bool = False) -> Array:
        """The pixels in or below each bin, as a count or as a share."""
        check_switch("normalized", normalized)
        below = self.counts.cumsum()
        return below / max(self.total, 1) if normalized else below

    def __add__(self, other: "Histogram") -> "Histogram":
        """The counts of both, which must agree in depth and bin size. `sum` works too."""
        check_type("what is added to a histogram", other, Histogram)
        if (self.depth, self.bin_size) != (other.depth, other.bin_size):
            raise InputError("only histograms of the same depth and bin size can be added")
        return Histogram(self.counts + other.counts, self.depth, self.bin_size)

    def __radd__(self, start: int) -> "Histogram":
        """Lets `sum` add histograms."""
        return self if start == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histogram)
            and (self.depth, self.bin_size) == (other.depth, other.bin_size)
            and np.array_equal(self.counts, other.counts)
        )
