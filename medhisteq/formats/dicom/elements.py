"""The data element: a tag, a VR unless it is implicit, a length and a value (PS3.5 7.1)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import BinaryIO

from pydicom.fileutil import read_undefined_length_value
from pydicom.tag import SequenceDelimiterTag
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

UNDEFINED_LENGTH = 0xFFFFFFFF
LONG_VRS = frozenset(vr.value for vr in EXPLICIT_VR_LENGTH_32)  # Their length takes 32 bits.
_ITEM_END = 0xFFFEE00D
_EXPLICIT_HEAD = {True: struct.Struct("<HH2sH").unpack, False: struct.Struct(">HH2sH").unpack}
_LENGTH = {True: struct.Struct("<I").unpack_from, False: struct.Struct(">I").unpack_from}


@dataclass(slots=True)
class Element:
    VR: str | None
    length: int
    value: bytes
    is_little_endian: bool = True
    offset: int = 0  # Where the value starts in the file or buffer that it was read from.


def element_heads(
    file: BinaryIO, implicit: bool, little: bool, end: int | None
) -> Iterator[tuple[int, str | None, int, int]]:
    """Each tag, VR, length and value offset up to `end`, or the end of the item or the file.

    The caller reads each value before it asks for the next head.
    """
    read, long_length = file.read, _LENGTH[little]
    at = file.tell()  # The offset is tracked by hand, since each tell() is a system call.
    while (end is None or at < end) and len(head := read(8)) == 8:
        tag, vr, length = _parsed_head(head, implicit, little)
        if length is None:
            (length,), at = long_length(read(4)), at + 4
        if tag == _ITEM_END:
            return
        yield tag, vr, length, at + 8
        at = file.tell() if length == UNDEFINED_LENGTH else at + 8 + length


@lru_cache(1024)  # The slices of a series have mostly the same element heads.
def _parsed_head(head: bytes, implicit: bool, little: bool) -> tuple[int, str | None, int | None]:
    """The tag, the VR, and the length unless it follows these eight bytes."""
    group, number, letters, length = _EXPLICIT_HEAD[little](head)
    tag = group << 16 | number
    # Some writers switch to implicit VRs in the middle of an explicit file.
    if implicit or not b"AA" <= letters <= b"ZZ":
        return tag, None, _LENGTH[little](head, 4)[0]
    vr = letters.decode("latin-1")
    return tag, vr, None if vr in LONG_VRS else length


def head_size(vr: str | None) -> int:
    return 12 if vr in LONG_VRS else 8


def delimited_value(file: BinaryIO, little: bool) -> bytes:
    """A value of undefined length that is no sequence, such as an icon's compressed pixels."""
    return read_undefined_length_value(file, little, SequenceDelimiterTag) or b""
