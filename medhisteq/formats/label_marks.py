"""What a file says of itself: that it is a label map, or that it was equalized."""

import re

from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.layout import UNITLESS
from medhisteq.formats.base import OpenedScan, Scan, reading
from medhisteq.formats.registry import FORMATS, ITK_FORMATS
from medhisteq.formats.unpacking import CHUNK

LABEL_NOTE = "Label map converted by medhisteq"
_LABEL_INTENTS = (1002, 1003)  # NIFTI_INTENT_LABEL and NIFTI_INTENT_NEURONAME
_SEGMENT_KEY = rb"(?m)^Segment(?:\d+|ation)_\w+ ?:?="
_HEAD_BYTES = 1 << 16


def declaration(scan: Scan, opened: OpenedScan) -> str:
    """The part of the header that declares a label map, if any does."""
    module = FORMATS[scan.format].module
    if module == "nifti":
        if int(opened.header.fields["intent_code"]) in _LABEL_INTENTS:
            return "NIfTI intent"
        head = b"".join(content[:100] for _, content in opened.header.extensions)
    else:
        with reading(scan.files[0]), scan.files[0].open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if scan.format in ITK_FORMATS and re.search(_SEGMENT_KEY, head):
        return "segment keys"
    return "header" if LABEL_NOTE.encode() in head else ""


def was_equalized(scan: Scan, opened: OpenedScan) -> bool:
    if FORMATS[scan.format].module == "nifti" or scan.format in ITK_FORMATS:
        return opened.stack.layout.units == UNITLESS
    mark, seen = PROVENANCE.encode(), b""
    with reading(scan.files[0]), scan.files[0].open("rb") as file:
        while mark not in seen and (chunk := file.read(CHUNK)):
            seen = seen[-len(mark) :] + chunk
    return mark in seen
