"""The pixels behind the text header of a NRRD or MetaImage file."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from isal import isal_zlib

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack, block_spans
from medhisteq.formats.base import (
    MOST_DEFLATE_RATIO,
    check_holds,
    check_loadable,
    check_shape,
    is_colour,
    reading,
)

RAW, DEFLATE, TEXT, HEX = "raw", "deflate", "text", "hex"
_SERIES_KINDS = ("time", "list", "domain", "space", "???", "none")
_ZLIB_OR_GZIP = 47
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Axes:
    """Up to three axes in space, and at most one more, for time or colour, anywhere among them."""

    space: tuple[int, ...]  # sizes, the fastest first
    components: int = 1  # the size of the other axis
    place: int = 0  # how many axes in space are faster than it
    kind: str = "time"

    def is_colour(self, dtype: np.dtype[Any]) -> bool:
        return is_colour(self.components, len(self.space), dtype, self.kind)

    def is_vector(self, dtype: np.dtype[Any]) -> bool:
        """A list, such as that of diffusion gradients, is a series of volumes."""
        return self.components > 1 and self.kind not in _SERIES_KINDS and not self.is_colour(dtype)

    def shape(self, dtype: np.dtype[Any]) -> tuple[tuple[int, int, int, int], int]:
        """A layout's shape and channels."""
        columns, rows, slices = (*self.space, 1, 1)[:3]
        check_shape(self.components, slices, rows, columns)
        times, channels = (1, self.components) if self.is_colour(dtype) else (self.components, 0)
        return (times, slices, rows, columns), channels

    def stored(self) -> tuple[int, int, int]:
        """The file's shape, as the axes slower than the other axis, that axis, and the faster."""
        slower, faster = self.space[self.place :], self.space[: self.place]
        return math.prod(slower), self.components, math.prod(faster)

    def in_stack_order(self, layout: Layout) -> bool:
        return self.components == 1 or self.stored()[2 if layout.channels else 0] == 1


@dataclass(frozen=True)
class RawData:
    path: Path
    start: int
    encoding: str
    skip: int = 0  # bytes of the inflated data; -1 puts the pixels at the end, of raw data too

    def stack(self, layout: Layout, axes: Axes) -> Stack:
        available = self.path.stat().st_size - self.start
        ratio = {DEFLATE: MOST_DEFLATE_RATIO, TEXT: layout.dtype.itemsize}.get(self.encoding, 1)
        check_holds(layout.nbytes, available * ratio - max(self.skip, 0))
        if self.encoding in (TEXT, HEX) or not axes.in_stack_order(layout):
            check_loadable(layout.nbytes)

        def blocks() -> Iterator[Array]:
            if axes.in_stack_order(layout):
                spans = block_spans(layout)
                return self._arrays(layout, [(len(span), *layout.plane_shape) for span in spans])
            (whole,) = self._arrays(layout, [axes.stored()])
            whole = np.moveaxis(whole, 1, -1 if layout.channels else 0)
            return Stack.of(whole.reshape(layout.planes, *layout.plane_shape), layout).read()

        return Stack(layout, blocks)

    def _arrays(self, layout: Layout, shapes: list[tuple[int, ...]]) -> Iterator[Array]:
        with reading(self.path), self.path.open("rb") as file:
            chunks, left = self._chunks(file, layout), memoryview(b"")
            for shape in shapes:
                block = np.empty(shape, layout.dtype)
                room = block.reshape(-1).view(np.uint8).data
                while room:
                    if not left and not (left := memoryview(next(chunks, b""))):
                        raise EOFError("it ends before its last voxel")
                    count = min(len(room), len(left))
                    room[:count] = left[:count]
                    room, left = room[count:], left[count:]
                yield block
            if self.encoding == DEFLATE:
                for _ in chunks:  # the checksum comes last
                    pass

    def _chunks(self, file: BinaryIO, layout: Layout) -> Iterator[bytes]:
        """The bytes of the pixels, in pieces that are never empty."""
        file.seek(self.start)
        if self.encoding == RAW:
            file.seek(*((-layout.nbytes, 2) if self.skip < 0 else (self.skip, 1)))
            return iter(lambda: file.read(_CHUNK), b"")
        if self.encoding == DEFLATE:
            skip = self.skip
            if skip < 0:
                skip = max(0, sum(map(len, _inflated(file, layout.nbytes))) - layout.nbytes)
                file.seek(self.start)
            return _without_first(skip, _inflated(file, skip + layout.nbytes))
        file.seek(max(self.skip, 0), 1)
        if self.encoding == HEX:
            return iter([bytes.fromhex(b"".join(file.read().split()).decode())])
        return iter([_from_text(file.read(), layout).tobytes()])


