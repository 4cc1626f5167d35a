"""Identify the image in each source file, so that a later run can recognize it."""

from pathlib import Path
from typing import TYPE_CHECKING

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.hashes import checksum, short_hash
from medhisteq.batch.planning.plan import Job

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def instances_of(job: Job) -> dict[str, str]:
    """A hash of the image in each source file: of its UIDs if it has them, else of its content."""
    hashes = {}
    for volume in job.volumes:
        known = _dicom_hashes(series) if (series := as_series(volume.scan)) else {}
        for name, path in zip(volume.sources, volume.scan.files, strict=True):
            hashes[name] = known[path] if path in known else _content_hash(path)
    return hashes


def _dicom_hashes(scan: "DicomScan") -> dict[Path, str]:
    """The stand-in for a missing series UID is hashed without its folder, which may move."""
    hashes = {
        i.origin.path: short_hash(
            i.subject, i.series.split("|")[-2:], i.sop_uid, i.frames[0].position
        )[:12]
        for i in scan.instances
        if i.sop_uid
    }
    hashes |= {copy: hashes[own] for copy, own in scan.copies.items() if own in hashes}
    return hashes | dict.fromkeys(scan.damaged, "")


def _content_hash(path: Path) -> str:
    try:
        return short_hash(path.stat().st_size, checksum(path))[:12] if path.is_file() else ""
    except OSError:
        return ""
