"""Write a header's elements in little endian, leaving their values' bytes alone.

pydicom's writer decodes every value when the transfer syntax changes, fails on malformed ones,
and does not swap the words of big-endian binary values.
"""

import struct

from medhisteq.formats.dicom.elements import LONG_VRS
from medhisteq.formats.dicom.header import (
    ITEM,
    UNDEFINED_LENGTH,
    Header,
    Items,
    standard_vr,
    swapped,
)

SEQUENCE_END = b"\xfe\xff\xdd\xe0\0\0\0\0"
_WORD_BYTES = {
    **dict.fromkeys(("US", "SS", "OW", "AT"), 2),
    **dict.fromkeys(("UL", "SL", "FL", "OF", "OL"), 4),
    **dict.fromkeys(("FD", "OD", "SV", "UV", "OV"), 8),
}
_implicit_head = struct.Struct("<HHI").pack
_short_head = struct.Struct("<HH2sH").pack
_long_head = struct.Struct("<HH2sxxI").pack


def element_head(tag: int, vr: str, length: int, implicit: bool) -> bytes:
    if implicit:
        return _implicit_head(tag >> 16, tag & 0xFFFF, length)
    if vr in LONG_VRS or length > 0xFFFF:
        return _long_head(tag >> 16, tag & 0xFFFF, vr.encode() if vr in LONG_VRS else b"UN", length)
    return _short_head(tag >> 16, tag & 0xFFFF, vr.encode("latin-1"), length)


def encode(header: Header, implicit: bool = False, signed: bool = False) -> bytes:
    """`signed` settles the VRs that depend on Pixel Representation, where the source gave none."""
    parts: list[bytes] = []
    for tag in sorted(header.elements):
        if not tag & 0xFFFF:
            continue  # group lengths are retired, and would be wrong
        element = header.elements[tag]
        if not isinstance(element, Items):
            vr = element.VR or ("UN" if implicit else _resolved(standard_vr(tag), signed))
            if vr == "SQ" and (element.VR is None or implicit or not element.is_little_endian):
                element = header.items_at(tag)
        if isinstance(element, Items):
            items = (encode(item, implicit, signed) for item in element)
            value = b"".join(ITEM + struct.pack("<I", len(item)) + item for item in items)
            vr, undefined = "SQ", element.undefined_length
        else:
            value, undefined = element.value or b"", element.length == UNDEFINED_LENGTH
            if not element.is_little_endian and vr in _WORD_BYTES:
                value = swapped(value, _WORD_BYTES[vr])
        parts += (
            element_head(tag, vr, UNDEFINED_LENGTH if undefined else len(value), implicit),
            value,
        )
        if undefined:
            parts.append(SEQUENCE_END)
    return b"".join(parts)


def _resolved(vr: str, signed: bool) -> str:
    if "OW" in vr:
        return "OW"
    return ("SS" if signed else "US") if " or " in vr else vr
