"""Warnings about a run's options that need no pixel to be read."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from medhisteq.batch.outcome import Report
from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.settings import Settings
from medhisteq.formats.registry import FORMATS
from medhisteq.inputs.discovery import numbered_pictures
from medhisteq.inputs.label_names import unmatched_patterns

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def option_warnings(
    settings: Settings, jobs: list[Job], copies: list[Job]
) -> Iterator[MedHistEqWarning]:
    """About options that will not do what the user probably wants."""
    if settings.keep_levels and not (settings.save_lut or settings.display_only):
        yield MedHistEqWarning(
            "keep-levels-without-lut",
            "--keep-levels alone cannot be undone: restore needs the file from --save-lut",
        )
    if settings.copy_other_files and settings.include and jobs and not copies:
        yield MedHistEqWarning(
            "nothing-to-copy",
            "--copy-other-files copies nothing, as --include names no such file; "
            "add a pattern for them, such as --include '*.json'",
        )
    yield from unmatched_patterns([volume for job in jobs for volume in job.volumes], settings)
    if settings.asks_for_volume:
        for first, *others in numbered_pictures(job.volumes[0].scan for job in jobs)[:1]:
            yield MedHistEqWarning(
                "slices-not-stacked",
                f"--scope volume does not stack numbered pictures, such as {first.files[0].name} "
                f"and {len(others):,} more: each is equalized alone. For one curve over a volume's "
                "slices, run fit on their folder and give its file to --lut",
            )
    if settings.keep_uids and _series_written(jobs):
        yield MedHistEqWarning(
            "uids-kept",
            "--keep-uids: an archive that holds the original will keep it and drop this output, "
            "or else overwrite it; leave the option out for a PACS",
        )


def series_warnings(
    jobs: list[Job], settings: Settings, report: Report
) -> Iterator[MedHistEqWarning]:
    """About series that a PACS would list alike. `report` tells which ones were written."""
    same_number = isinstance(settings.series_number, int)
    if not same_number and settings.series_description is None:
        return
    left_out = {source for one in (*report.skipped, *report.failed) for source in one.sources}
    scans = _series_written(
        [job for job in jobs if any(left_out.isdisjoint(one.sources) for one in job.volumes)]
    )
    studies = Counter(scan.first.subject for scan in scans if scan.planes)
    if (most := max(studies.values(), default=0)) > 1:
        if same_number:
            yield MedHistEqWarning(
                "same-series-number",
                f"{most} series of one study all get the number {settings.series_number}; "
                f"--series-number +{settings.series_number} adds it to each one's own",
            )
        if settings.series_description is not None:
            yield MedHistEqWarning(
                "same-series-description",
                f"{most} series of one study all get the same --series-description; "
                "to tell them apart by it, run each series alone",
            )


def _series_written(jobs: list[Job]) -> list["DicomScan"]:
    """The first volume of each series that is written as DICOM."""
    volumes = (job.volumes[0] for job in jobs)
    return [s for v in volumes if (s := as_series(v.scan)) and FORMATS[v.format].is_series]
