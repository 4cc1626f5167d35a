"""The few facts about a file and its frames that grouping and reading need."""

import struct
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydicom import uid

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.core.layout import HOUNSFIELD, UNITLESS, Rescale
from medhisteq.formats.base import check_holds, check_size, reading
from medhisteq.formats.dicom import classes, codecs, tables
from medhisteq.formats.dicom.contrast import Contrast, contrast_of
from medhisteq.formats.dicom.functional_groups import FrameView, frame_views
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.parsing import DicomFile, Extent, Origin, Parsed
from medhisteq.formats.dicom.pixel_format import PALETTE, PixelFormat

Numbers = tuple[float, ...]


class Frame(NamedTuple):
    index: int  # type: ignore[assignment]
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


@dataclass(frozen=True, slots=True)
class Instance:
    origin: Origin
    parsed: Parsed
    syntax: str
    compressed: bool
    swapped: bool  # big-endian words
    format: PixelFormat
    palette: tuple[int, bytes] | None
    sop_uid: str
    series: str  # the UID, or a stand-in for it
    series_number: int | None
    number: int | None
    modality: str
    role: str  # "localizer", "capture", "radiograph" or "mosaic"; "" for a plain slice
    shows_text: bool
    time_step: float
    frames: tuple[Frame, ...]


class Damaged(NamedTuple):
    """A DICOM file that cannot be read, and what it told before it broke off."""

    origin: Origin
    error: InputError
    series: str
    role: str
    contrast: Contrast | None


def examine(origin: Origin, most_kept: float = 0) -> Instance | Damaged:
    """Raises `NotAScanError` for a sound file that holds no scan.

    A header of up to `most_kept` bytes stays parsed.
    """
    file = DicomFile(origin)
    try:
        with reading(origin.path):
            try:
                file.read()
            finally:
                _refuse_other_objects(file)
            return _instance(file, most_kept)
    except NotAScanError:
        raise
    except InputError as error:
        header = file.header
        known = (
            "Rows" in header
            and "PerFrameFunctionalGroupsSequence" not in header
            and "NumberOfFrames" not in header
        )
        contrast = contrast_of(FrameView(header, ())) if known else None
        return Damaged(origin, error, header.text("SeriesInstanceUID"), _role(file), contrast)


def sop_class(file: DicomFile) -> str:
    return file.header.text("SOPClassUID") or file.meta.text("MediaStorageSOPClassUID")


def _refuse_other_objects(file: DicomFile) -> None:
    header, own_class = file.header, sop_class(file)
    kind = classes.not_a_scan(own_class, header.text("Modality"))
    if not kind and file.pixels is None:
        name = classes.class_name(own_class)
        if "FloatPixelData" in header or "DoubleFloatPixelData" in header:
            kind = "a map of floating-point values"
        elif "DirectoryRecordSequence" in header:
            kind = "a DICOMDIR index"
        elif own_class == file.meta.text("MediaStorageSOPClassUID") or "SOPInstanceUID" in header:
            if name and "Image" not in name:
                kind = f"a {name} object"
            elif own_class and not name and "Rows" not in header and "SeriesInstanceUID" in header:
                kind = "a private DICOM object without pixels"
    if kind:
        raise NotAScanError(f"{kind}, not a scan")


def _role(file: DicomFile) -> str:
    image_type, own_class = file.header.codes("ImageType"), sop_class(file)
    if "LOCALIZER" in image_type:
        return "localizer"
    if classes.is_secondary_capture(own_class):
        return "capture"
    if (
        classes.is_projection(own_class)
        or file.header.text("Modality") in classes.PROJECTION_MODALITIES
    ):
        return "radiograph"
    return "mosaic" if "MOSAIC" in image_type else ""


def _instance(file: DicomFile, most_kept: float) -> Instance:
    header = file.header
    if file.pixels is None:
        raise EOFError("it has no Pixel Data")
    format = PixelFormat.of(header)
    count = int(header.number("NumberOfFrames", 1, needed=True)) or 1
    check_size(format.rows, format.columns, count)
    extents = (
        _fragments_by_frame(file, count) if file.fragments else _native_extents(file, format, count)
    )
    modality = header.text("Modality").upper() or ("CT" if classes.is_ct(sop_class(file)) else "")
    views = frame_views(header, count)
    series_number, number = (
        int(found[0]) if (found := header.numbers(keyword)) else None
        for keyword in ("SeriesNumber", "InstanceNumber")
    )
    stand_in = f"{file.origin.path.parent}|{header.text('StudyInstanceUID')}|{series_number}"
    repetition = views[0].group("MRTimingAndRelatedParametersSequence").number("RepetitionTime")
    return Instance(
        file.origin,
        Parsed(file.origin, file if file.pixels.offset <= most_kept else None),
        file.syntax,
        bool(file.fragments),
        not file.little and (format.allocated > 8 or file.pixel_vr == "OW"),
        format,
        tables.palette(header, format.signed) if format.photometric == PALETTE else None,
        header.text("SOPInstanceUID"),
        header.text("SeriesInstanceUID") or stand_in,
        series_number,
        number,
        modality if modality.isalnum() and len(modality) <= 16 else "",
        _role(file),
        header.text("BurnedInAnnotation") == "YES",
        repetition / 1000,
        tuple(_frame(i, extents[i], view, format, modality) for i, view in enumerate(views)),
    )


def _native_extents(file: DicomFile, format: PixelFormat, count: int) -> list[tuple[Extent, ...]]:
    assert file.pixels is not None
    (offset, length), size = file.pixels, format.frame_bytes
    check_holds(size * count, length)
    # A little padding is common; a whole row more means that the header is wrong.
    if length - size * count >= max(size // format.rows, 256):
        raise InputError(
            f"it holds {length:,} bytes of pixels, but its rows, columns and frames account for "
            f"{size * count:,}; correct the header"
        )
    return [(Extent(offset + index * size, size),) for index in range(count)]


def _fragments_by_frame(file: DicomFile, count: int) -> list[tuple[Extent, ...]]:
    codecs.check_supported(file.syntax)
    fragments = file.fragments
    starts = list(range(len(fragments)))
    if len(fragments) > count and file.syntax != uid.RLELossless:
        starts = _frame_starts(file, count)
    elif count == 1:
        starts = [0]
    if len(starts) != count:
        raise InputError(
            f"it is truncated or damaged: its header claims {count:,} frames, "
            f"but it holds {len(starts):,}"
        )
    return [tuple(fragments[start:end]) for start, end in pairwise([*starts, len(fragments)])]


def _frame_starts(file: DicomFile, count: int) -> list[int]:
    """The fragments that begin a frame: by the offset table, or else by their first bytes."""
    index_at = {f.offset - file.fragments[0].offset: i for i, f in enumerate(file.fragments)}
    if len(file.offset_table) == 4 * count:
        offsets = struct.unpack(f"<{count}I", file.offset_table)
        if offsets[0] == 0 and all(offset in index_at for offset in offsets):
            return sorted({index_at[offset] for offset in offsets})
    starts, ended = [], True
    with file.origin.open() as stream:
        for index, (offset, length) in enumerate(file.fragments):
            stream.seek(offset)
            data = stream.read(length)
            if ended and data.startswith(codecs.FRAME_STARTS):
                starts.append(index)
            ended = b"\xff\xd9" in data[-8:]
    return starts


def _frame(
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
