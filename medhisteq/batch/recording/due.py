"""Choose the jobs that are due: those that no earlier run has finished."""

from contextlib import suppress
from typing import NamedTuple

from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.destination.left_out import LeftOut
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.planning.plan import Job
from medhisteq.batch.planning.route import side_paths
from medhisteq.batch.recording.collector import Collected, Collector
from medhisteq.core.errors import InputError
from medhisteq.inputs.label_maps import is_label_map


class DueJob(NamedTuple):
    job: Job
    # Set if its outputs are finished, and it runs only for the LUT file, the index or the report.
    finished: list[Collected] | None = None


def due_jobs(
    jobs: list[Job],
    destination: Destination,
    job_settings: JobSettings,
    collector: Collector,
    left_out: LeftOut,
) -> list[DueJob]:
    """The outcomes of all other jobs go to `collector`."""
    due, settings = [], job_settings.settings
    for job in jobs:
        must_redo = _is_equalized_label_map(job, destination, job_settings)
        if not must_redo and (earlier := destination.finished(job)):
            finished = [collector.add(outcome) for outcome in earlier]
            if side_paths(settings) and not job.is_copy:
                due.append(DueJob(job, finished))
            continue
        try:
            left_out.check_whole(destination.manifest.records.get(job.key))
            destination.check_whole(job, left_out.route.root, collector.unreadable)
        except InputError as error:
            failed = [collector.add_failure(volume.sources, error) for volume in job.volumes]
            if not settings.dry_run:
                destination.record(job, failed, {}, {})
        else:
            due.append(DueJob(job))
    return due


def _is_equalized_label_map(job: Job, destination: Destination, job_settings: JobSettings) -> bool:
    """Release 0.1.0 equalized label maps."""
    if destination.is_from_first_release(job):
        with suppress(InputError):
            return is_label_map(job.volumes[0], job_settings.settings, job_settings.restoring)
    return False
