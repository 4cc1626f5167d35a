"""Write one ordinary gzip stream from several threads."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

from isal import isal_zlib

from medhisteq.core.threads import in_order

# The header has no name and no time. Equal runs still differ on rare occasions, since ISA-L does
# not always deflate the same data to the same bytes. What they inflate to is always the same.
_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_LAST_BLOCK = b"\x03\0"


def write_gzip(file: BinaryIO, chunks: Iterable[bytes | memoryview]) -> None:
    """Each chunk is deflated alone and ends on a byte border, so the pieces simply join."""

    def deflate(chunk: bytes | memoryview) -> tuple[bytes, int, int]:
        deflater = isal_zlib.compressobj(1, wbits=-15)
        packed = deflater.compress(chunk) + deflater.flush(isal_zlib.Z_FULL_FLUSH)
        return packed, isal_zlib.crc32(chunk), len(chunk)

    file.write(_HEADER)
    checksum = size = 0
    for packed, crc, length in in_order(deflate, chunks):
        file.write(packed)
        checksum, size = isal_zlib.crc32_combine(checksum, crc, length), size + length
    file.write(_LAST_BLOCK + struct.pack("<II", checksum, size % (1 << 32)))
