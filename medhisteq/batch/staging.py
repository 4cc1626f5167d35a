"""A job's task for the pool: do the job, and take the checksums that its record needs."""

from pathlib import Path
from typing import NamedTuple

from medhisteq.batch.destination.matching import instances_of
from medhisteq.batch.destination.record import checksum
from medhisteq.batch.job import Result, run_job
from medhisteq.batch.job_settings import JobSettings
from medhisteq.batch.plan import Job
from medhisteq.batch.workers.task import Progress


class Staged(NamedTuple):
    results: list[Result]
    checksums: dict[str, int]
    instances: dict[str, str]


def stage_job(
    job: Job, job_settings: JobSettings, stage: Path | None, progress: Progress
) -> Staged:
    instances = instances_of(job) if stage else {}
    results = run_job(job, job_settings, stage, progress)
    checksums: dict[str, int] = {}
    for result in results:
        with result.catching():
            checksums |= {name: checksum(Path(path)) for name, path in result.staged.items()}
    return Staged(results, checksums, instances)
