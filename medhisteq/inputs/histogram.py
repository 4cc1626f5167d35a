"""The public `Histogram`, which counts any image and can stand in for it as a target."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.counting.value_counts import ValueCounts, count_stored
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.options.arguments import as_array, check_switch, check_type, check_whole
from medhisteq.core.options.types import Image
from medhisteq.core.selection.colour import brightness
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.layout import UNSCALED, Depth, Polarity
from medhisteq.core.volume.polarity import as_displayed, mirror_sum
from medhisteq.core.volume.stack import Block, Stack, array_mask
from medhisteq.formats.in_memory import kind_of, wrap_image


@dataclass(frozen=True)
class CountedImage:
    """All that a target needs of an image, in modality values."""

    histograms: Histograms
    intercept: float = 0.0
    polarity: Polarity | None = None  # an array states none
    mirror_sum: float = 0.0
    mirrored: "CountedImage | None" = None  # as it is displayed, if low values show white

    @classmethod
    def of(cls, stack: Stack, states_polarity: bool = True) -> Self:
        layout = stack.layout
        histograms = count_values(brightness(stack, "luma") if layout.channels else stack)
        if not states_polarity:
            return cls(histograms)
        mirrored = cls.of(as_displayed(stack)) if layout.polarity.low_is_white else None
        intercept = layout.rescale(0).intercept
        return cls(histograms, intercept, layout.polarity, mirror_sum(stack), mirrored)

    def __add__(self, other: "CountedImage") -> "CountedImage":
        if bool(self.mirrored) != bool(other.mirrored):
            raise InputError("histograms of opposite polarity cannot be added")
        return replace(
            self if self.polarity else other,
            histograms=Histograms.sum([self.histograms, other.histograms]),
            mirrored=self.mirrored + other.mirrored if self.mirrored and other.mirrored else None,
        )


@dataclass(frozen=True, eq=False)
class Histogram:
    """64-bit counts of every value that a depth can store. Histograms of one depth add.

    As the `target` of `equalize`, the histogram of a scan gives what that scan gives, since it
    also keeps the scan's modality values and polarity.

    Attributes
    ----------
    counts : ndarray
        The pixels in each bin.
    depth : Depth or None
        The stored values that the bins cover. Floats and integers of over 16 bits have none. Their
        bins are the modality values that occur, thinned if there are over 65,536.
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
    depth: Depth | None
    bin_size: int = 1
    # The image, unless `counts` say it all, and whether it was counted without a mask.
    _image: CountedImage | None = field(default=None, init=False, repr=False)
    _unmasked: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        check_type("counts", self.counts, np.ndarray)
        check_type("depth", self.depth, Depth)
        check_whole("bin_size", self.bin_size)

    @classmethod
    def of(
        cls,
        image: Image | ArrayLike,
        *,
        bits: int | None = None,
        bin_size: int = 1,
        mask: ArrayLike | None = None,
    ) -> Self:
        """Count the stored values of any image that `equalize` takes, without its padding.

        With `mask`, an array such as `body_mask` returns, only pixels where it is true count.
        What a masked array hides does not count either.
        """
        if not isinstance(bin_size, int | np.integer) or bin_size < 1:
            raise SettingsError(f"bin_size must be a whole number from 1 up, not {bin_size!r}")
        check_whole("bits", bits)
        with thread_pool():
            kind = kind_of(image)
            if kind == "itk":
                return cls._of_itk(image, bits, bin_size, mask)
            if kind != "array":
                return cls._of_volumes(image, bits, bin_size, mask)
            pixels = as_array(image)
            if (depth := Depth.of(pixels.dtype, bits)) is None:
                return cls._of_volumes(image, bits, bin_size, mask)
            inside = counted_pixels(image, mask, pixels.shape)
            counts = _in_bins([Block(0, pixels, UNSCALED, inside)], depth, bin_size)
            return cls._made(counts, depth, bin_size, None, inside is None and pixels.ndim > 1)

    @classmethod
    def _of_itk(cls, image: Any, bits: int | None, bin_size: int, mask: Any) -> Self:
        """It is also a sequence of pixels to NumPy, so its counts are those of that array."""
        import SimpleITK as sitk

        pixels, shape = sitk.GetArrayViewFromImage(image), image.GetSize()[::-1]
        if mask is not None and (mask := np.asanyarray(mask)).shape[:1] == (len(image),):
            if mask.ndim > 1:  # it has an entry for each channel
                return cls.of(as_array(image), bits=bits, bin_size=bin_size, mask=mask)
            mask = mask.reshape(shape)
        scan = cls._of_volumes(image, None, bin_size, mask)
        if Depth.of(pixels.dtype, bits) is None:
            return scan
        inside = counted_pixels(None, mask, shape)
        stored = cls.of(pixels if inside is None else pixels[inside], bits=bits, bin_size=bin_size)
        return cls._made(stored.counts, stored.depth, bin_size, scan._image, scan._unmasked)

    @classmethod
    def _of_volumes(cls, image: Any, bits: int | None, bin_size: int, mask: Any) -> Self:
        in_memory = wrap_image(image, Settings(bits=bits))
        stacks = [stack for _, stack in in_memory.volumes]
        if (inside := counted_pixels(None, mask, in_memory.shape)) is not None:
            pairs = zip(stacks, in_memory.cut(inside), strict=True)
            stacks = [stack.masked(array_mask(own)) for stack, own in pairs]

        parts = []
        for stack in stacks:
            depth = stack.layout.depth
            if depth is None and bin_size > 1:
                raise SettingsError("bin_size is for integers of up to 16 bits; leave it out")
            counted = CountedImage.of(stack, kind_of(image) != "array")
            counts = _in_bins(stack.blocks(), depth, bin_size) if depth else None
            unmasked = not stack.mask and len(in_memory.shape) > 1
            parts.append(cls._made(counts, depth, bin_size, counted, unmasked))
        total: Self = reduce(add, parts)
        return total

    @classmethod
    def _made(
        cls,
        counts: Array | None,
        depth: Depth | None,
        bin_size: int,
        image: CountedImage | None,
        unmasked: bool,
    ) -> Self:
        """Without `counts`, they are those of the image's modality values."""
        if counts is None:
            assert image
            counts = image.histograms.counted.counts
        # A target would not follow a change to the counts, as it goes by the image.
        counts.flags.writeable = image is None
        made = object.__new__(cls)
        vars(made).update(
            counts=counts, depth=depth, bin_size=bin_size, _image=image, _unmasked=unmasked
        )
        return made

    def _counted_image(self) -> CountedImage:
        """If only the counts are known, a bin's pixels are taken to lie in its middle."""
        if self._image:
            return self._image
        assert self.depth
        middles = np.minimum(self.values + (self.bin_size - 1) // 2, self.depth.high)
        counted = ValueCounts(middles.astype(float), self.counts).where(self.counts > 0)
        return CountedImage(Histograms(counted, counted, ValueCounts.sum([])))

    @property
    def values(self) -> Array:
        """The lowest value of each bin."""
        if self.depth is None:
            return self._counted_image().histograms.counted.values.copy()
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
        counts = self.counts + other.counts if self.depth else None
        image = None
        if self._image or other._image:
            image = self._counted_image() + other._counted_image()
        unmasked = self._unmasked or other._unmasked
        return Histogram._made(counts, self.depth, self.bin_size, image, unmasked)

    def __radd__(self, start: int) -> "Histogram":
        """Lets `sum` add histograms."""
        return self if start == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histogram)
            and (self.depth, self.bin_size) == (other.depth, other.bin_size)
            and np.array_equal(self.counts, other.counts)
            and np.array_equal(self.values, other.values)
        )


def _in_bins(blocks: Iterable[Block], depth: Depth, bin_size: int) -> Array:
    """The counts of the stored values. Each channel of a colour pixel counts."""
    counts = np.zeros(1 << depth.bits, np.int64)
    for block in blocks:
        pixels = block.pixels if block.mask is None else block.pixels[block.mask]
        if pixels.size:
            stored = count_stored(np.require(pixels, pixels.dtype.newbyteorder("="), ["C", "A"]))[0]
            depth.check(int(stored.values[0]), int(stored.values[-1]))
            stored = stored.where(~block.rescale.is_padding(stored.values))
            counts[stored.values.astype(np.int64) - depth.low] += stored.counts
    return np.add.reduceat(counts, np.arange(0, len(counts), bin_size))