def _from_text(text: bytes, layout: Layout) -> Array:
    """Every writer ends the last number with a blank or a line break, so one without may be cut."""
    count, text = layout.nbytes // layout.dtype.itemsize, text.replace(b",", b" ")
    words = text.split()
    if len(words) == count and not text[-1:].isspace():
        raise InputError(
            "it ends inside its last number, so it may be truncated; fetch it again, or if it is "
            "whole, add a line break at its end"
        )
    number = float if layout.dtype.kind == "f" else _whole
    return np.array([number(word) for word in words[:count]], layout.dtype)


def _whole(word: bytes) -> int:
    """MetaIO reads every number as a float, so 7.0 and 1e3 may stand for integers."""
    try:
        return int(word)
    except ValueError:
        if not float(word).is_integer():
            raise
        return int(float(word))


def _inflated(file: BinaryIO, expected: int) -> Iterator[bytes]:
    """Streams may follow one another. Whatever follows the expected bytes' stream is ignored."""
    inflater, packed, total = isal_zlib.decompressobj(_ZLIB_OR_GZIP), b"", 0
    while not (inflater.eof and total >= expected):
        if inflater.eof:
            packed, inflater = inflater.unused_data, isal_zlib.decompressobj(_ZLIB_OR_GZIP)
        packed = packed or file.read(_CHUNK)
        chunk = inflater.decompress(packed, _CHUNK)
        total += len(chunk)
        if not (chunk or packed or inflater.eof) or total > 2 * expected + (_CHUNK << 8):
            raise EOFError("its compressed pixels do not end where they should")
        packed = inflater.unconsumed_tail
        if chunk:
            yield chunk


def _without_first(count: int, chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        if count < len(chunk):
            return chain([chunk[count:]], chunks)
        count -= len(chunk)
    return chunks


def stored_bytes(stack: Stack, axes: Axes, byte_order: Literal["<", ">"]) -> Iterator[memoryview]:
    """The stack's pixels, in the order of these axes."""
    layout, (slower, components, faster) = stack.layout, axes.stored()
    blocks: Any
    if axes.in_stack_order(layout):
        blocks = (block.pixels for block in stack.blocks())
    elif layout.channels:
        blocks = [stack.load().reshape(slower, faster, components).transpose(0, 2, 1)]
    else:
        blocks = [stack.load().reshape(components, slower, faster).transpose(1, 0, 2)]
    for block in blocks:
        data = np.ascontiguousarray(block, layout.dtype.newbyteorder(byte_order))
        yield data.reshape(-1).view(np.uint8).data


def axes_for(layout: Layout) -> Axes:
    """The axes of a file made from another format."""
    space = layout.shape[:0:-1]
    if layout.vector and not layout.channels:
        return Axes(space, layout.shape[0], 0, "vector")
    if not layout.channels:
        return Axes(space, layout.shape[0], 3)
    if layout.shape[0] > 1:
        raise InputError("it has both colour and time, which is more than four axes; choose TIFF")
    return Axes(space, layout.channels, 0, "vector")


def header_bytes(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")


def numbers(values: Any, separator: str = " ") -> str:
    return separator.join(repr(float(value) + 0).removesuffix(".0") for value in values)


def data_file_reference(name: str) -> str:
    """Readers strip a leading blank, and take LIST for a keyword."""
    return f"./{name}" if re.match(r"(?i)LIST|[\s=:]", name) else name
