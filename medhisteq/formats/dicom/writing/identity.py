"""Give a derived file its own UIDs, and make it say where it came from."""

import hashlib
import uuid
from contextlib import suppress

from medhisteq.core.errors import InputError
from medhisteq.core.options.parsing import MOST_SERIES_NUMBER
from medhisteq.formats.dicom import classes
from medhisteq.formats.dicom.functional_groups import PER_FRAME, SHARED, is_enhanced
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.writing.character_sets import encodings_of, put_text
from medhisteq.formats.dicom.writing.value_attributes import tag_pattern
from medhisteq.formats.provenance import marked

_EQUALIZED, _RESTORED = b" (equalized)", b" (restored)"
_MOST_DESCRIPTION = 1020  # a Short Text, less the separator
_TYPES = ("ImageType", "FrameType")
_NO_LONGER_TRUE = (
    *("IconImageSequence", "DigitalSignaturesSequence", "MACParametersSequence"),
    *("LengthToEnd", "DataSetTrailingPadding"),
)
_ANY_CHANGED = tag_pattern(*_TYPES, *_NO_LONGER_TRUE)


def derived_uid(*parts: str | int | list[str] | list[tuple[str, str]]) -> str:
    """A UID under 2.25 that depends on `parts` alone.

    Their `repr` is hashed, so they are built-in types, whose `repr` no rename can change.
    """
    digest = hashlib.sha256(repr(parts).encode()).digest()
    return f"2.25.{uuid.UUID(bytes=digest[:16], version=5).int}"


def mark_derived(
    header: Header, sop_class: str, note: str, marks: list[str], restored: bool, cite: bool
) -> None:
    """Call this while the header still has the source's UIDs. `cite` adds a reference to it."""
    for _, item in header.walk(_ANY_CHANGED):
        item.drop(*_NO_LONGER_TRUE)
        for keyword in _TYPES:
            if keyword in item and item.text(keyword):
                _, separator, rest = item.text(keyword).partition("\\")
                item.put(keyword, f"DERIVED{separator}{rest}")
    if not header.text("ImageType"):
        header.put("ImageType", "DERIVED\\SECONDARY")
    earlier = header.raw("DerivationDescription").rstrip(b" \0")
    # If the marks of all its volumes do not fit, the file is restored by its pixels alone.
    own = full if len(full := marked(note, marks)) < _MOST_DESCRIPTION else note
    fits = earlier and len(earlier) + len(own) < _MOST_DESCRIPTION
    header.put("DerivationDescription", (earlier + b"; " if fits else b"") + own.encode())
    _add_suffix(header, _RESTORED if restored else _EQUALIZED)
    if cite and sop_class and header.text("SOPInstanceUID"):
        _cite_source(header, sop_class, note)
        if classes.lists_references(sop_class) or "ReferencedSeriesSequence" in header:
            _list_source(header, sop_class)


def name_series(header: Header, number: int | str | None, description: str | None) -> None:
    """Set the series' number and description. A `number` such as "+100" is added to its own."""
    if isinstance(number, str):
        number = int(number) + int(header.number("SeriesNumber"))
        if number > MOST_SERIES_NUMBER:
            raise InputError(f"its Series Number would pass {MOST_SERIES_NUMBER}; add less to it")
    if number is not None:
        header.put("SeriesNumber", number)
    if description is not None:
        put_text(header, "SeriesDescription", description)


def set_uids(header: Header, series: str, instance: str) -> None:
    header.update({"SeriesInstanceUID": series, "SOPInstanceUID": instance})
    for keyword in ("ConcatenationUID", "SOPInstanceUIDOfConcatenationSource"):
        if keyword in header:
            header.put(keyword, derived_uid(series, header.text(keyword)))


def _add_suffix(header: Header, suffix: bytes) -> None:
    """Every character set ends a value in ASCII mode, so ASCII can be appended as bytes."""
    text = header.raw("SeriesDescription").rstrip(b" \0").removesuffix(_EQUALIZED)
    room = 64 - len(suffix)
    if len(text) > room:
        from pydicom.charset import decode_bytes, encode_string

        with suppress(LookupError, ValueError):
            encodings = encodings_of(header)
            characters = decode_bytes(text, encodings, set())[:room]
            # The limit is in characters, but many programs count bytes.
            while len(text := encode_string(characters, encodings)) > room:
                characters = characters[:-1]
    header.put("SeriesDescription", (text + suffix).lstrip(b" "))


def _code(scheme: str, value: str, meaning: str) -> list[Header]:
    return [Header(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _list_source(header: Header, sop_class: str) -> None:
    """Add the source to the Referenced Series Sequence, under its own series."""
    uid, listed = header.text("SeriesInstanceUID"), header.items("ReferencedSeriesSequence")
    series = next((item for item in listed if item.text("SeriesInstanceUID") == uid), None)
    if series is None:
        header.append("ReferencedSeriesSequence", series := Header(SeriesInstanceUID=uid))
    source = Header(
        ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=header.text("SOPInstanceUID")
    )
    series.append("ReferencedInstanceSequence", source)


def _cite_source(header: Header, sop_class: str, note: str) -> None:
    reference = {
        "ReferencedSOPClassUID": sop_class,
        "ReferencedSOPInstanceUID": header.text("SOPInstanceUID"),
    }

    def source(**more: object) -> Header:
        purpose = _code("DCM", "121322", "Source image for image processing operation")
        return Header(**reference, PurposeOfReferenceCodeSequence=purpose, **more)

    def derivation(**more: object) -> Header:
        return Header(
            DerivationDescription=note,
            # The standard has no code for this, and "99" marks a scheme as private.
            DerivationCodeSequence=_code("99MEDHISTEQ", "LUT", "Pixel value mapping"),
            SourceImageSequence=[source(**more)],
        )

    if not is_enhanced(header):
        header.append("SourceImageSequence", source())
        return
    shared, own = header.items(SHARED), header.items(PER_FRAME)
    if not own or (shared and "DerivationImageSequence" in shared[0]):
        shared[0].append("DerivationImageSequence", derivation())
    else:
        for number, groups in enumerate(own, 1):
            groups.append("DerivationImageSequence", derivation(ReferencedFrameNumber=number))
    series = Header(
        SeriesInstanceUID=header.text("SeriesInstanceUID"),
        ReferencedSOPSequence=[Header(**reference)],
    )
    study = Header(
        StudyInstanceUID=header.text("StudyInstanceUID"), ReferencedSeriesSequence=[series]
    )
    header.append("SourceImageEvidenceSequence", study)
