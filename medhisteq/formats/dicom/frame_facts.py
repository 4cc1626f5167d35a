"""What one frame's values mean, and where and when it was taken."""

from typing import NamedTuple

from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Rescale
from medhisteq.core.volume.shutter import Shutter
from medhisteq.core.volume.voi import LINEAR, LINEAR_EXACT, SIGMOID, VoiWindow
from medhisteq.formats.dicom import classes, tables
from medhisteq.formats.dicom.display_shutter import shutter_of
from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.parsing import Extent
from medhisteq.formats.dicom.pixel_spacing import aspect_ratio_of, spacing_of
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat
from medhisteq.formats.dicom.volumes.contrast import Contrast, contrast_of, technique_of, variant_of
from medhisteq.formats.dicom.volumes.frame_vectors import DETECTOR, GATED, LOOP, FrameIndex, Numbers
from medhisteq.formats.dicom.volumes.moment import Moment, moment_of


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
    moment: Moment
    window: tuple[float, float] | None
    variant: str  # see `contrast.variant_of`
    slice: Numbers | None  # without a position: frames with the same one are time points
    placed_by: str  # see frame_vectors.py; empty if it states its own position, or has none
    technique: tuple[tuple[str, str], ...]  # see `contrast.technique_of`
    voi_window: VoiWindow | None
    has_voi_lut: bool
    shutter: Shutter
    pixel_size: tuple[float, float]  # the spacing, or else the aspect ratio and 1


def describe_frame(
    place: int,
    extents: tuple[Extent, ...],
    view: FrameView,
    index: FrameIndex,
    format: PixelFormat,
    modality: str,
    sop_class: str,
) -> Frame:
    header, measures = view.header, view.group("PixelMeasuresSequence")
    position, orientation, placed_by = _placement(index, view)
    spacing = spacing_of(view)
    down, across = spacing or (aspect_ratio_of(header), 1.0)
    display = view.group("FrameVOILUTSequence")
    width = display.number("WindowWidth")
    # Slices that were reconstructed from a rotation may come in an angiography class too. They have
    # a position, and a rescale that their window does refer to.
    is_slice = bool(position) and placed_by != LOOP and "ModalityLUTSequence" not in header
    as_stored = classes.displays_stored_values(sop_class) and not is_slice
    return Frame(
        place,
        extents,
        _rescale(view, format, as_stored) if format.grey else Rescale(),
        _units(view, modality),
        contrast_of(view),
        position if len(position) == 3 else (),
        orientation if len(orientation) == 6 else (),
        spacing,
        abs(measures.number("SpacingBetweenSlices") or measures.number("SliceThickness")),
        moment_of(view, modality, index.time),
        (display.number("WindowCenter"), width) if width > 0 else None,
        variant_of(view) if modality == "MR" else "",
        index.slice,
        placed_by,
        technique_of(view, modality),
        _voi_window(display),
        "VOILUTSequence" in display,
        shutter_of(view, (format.rows, format.columns), down / across),
        (down, across),
    )


def _voi_window(display: Header) -> VoiWindow | None:
    """The first of its windows, which viewers open with."""
    centers, width = display.numbers("WindowCenter"), display.number("WindowWidth")
    if not centers or width <= 0:
        return None
    function, guess = display.text("VOILUTFunction").upper() or LINEAR, ""
    if function not in (LINEAR, LINEAR_EXACT, SIGMOID):
        function = LINEAR
        guess = "its VOI LUT Function is unknown, and taken as LINEAR; or give --window LOW..HIGH"
    if function == LINEAR and width < 1:  # which only the exact function allows
        function = LINEAR_EXACT
    return VoiWindow(centers[0], width, function, guess)


def _placement(index: FrameIndex, view: FrameView) -> tuple[Numbers, Numbers, str]:
    header, plane = view.header, view.group("PlanePositionSequence")
    several = plane is header and header.number("NumberOfFrames") > 1
    if several or index.placed_by in (DETECTOR, GATED):
        return index.position, index.orientation, index.placed_by
    orientation = view.group("PlaneOrientationSequence").numbers("ImageOrientationPatient")
    return plane.numbers("ImagePositionPatient"), orientation, ""


def _rescale(view: FrameView, format: PixelFormat, as_stored: bool) -> Rescale:
    ends = [
        tables.as_stored(found[0], format.signed) if format.allocated <= 16 else int(found[0])
        for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")
        if (found := view.header.numbers(keyword, needed=True))
    ]
    padding = (min(ends), max(ends)) if ends and view.header.raw("PixelPaddingValue") else None
    if as_stored:
        return Rescale(padding=padding)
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
