"""Encode a PNG with the Up filter and ISA-L, which is many times as fast as libpng with zlib."""

import struct
from collections.abc import Iterator

import numpy as np
from isal import isal_zlib

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError

Chunks = list[tuple[bytes, bytes]]

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_UP = 2  # the filter that subtracts the row above
_BAND_BYTES = 1 << 19  # filtered and deflated while they are in the cache


def encode(pixels: Array, ancillary: Chunks) -> Iterator[bytes]:
    """The pieces of the file, for 8- or 16-bit pixels as (rows, columns[, channels])."""
    rows, columns, channels = (*pixels.shape, 1)[:3]
    if pixels.dtype.kind != "u" or pixels.itemsize > 2 or channels not in _COLOUR_TYPES:
        raise InputError(
            f"PNG cannot hold {channels} channel(s) of {pixels.dtype}; add --out-bits 16, or "
            "choose another format"
        )
    head = struct.pack(">IIBB3x", columns, rows, 8 * pixels.itemsize, _COLOUR_TYPES[channels])
    yield SIGNATURE
    for kind, body in [(b"IHDR", head), *ancillary]:
        yield from chunk(kind, body)
    for packed in filter(None, _deflated(pixels)):
        yield from chunk(b"IDAT", packed)
    yield from chunk(b"IEND", b"")


def chunk(kind: bytes, body: bytes) -> tuple[bytes, ...]:
    checksum = isal_zlib.crc32(body, isal_zlib.crc32(kind))
    return struct.pack(">I4s", len(body), kind), body, struct.pack(">I", checksum)


def _deflated(pixels: Array) -> Iterator[bytes]:
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = big_endian.reshape(len(pixels), -1).view(np.uint8)
    step = max(1, _BAND_BYTES // rows.shape[1])
    filtered = np.empty((min(step, len(rows)), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _UP
    deflater = isal_zlib.compressobj(1)
    for start in range(0, len(rows), step):
        band = rows[start : start + step]
        filtered[0, 1:] = band[0] - rows[start - 1] if start else band[0]
        np.subtract(band[1:], band[:-1], out=filtered[1 : len(band), 1:])
        yield deflater.compress(filtered[: len(band)].data)
    yield deflater.flush()
