"""Identify the image in each source file, so that a later run can recognize it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from medhisteq.batch.planning.dependencies import content_hash
from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.plan import Job
from medhisteq.core.volume.layout import Layout

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def instances_of(job: Job, content: Callable[[Path], str] = content_hash) -> dict[str, str]:
    """A hash of the image in each source file: of its UIDs if it has them, else of its content.

    It is empty for a damaged file.
    """
    hashes = {}
    for volume in job.volumes:
        known = _dicom_hashes(series) if (series := as_series(volume.scan)) else {}
        for name, path in zip(volume.sources, volume.scan.files, strict=True):
            hashes[name] = known[path] if path in known else content(path)
    return hashes


def voxel_grid(layout: Layout) -> list[float]:
    """The shape and the affine, or nothing if the volume has no position in the patient."""
    if not (layout.geometry and layout.geometry.located):
        return []
    affine = layout.geometry.affine()[:3].round(4).ravel()
    return [*map(float, layout.shape), *affine.tolist()]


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
