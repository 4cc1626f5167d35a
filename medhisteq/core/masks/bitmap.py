"""A binary plane at one bit for each pixel, with its morphology and its connected parts."""

from functools import lru_cache
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.kernels import active as kernels
from medhisteq.core.kernels.bitmap_reference import packed, unpacked

_RUNS_PER_ROW = 8  # room for a first try


@lru_cache(maxsize=8)
def _full_row(columns: int) -> Array:
    return packed(np.ones((1, columns), bool))


class Bitmap:
    def __init__(self, bits: Array, columns: int) -> None:
        self.bits, self.columns = bits, columns
        self.shape = (len(bits), columns)

    @classmethod
    def of(cls, pixels: Array) -> Self:
        return cls(packed(pixels), pixels.shape[1])

    @classmethod
    def full(cls, shape: tuple[int, ...]) -> Self:
        return cls(_full_row(shape[1]).repeat(shape[0], 0), shape[1])

    def pixels(self) -> Array:
        return unpacked(self.bits)[:, : self.columns]

    def packbits(self) -> Array:
        """What `np.packbits` gives for each row."""
        return self.bits.astype(">u8").view(np.uint8)[:, : -(-self.columns // 8)]

    def any(self) -> bool:
        return bool(self.bits.any())

    def __and__(self, other: "Bitmap") -> "Bitmap":
        return Bitmap(self.bits & other.bits, self.columns)

    def __or__(self, other: "Bitmap") -> "Bitmap":
        return Bitmap(self.bits | other.bits, self.columns)

    def __invert__(self) -> "Bitmap":
        bits = ~self.bits
        return Bitmap(bits & _full_row(self.columns) if self.columns % 64 else bits, self.columns)

    def dilated(self, radius: int) -> "Bitmap":
        """By a square. The image's border neither adds nor removes anything."""
        bits = np.empty_like(self.bits)
        kernels.dilate(self.bits, bits.shape[1], radius, bits)
        return Bitmap(bits & _full_row(self.columns) if self.columns % 64 else bits, self.columns)

    def eroded(self, radius: int) -> "Bitmap":
        return ~(~self).dilated(radius)

    def opened(self, radius: int) -> "Bitmap":
        return self.eroded(radius).dilated(radius)

    def closed(self, radius: int) -> "Bitmap":
        return self.dilated(radius).eroded(radius)

    def runs(self) -> Array:
        """Each run's row, first column, and the column after its last."""
        runs = np.empty((_RUNS_PER_ROW * len(self.bits), 3), np.int32)
        found = kernels.find_runs(self.bits, self.bits.shape[1], runs)
        if found > len(runs):
            runs = np.empty((found, 3), np.int32)
            kernels.find_runs(self.bits, self.bits.shape[1], runs)
        return runs[:found]

    def area(self) -> int:
        runs = self.runs()
        return int((runs[:, 2] - runs[:, 1]).sum())

    def holes(self) -> "Bitmap":
        background = Parts(~self)
        return background.where(background.sides_touched == 0)


class Parts:
    """A bitmap's 4-connected parts. Each attribute has one entry for each part."""

    def __init__(self, bitmap: Bitmap) -> None:
        self._bitmap, self._runs = bitmap, bitmap.runs()
        self._labels = np.empty(len(self._runs), np.int64)
        parts = np.empty((len(self._runs), 5), np.int64)
        found = kernels.label_runs(self._runs, self._labels, parts)
        self.area, self.top, self.bottom, self.left, self.right = list(parts[:found].T)
        self.height, self.width = self.bottom - self.top, self.right - self.left

    def __len__(self) -> int:
        return len(self.area)

    @property
    def sides_touched(self) -> Array:
        rows, columns = self._bitmap.shape
        touches = [self.top == 0, self.bottom == rows, self.left == 0, self.right == columns]
        return np.sum(touches, axis=0)

    def where(self, chosen: Array) -> Bitmap:
        bits = np.zeros_like(self._bitmap.bits)
        if chosen.any():
            kernels.paint_runs(self._runs.compress(chosen[self._labels], 0), bits.shape[1], bits)
        return Bitmap(bits, self._bitmap.columns)

    def meet(self, other: Bitmap) -> Array:
        """Whether each part has a pixel in `other`."""
        counts = np.pad(other.pixels(), ((0, 0), (1, 0))).cumsum(1, dtype=np.int32)
        row, start, stop = self._runs.T
        met = self._labels[counts[row, stop] > counts[row, start]]
        return np.bincount(met, minlength=len(self)) > 0

    def one(self, index: int) -> Bitmap:
        return self.where(np.arange(len(self)) == index)
