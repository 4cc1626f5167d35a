"""Recognize the localizers and screenshots that come with a study's scans."""

from typing import TYPE_CHECKING, cast

from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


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
    # Radiographs and stacks of slices, too, are often stored as secondary captures.
    is_scan = first.modality in PROJECTION_MODALITIES or len(dicom.instances) > 1
    return "screenshot" if first.role == "capture" and not (is_scan and first.format.grey) else ""
