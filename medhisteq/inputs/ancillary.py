"""Recognize the localizers and screenshots that come with a study's scans."""

from typing import TYPE_CHECKING, cast

from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

# Pixels. A scanner saves its dose report at a slice's depth, and at about a slice's size.
_LARGEST_DEEP_SCREEN = 768 * 768


def ancillary_kind(scan: Scan) -> str:
    """Either "localizer" or "screenshot", or empty for a scan."""
    if not FORMATS[scan.format].is_series or (dicom := cast("DicomScan", scan)).error:
        return ""
    from medhisteq.formats.dicom.classes import PROJECTION_MODALITIES

    first = dicom.first
    if len(dicom.planes) < len(first.frames):  # its file is written whole or not at all
        return ""
    if first.role == "localizer":
        return "localizer"
    # Radiographs and digitized films, too, are often stored as secondary captures.
    format = first.format
    is_large_and_deep = format.rows * format.columns > _LARGEST_DEEP_SCREEN and format.stored > 8
    is_scan = first.modality in PROJECTION_MODALITIES or is_large_and_deep
    return "screenshot" if first.role == "capture" and not (is_scan and format.grey) else ""
