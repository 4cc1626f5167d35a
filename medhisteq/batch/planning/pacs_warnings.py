"""Warn of outputs that an archive would drop, or list alike."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

from medhisteq.batch.outcome import Report
from medhisteq.batch.planning.plan import Job
from medhisteq.core.settings import Settings
from medhisteq.formats.registry import DICOM

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def _first_scans(jobs: list[Job]) -> list["DicomScan"]:
    volumes = (job.volumes[0] for job in jobs if job.is_dicom)
    return [cast("DicomScan", volume.scan) for volume in volumes if volume.format == DICOM]


def archive_warnings(jobs: list[Job], settings: Settings) -> Iterator[str]:
    if settings.keep_uids and _first_scans(jobs):
        yield (
            "--keep-uids: an archive that holds the original will keep it and drop this output, "
            "or else overwrite it; leave the option out for a PACS"
        )


def series_warnings(jobs: list[Job], settings: Settings, report: Report) -> Iterator[str]:
    """Only the end of a run tells which series were skipped."""
    same_number = isinstance(settings.series_number, int)
    if not same_number and settings.series_description is None:
        return
    left_out = {source for one in (*report.skipped, *report.failed) for source in one.sources}
    scans = _first_scans(
        [job for job in jobs if any(left_out.isdisjoint(one.sources) for one in job.volumes)]
    )
    studies = Counter(scan.first.subject for scan in scans if scan.planes)
    if (most := max(studies.values(), default=0)) > 1:
        if same_number:
            yield (
                f"{most} series of one study all get the number {settings.series_number}; "
                f"--series-number +{settings.series_number} adds it to each one's own"
            )
        if settings.series_description is not None:
            yield (
                f"{most} series of one study all get the same --series-description; "
                "to tell them apart by it, run each series alone"
            )
