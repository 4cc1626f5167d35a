"""A volume as a stream of blocks of planes, so that it never has to fit in memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import OutputError
from medhisteq.core.spool import SpooledList
from medhisteq.core.volume.copying import TILE, contiguous
from medhisteq.core.volume.layout import Layout, Rescale

_BLOCK_PIXELS = 1 << 20
MOST_REMEMBERED = 128 << 20  # bytes of pixels that are kept, and not computed again for each pass
MOST_HELD = 8 << 20  # of those, the bytes that are kept in memory

Mask: TypeAlias = Callable[[range], Array]  # which pixels of these planes are counted


class Block(NamedTuple):
    """Consecutive planes that share one rescale."""

    start: int
    pixels: Array
    rescale: Rescale
    mask: Array | None = None
    exact_counts: bool = False  # see `Layout`

    @property
    def span(self) -> range:
        return range(self.start, self.start + len(self.pixels))

    def split(self) -> Iterator["Block"]:
        """One block for each plane."""
        for index in range(len(self.pixels)):
            one = slice(index, index + 1)
            mask = None if self.mask is None else self.mask[one]
            yield self._replace(start=self.start + index, pixels=self.pixels[one], mask=mask)

    def values(self) -> Array:
        """Modality values, with NaN for padding."""
        return np.where(self.rescale.is_padding(self.pixels), np.nan, self.rescale(self.pixels))


@dataclass(frozen=True)
class Stack:
    """A layout and a way to read its planes, in order, as often as needed."""

    layout: Layout
    read: Callable[[], Iterator[Array]]  # arrays of (planes, rows, columns[, channels])
    mask: Mask | None = None
    fill: Callable[[Array], None] | None = None  # writes all planes in place, saving a copy
    whole: Array | None = None  # all planes, if the kernels can take them as they lie in memory

    @classmethod
    def of(cls, planes: Array, layout: Layout) -> Self:
        """Stream an array of (planes, rows, columns[, channels]), whatever its strides."""
        ready = (
            planes.dtype in (np.uint8, np.int16, np.uint16)
            and planes.flags.c_contiguous
            and planes.flags.aligned
        )
        return cls(
            layout,
            lambda: _blocks_of(planes, layout),
            whole=planes if ready and len(layout.rescales) == 1 else None,
        )

    def large_blocks(self) -> Iterator[Block]:
        """Like `blocks`, for work that shares each block out among the threads itself."""
        if self.whole is None or self.mask:
            return self.blocks()
        return iter([Block(0, self.whole, self.layout.rescale(0))])

    def blocks(self) -> Iterator[Block]:
        """The planes as the kernels need them: contiguous, aligned, in native byte order."""
        start, native = 0, self.layout.dtype.newbyteorder("=")
        for pixels in self.read():
            span = range(start, start + len(pixels))
            mask = contiguous(self.mask(span)) if self.mask else None
            pixels = np.require(contiguous(pixels), native, ["A", "E"])
            yield Block(start, pixels, self.layout.rescale(start), mask, self.layout.exact_counts)
            start = span.stop

    def each_plane(self) -> Iterator[Block]:
        for block in self.blocks():
            yield from block.split()

    def planes(self) -> Iterator[Array]:
        for block in self.blocks():
            yield from block.pixels

    def load(self) -> Array:
        """All of it, as (time points, slices, rows, columns[, channels])."""
        layout = self.layout
        whole = np.empty((layout.planes, *layout.plane_shape), layout.dtype.newbyteorder("="))
        if self.fill:
            self.fill(whole)
        else:
            for block in self.blocks():
                whole[block.start : block.span.stop] = block.pixels
        return whole.reshape(*layout.shape[:2], *layout.plane_shape)

    def masked(self, mask: Mask) -> Self:
        """The same stack, counted only where this mask and its own both allow."""
        own = self.mask
        return replace(self, mask=(lambda span: mask(span) & own(span)) if own else mask)

    def remembered(self, most_bytes: float = math.inf) -> Self:
        """The same stack, read from its source only once if it is small enough to keep.

        Under a limit, all but its first blocks are kept on disk.
        """
        if self.layout.nbytes > most_bytes:
            return self
        kept: list[Iterable[Array]] = []

        def read() -> Iterator[Array]:
            if kept:
                yield from chain(*kept)
                return
            held, spooled, size, count = [], SpooledList[Array](), 0, 0
            for pixels in self.read():
                if size < MOST_HELD or most_bytes == math.inf:
                    held.append(pixels)
                else:
                    with suppress(OutputError):  # with no room, the source is read again
                        spooled.append(pixels)
                size, count = size + pixels.nbytes, count + 1
                yield pixels
            if len(held) + len(spooled) == count:
                kept[:] = held, spooled

        return replace(self, read=read)

    def as_values(self) -> "Stack":
        """The stack in modality values, with NaN for padding."""
        layout = replace(self.layout, dtype=np.dtype(float), depth=None, rescales=(Rescale(),))
        if self.layout.dtype.kind != "f":  # integers are promised their exact result
            layout = replace(layout, exact_counts=True)
        return Stack(layout, lambda: (block.values() for block in self.blocks()), self.mask)


def block_spans(layout: Layout) -> Iterator[range]:
    """How to cut a volume into blocks. It depends on the layout alone, and so do the results."""
    rows, columns = layout.shape[2:]
    step = 1 if len(layout.rescales) > 1 else max(1, _BLOCK_PIXELS // (rows * columns))
    return (range(i, min(i + step, layout.planes)) for i in range(0, layout.planes, step))


def _blocks_of(planes: Array, layout: Layout) -> Iterator[Array]:
    """Planes that are interleaved in memory are gathered many at a time, for the cache's sake."""
    interleaved = planes.strides[0] == planes.itemsize and not planes.flags.c_contiguous
    start, gathered = 0, planes[:0] if interleaved else planes
    for span in block_spans(layout):
        if span.stop > start + len(gathered):
            start, count = span.start, len(span) * math.ceil(TILE / len(span))
            gathered = contiguous(planes[start : start + count])
        yield gathered[span.start - start : span.stop - start]


def array_mask(planes: Array) -> Mask:
    return lambda span: planes[span.start : span.stop]


def packed_mask(packed: list[Array], columns: int) -> Mask:
    """A mask from planes that went through `np.packbits`; they repeat for each time point."""

    def unpack(span: range) -> Array:
        planes = np.stack([packed[index % len(packed)] for index in span])
        return np.unpackbits(planes, axis=-1, count=columns).view(bool)

    return unpack
