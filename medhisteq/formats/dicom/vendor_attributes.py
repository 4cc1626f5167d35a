"""Read the private attributes that vendors have published, at the places where they put them."""

import math
import struct

from medhisteq.formats.dicom.elements import Element
from medhisteq.formats.dicom.header import Header


def private_bytes(header: Header, tag: int, creator: bytes) -> bytes:
    """Empty unless the element's block is reserved by `creator`."""
    element = header.elements.get(tag)
    if not isinstance(element, Element):
        return b""
    owner = header.elements.get(tag & 0xFFFF0000 | tag >> 8 & 0xFF)
    stated = (owner.value or b"") if isinstance(owner, Element) else b""
    return (element.value or b"") if stated.upper().startswith(creator.upper()) else b""


def private_numbers(header: Header, tag: int, creator: bytes, vr: str) -> tuple[float, ...]:
    """`vr` is "FL", or one of the text forms. Empty if absent or malformed."""
    if tag not in header.elements or not (value := private_bytes(header, tag, creator)):
        return ()
    try:
        if vr == "FL":
            little = getattr(header.elements[tag], "is_little_endian", True)
            numbers = struct.unpack("<f" if little else ">f", value)
        else:
            numbers = tuple(map(float, value.strip(b" \0").split(b"\\")))
    except (ValueError, struct.error):
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()
