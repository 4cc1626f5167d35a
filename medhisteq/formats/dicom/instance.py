"""The few facts about a file that grouping and reading need."""

import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

from medhisteq.core.errors import InputError, MedHistEqWarning, NotAScanError, UnsuitedImageError
from medhisteq.formats.base import reading
from medhisteq.formats.dicom import classes, tables
from medhisteq.formats.dicom.dictionary import uid_name
from medhisteq.formats.dicom.elements import Element
from medhisteq.formats.dicom.frame_facts import Frame, describe_frame
from medhisteq.formats.dicom.functional_groups import FrameView, frame_views
from medhisteq.formats.dicom.header import UNDEFINED_LENGTH, tag_of
from medhisteq.formats.dicom.parsing import DicomFile, Origin, Parsed
from medhisteq.formats.dicom.pixels.extents import frame_extents
from medhisteq.formats.dicom.pixels.pixel_format import PALETTE, PixelFormat
from medhisteq.formats.dicom.polarity import shown_polarity
from medhisteq.formats.dicom.volumes.contrast import Contrast, contrast_of
from medhisteq.formats.dicom.volumes.frame_vectors import frame_indices
from medhisteq.formats.provenance import Mark, marks_in, notes_in

# Images in these roles are each a volume of their own. A loose image has no series or position.
STANDS_ALONE = ("localizer", "capture", "radiograph", "loose")
STACKED = "stacked"  # the role of an image that `may_stack`, once positions show it to be a slice
_VIEW = ("ImageLaterality", "Laterality", "ViewPosition")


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
    subject: int  # a checksum of the patient and the study, as anonymizers may reuse other UIDs
    series_number: int | None
    number: int | None
    modality: str
    role: str  # one of STANDS_ALONE, STACKED, "mosaic", or "" for a plain slice
    shows_text: bool
    time_step: float
    frames: tuple[Frame, ...]
    image_type: bytes
    marks: tuple[Mark, ...] = ()  # of a reversible output: one for each volume in it
    duplicates: tuple["Instance", ...] = ()  # other files that hold the same image
    repairs: tuple[MedHistEqWarning, ...] = ()  # a warning for each header fault that was mended
    may_stack: bool = False  # its role lets it stand alone, but it could be a slice
    patient: str = ""  # the Patient ID
    view: tuple[str, ...] = ()  # a radiograph's side and view
    voi_lut_falls: bool = False  # so the format's polarity is the opposite of what the tags state


class Plane(NamedTuple):
    instance: Instance
    frame: Frame

    def with_duplicates(self) -> list["Plane"]:
        others = self.instance.duplicates
        return [self, *(Plane(other, other.frames[self.frame.place]) for other in others)]


class NoPixelsError(InputError):
    """The file is intact but has no pixels. That is an error only if a volume is missing them."""


class Damaged(NamedTuple):
    """A DICOM file that cannot be read, with the attributes that came before the damage."""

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
        if isinstance(error, NoPixelsError) and not _is_image_class(file):
            raise NotAScanError("a DICOM object without pixels, not a scan") from None
        contrast = contrast_of(FrameView(header, ())) if known else None
        return Damaged(origin, error, header.text("SeriesInstanceUID"), _role(file), contrast)


def sop_class(file: DicomFile) -> str:
    return file.header.text("SOPClassUID") or file.meta.text("MediaStorageSOPClassUID")


def _refuse_other_objects(file: DicomFile) -> None:
    header, own_class = file.header, sop_class(file)
    kind = classes.not_a_scan(own_class, header.text("Modality"))
    if not kind and file.pixels is None:
        name = uid_name(own_class)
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
        error = UnsuitedImageError if "Rows" in header else NotAScanError
        raise error(f"{kind}, not a scan")


def _ends_intact(file: DicomFile) -> bool:
    """A file cut between two attributes also ends cleanly, so it must have its UIDs too."""
    if not (elements := file.header.elements):
        return False
    last = elements[max(elements)]
    if isinstance(last, Element) and last.length != UNDEFINED_LENGTH:
        with file.origin.open() as stream:
            if stream.seek(0, 2) != last.offset + last.length:
                return False
    return max(elements) >= tag_of(
        "SeriesInstanceUID" if _is_image_class(file) else "SOPInstanceUID"
    )


