"""What one frame's values mean, and where and when it was taken."""

from typing import NamedTuple

import numpy as np

from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Rescale
from medhisteq.formats.dicom import tables
from medhisteq.formats.dicom.contrast import Contrast, contrast_of
from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.parsing import Extent
from medhisteq.formats.dicom.pixel_format import PixelFormat

Numbers = tuple[float, ...]


class Frame(NamedTuple):
    place: int  # among its file's frames, from 0
    extents: tuple[Extent, ...]
    rescale: Rescale
    units: str
    contrast: Contrast
    position: Numbers  # these three are empty if absent or malformed
    orientation: Numbers
    spacing: Numbers
    thickness: float
    moment: Numbers  # orders the frames that share a position
    window: tuple[float, float] | None


def describe_frame(
    index: int, extents: tuple[Extent, ...], view: FrameView, format: PixelFormat, modality: str
) -> Frame:
    header, measures = view.header, view.group("PixelMeasuresSequence")
    position, orientation = _placement(index, view)
    spacing = measures.numbers("PixelSpacing") or header.numbers("ImagerPixelSpacing")
    content, display = view.group("FrameContentSequence"), view.group("FrameVOILUTSequence")
    width = display.number("WindowWidth")
    return Frame(
        index,
        extents,
        _rescale(view, format) if format.grey else Rescale(),
        _units(view, modality),
        contrast_of(view),
        position if len(position) == 3 else (),
        orientation if len(orientation) == 6 else (),
        spacing if len(spacing) == 2 and min(spacing) > 0 else (),
        abs(measures.number("SpacingBetweenSlices") or measures.number("SliceThickness")),
        (
            content.number("TemporalPositionIndex") or header.number("TemporalPositionIdentifier"),
            header.number("FrameReferenceTime"),
            header.number("AcquisitionNumber"),
            header.number("TriggerTime"),
        ),
        (display.number("WindowCenter"), width) if width > 0 else None,
    )


def _placement(index: int, view: FrameView) -> tuple[Numbers, Numbers]:
    header, plane = view.header, view.group("PlanePositionSequence")
    if "RECON TOMO" in header.codes("ImageType") and (
        detector := header.first_item("DetectorInformationSequence")
    ):
        first, orientation = (
            detector.numbers("ImagePositionPatient"),
            detector.numbers("ImageOrientationPatient"),
        )
        if (len(first), len(orientation)) == (3, 6) and (
            step := header.number("SpacingBetweenSlices")
        ):
            return tuple(
                first + index * step * np.cross(orientation[:3], orientation[3:])
            ), orientation
    if plane is header and header.number("NumberOfFrames") > 1:
        return (), ()  # one position cannot place several frames
    orientation = view.group("PlaneOrientationSequence").numbers("ImageOrientationPatient")
    return plane.numbers("ImagePositionPatient"), orientation


def _rescale(view: FrameView, format: PixelFormat) -> Rescale:
    ends = [
        tables.as_stored(found[0], format.signed) if format.allocated <= 16 else int(found[0])
        for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")
        if (found := view.header.numbers(keyword, needed=True))
    ]
    padding = (min(ends), max(ends)) if ends and view.header.raw("PixelPaddingValue") else None
    values: Header = view.group("PixelValueTransformationSequence")
    if lut := values.first_item("ModalityLUTSequence"):
        first, entries = tables.modality_lut(lut, format.signed)
        return Rescale(padding=padding, table=entries, table_start=first)
    slope = values.number("RescaleSlope", 1.0, needed=True)
    return Rescale(slope, values.number("RescaleIntercept", 0.0, needed=True), padding)


def _units(view: FrameView, modality: str) -> str:
    if modality == "CT":
        stated = view.group("PixelValueTransformationSequence").text("RescaleType").upper()
        return HOUNSFIELD if stated in ("", "HU") or stated.startswith("HOUNS") else UNITLESS
    stated = view.header.text("Units") if modality == "PT" else ""
    if stated.isalnum() and stated != "NONE":
        return stated[:16]
    return "" if modality in ("", "OT") else UNITLESS
