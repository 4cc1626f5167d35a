"""The attributes that say what pixel values mean and how to show them."""

import base64
import json
import re
import struct
from io import BytesIO

from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.formats.dicom import classes
from medhisteq.formats.dicom.functional_groups import (
    is_enhanced,
    put_for_all_frames,
)
from medhisteq.formats.dicom.header import Header, tag_of
from medhisteq.formats.dicom.polarity import POLARITY_TAGS
from medhisteq.formats.dicom.writing import private_scales
from medhisteq.formats.dicom.writing.encoding import encode

_WINDOW = ("WindowCenter", "WindowWidth", "WindowCenterWidthExplanation", "VOILUTFunction")
_DISPLAY = (*_WINDOW, "VOILUTSequence")
_PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")
_STALE = (
    *(
        "ModalityLUTSequence",
        "VOILUTSequence",
        "RealWorldValueMappingSequence",
        "HistogramSequence",
    ),
    *("SmallestImagePixelValue", "LargestImagePixelValue"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
    *("SmallestImagePixelValueInPlane", "LargestImagePixelValueInPlane"),
)
_RESCALE = ("RescaleSlope", "RescaleIntercept", "RescaleType")
_SAVED = (
    *(*_WINDOW, *_PADDING, *_STALE, *_RESCALE, "Units", "PixelIntensityRelationship"),
    *("FrameVOILUTSequence", "PixelValueTransformationSequence"),
)
# Outputs of 0.1.0 still hold these and its records do not, so `put_back` must not remove them.
_ALSO_STALE = (
    *("PixelIntensityRelationshipLUTSequence", "SUVType"),
    *("RealWorldValueSlope", "RealWorldValueIntercept"),
)
_SAVED_TAGS = frozenset(map(tag_of, (*_SAVED, *_ALSO_STALE)))
_POLARITY_TAGS = frozenset(map(tag_of, POLARITY_TAGS))


def tag_pattern(*keywords: str) -> re.Pattern[bytes]:
    """Matches the encoded tags, in either byte order."""
    tags = [divmod(tag_of(keyword), 0x10000) for keyword in keywords]
    return re.compile(
        b"|".join(re.escape(struct.pack(f"{order}HH", *tag)) for tag in tags for order in "<>")
    )


_ANY_SAVED = re.compile(tag_pattern(*_SAVED, *_ALSO_STALE).pattern + b"|" + private_scales.PATTERN)


def may_be_displayed(header: Header) -> bool:
    """A radiograph that is meant for processing may have no window or VOI LUT (PS3.3 A.26.3)."""
    return header.text("PresentationIntentType") != "FOR PROCESSING"


def describe_equalized(header: Header, sop_class: str, layout: Layout) -> None:
    """No units, one window over the whole range, and the padding's new value."""
    assert layout.depth is not None
    low, high = layout.depth.low, layout.depth.high
    window = {"WindowCenter": (low + high + 1) // 2, "WindowWidth": high - low + 1}
    identity = {"RescaleSlope": 1, "RescaleIntercept": 0}
    modality, enhanced = layout.modality, is_enhanced(header)
    needs_mapping = classes.needs_value_mapping(sop_class, header)
    mapped = []
    for _, item in header.walk(_ANY_SAVED):
        if needs_mapping and "RealWorldValueMappingSequence" in item:
            mapped.append(item)
        _withdraw_quantity(item, modality, enhanced)
        if "ModalityLUTSequence" in item or any(keyword in item for keyword in _RESCALE):
            typed = "RescaleType" in item or "ModalityLUTSequence" in item or modality == "CT"
            item.update(identity | ({"RescaleType": "US"} if typed else {}))
        had_window = "WindowWidth" in item or "VOILUTSequence" in item
        item.drop(*_STALE, *_WINDOW)
        if had_window and not layout.channels:
            item.update(window)
    for item in mapped:
        item.put("RealWorldValueMappingSequence", [_unitless_mapping(layout.depth)])
    if layout.channels:
        header.drop(*_PADDING)
        return
    if enhanced:
        put_for_all_frames(header, "FrameVOILUTSequence", Header(**window))
    elif may_be_displayed(header):
        header.update(window)
    if modality == "CT":
        unitless = identity | {"RescaleType": "US"}
        if enhanced:
            put_for_all_frames(header, "PixelValueTransformationSequence", Header(**unitless))
        else:
            header.update(unitless)
    if modality == "PT" and not enhanced:
        header.put("Units", "NONE")
    _describe_padding(header, layout)


def _withdraw_quantity(item: Header, modality: str, enhanced: bool) -> None:
    """Whatever ties the values to activity, signal or X-ray intensity."""
    item.drop(*_ALSO_STALE)
    for tag in private_scales.tags_in(item):
        del item.elements[tag]
    if "Units" in item:
        item.put("Units", "NONE")
    # A radiograph must say LIN or LOG (PS3.3 C.8.11.3), so it keeps what it has.
    if modality in ("XA", "RF") and "PixelIntensityRelationship" in item:
        item.put("PixelIntensityRelationship", "OTHER" if enhanced else "DISP")


def _unitless_mapping(depth: Depth) -> Header:
    mapping = Header(
        LUTExplanation="Histogram equalization",
        LUTLabel="EQUALIZED",
        MeasurementUnitsCodeSequence=[
            Header(CodeValue="1", CodingSchemeDesignator="UCUM", CodeMeaning="no units")
        ],
        RealWorldValueIntercept=0,
        RealWorldValueSlope=1,
    )
    vr = "SS" if depth.signed else "US"
    mapping.put("RealWorldValueFirstValueMapped", depth.low, vr)
    mapping.put("RealWorldValueLastValueMapped", depth.high, vr)
    return mapping


def _describe_padding(header: Header, layout: Layout) -> None:
    assert layout.depth is not None
    padding, had_range = layout.rescale(0).padding, "PixelPaddingRangeLimit" in header
    declared = header.raw("PixelPaddingValue")
    header.drop(*_PADDING)
    if padding and declared:
        # The value is the end nearer to black (PS3.3 C.7.5.1.1.2).
        value, limit = padding[::-1] if layout.inverted else padding
        vr = "SS" if layout.depth.signed else "US"
        header.put("PixelPaddingValue", value, vr)
        if had_range or limit != value:
            header.put("PixelPaddingRangeLimit", limit, vr)


def drop_display(header: Header) -> None:
    """Remove every window and VOI LUT."""
    for _, item in header.walk(_ANY_SAVED):
        item.drop(*_DISPLAY, "FrameVOILUTSequence")


def save(header: Header, voi_lut_falls: bool) -> str:
    """These attributes wherever they stand, as text for a LUT file.

    Equalizing changes the polarity tags that go with a falling VOI LUT, so those are saved too.
    """
    wanted = _SAVED_TAGS | _POLARITY_TAGS if voi_lut_falls else _SAVED_TAGS
    signed, saved = bool(header.number("PixelRepresentation")), {}
    for path, item in header.walk(_ANY_SAVED):
        own = Header()
        # Taking them out keeps the walk from entering them.
        tags = wanted & item.elements.keys() | private_scales.tags_in(item)
        own.elements = {tag: item.elements.pop(tag) for tag in tags}
        if own.elements:
            saved[path] = base64.b64encode(encode(own, signed=signed)).decode()
    return json.dumps(saved)


def put_back(header: Header, text: str) -> None:
    saved = json.loads(text)
    # A sequence may have lost all that was saved from it, so each one is opened.
    found = []
    for path, item in header.walk(re.compile(b"") if saved.keys() - {""} else _ANY_SAVED):
        item.drop(*_SAVED)
        found.append((item, base64.b64decode(saved.get(path, ""))))
    for item, encoded in found:
        own = Header()
        own.read(BytesIO(encoded), implicit=False, little=True)
        together = Header()  # private elements are known by their creators, which never left
        together.elements = own.elements | item.elements
        tags = (
            _SAVED_TAGS | _POLARITY_TAGS | private_scales.tags_in(together)
        ) & own.elements.keys()
        item.elements |= {tag: own.elements[tag] for tag in tags}