def _is_image_class(file: DicomFile) -> bool:
    """A file that states no class may be an image, and counts as one."""
    return not (own_class := sop_class(file)) or "Image" in uid_name(own_class)


def _role(file: DicomFile) -> str:
    image_type, own_class = file.header.codes("ImageType"), sop_class(file)
    if "LOCALIZER" in image_type:
        return "localizer"
    if classes.is_secondary_capture(own_class):
        return "capture"
    if _is_radiograph(file):
        return "radiograph"
    return "mosaic" if "MOSAIC" in image_type or "VFRAME" in image_type else ""


def _is_radiograph(file: DicomFile) -> bool:
    modality = file.header.text("Modality")
    return classes.is_projection(sop_class(file)) or modality in classes.PROJECTION_MODALITIES


def _view(file: DicomFile) -> tuple[str, ...]:
    codes = (item.text("CodeValue") for item in file.header.optional_items("ViewCodeSequence"))
    return (*map(file.header.text, _VIEW), *codes)


def _may_be_slice(file: DicomFile, role: str) -> bool:
    """Tomosynthesis has the modality of a mammogram, and some writers give it that class too."""
    kinds = file.header.codes("ImageType")
    is_projection = classes.is_projection(sop_class(file)) and not any(
        kind.startswith(("TOMO", "VOLUME")) for kind in kinds
    )
    return role == "capture" or (role == "radiograph" and not is_projection)


def _instance(file: DicomFile, most_kept: float) -> Instance:
    header = file.header
    if file.pixels is None:
        if _ends_intact(file):
            raise NoPixelsError("it holds no Pixel Data; fetch or export it again with its pixels")
        raise EOFError("it has no Pixel Data")
    format = PixelFormat.of(header)
    count = int(header.number("NumberOfFrames", 1, needed=True)) or 1
    extents = frame_extents(file, format, count)
    modality = header.text("Modality").upper() or ("CT" if classes.is_ct(sop_class(file)) else "")
    views, indices = frame_views(header, count), frame_indices(header, count)
    stated_polarity = format.polarity
    if format.grey:
        format = replace(format, polarity=shown_polarity(stated_polarity, views))
    series_number, number = (
        int(found[0]) if (found := header.numbers(keyword)) else None
        for keyword in ("SeriesNumber", "InstanceNumber")
    )
    frames = tuple(
        describe_frame(i, extents[i], view, indices[i], format, modality, sop_class(file))
        for i, view in enumerate(views)
    )
    role, path = _role(file), file.origin.path
    if not role and not header.text("SeriesInstanceUID") and not frames[0].position:
        role = "loose"
    may_stack = count == 1 and bool(frames[0].position) and _may_be_slice(file, role)
    place = path.parent if may_stack or role not in STANDS_ALONE else path
    stand_in = f"{place}|{header.text('StudyInstanceUID')}|{series_number}"
    repetition = views[0].group("MRTimingAndRelatedParametersSequence").number("RepetitionTime")
    frame_time = header.number("FrameTime") if count > 1 else 0
    notes = notes_in(header.text("DerivationDescription"))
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
        zlib.crc32(b"|".join(map(header.raw, ("StudyInstanceUID", "PatientID", "PatientName")))),
        series_number,
        number,
        modality if modality.isalnum() and len(modality) <= 16 else "",
        role,
        header.text("BurnedInAnnotation") == "YES",
        (frame_time or repetition) / 1000,
        frames,
        header.raw("ImageType"),
        marks_in(notes[-1]) if notes else (),
        repairs=tuple(file.warnings),
        may_stack=may_stack,
        patient=header.text("PatientID"),
        view=_view(file) if _is_radiograph(file) else (),
        voi_lut_falls=format.polarity != stated_polarity,
    )
