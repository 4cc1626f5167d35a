"""Vendors' private attributes that turn stored values into physical ones."""

import re

from medhisteq.formats.dicom.header import Header

# The group and the private creator, and the elements in its block.
_SCALES = {
    (0x2005, b"PHILIPS MR IMAGING DD 001"): (0x0D, 0x0E),  # scale intercept and slope
    (0x2005, b"PHILIPS MR IMAGING DD 005"): (0x09, 0x0A, 0x0B),  # the original rescale
    (0x7053, b"PHILIPS PET PRIVATE GROUP"): (0x00, 0x09),  # to SUV, and to Bq/ml
    (0x0033, b"SIEMENS MED NM"): (0x38,),  # pixel scale factor
    (0x0057, b"SIEMENS MED NM"): (0x06, 0x07),  # rescale
    (0x0011, b"GEMS_GENIE_1"): (0x3B, 0x3C),  # pixel scale and offset
    (0x700D, b"TOSHIBA_MEC_MR3"): (0x00,),  # scale factor
    (0x700D, b"CANON_MEC_MR3"): (0x00,),  # scale factor
    (0x0051, b"GEMS_FUNCTOOL_01"): (0x03, 0x04),  # a functional map's bias and scale
    (0x0055, b"PMOD_1"): (0x05,),  # each frame's rescale slope
}
# dcm2niix and SUV calculators read these by number, even where the creator has been removed.
_USUAL_TAGS = (0x2005100D, 0x2005100E, 0x70531000, 0x70531009)
_CREATOR_TAGS = frozenset(
    group << 16 | block for group, _ in _SCALES for block in range(0x10, 0x100)
)

# Matches the bytes of a sequence that may hold one.
PATTERN = b"|".join(
    [
        *(b"(?i:" + re.escape(creator) + b")" for _, creator in _SCALES),
        rb"\x05\x20\x0e\x10|\x20\x05\x10\x0e",
    ]
)


def tags_in(item: Header) -> set[int]:
    tags = {tag for tag in _USUAL_TAGS if tag & 0xFFFF0000 | 0x10 not in item.elements}
    for tag in _CREATOR_TAGS.intersection(item.elements):
        creator = (getattr(item.elements[tag], "value", None) or b"").strip(b" \0").upper()
        block = tag & 0xFFFF0000 | (tag & 0xFF) << 8
        tags.update(block | element for element in _SCALES.get((tag >> 16, creator), ()))
    return tags & item.elements.keys()
