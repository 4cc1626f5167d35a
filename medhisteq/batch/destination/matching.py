"""Tell which of a manifest's records is of the same scan as each of this run's jobs."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from medhisteq.batch.destination.record import Record
from medhisteq.batch.planning.dependencies import is_untouched
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.instances import instances_of, voxel_grid
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import InputError
from medhisteq.core.settings import Settings


def match_records(
    records: dict[str, Record], jobs: list[Job], source: str, settings: Settings
) -> None:
    """Change the keys of `records`, so that a job's key has the record of its scan, or none."""
    others = [j for j in jobs if j.key in records and not _is_same_scan(j, records[j.key])]
    corrected = _corrected_label_maps(others, records, jobs, settings)
    for job in (job for job in others if job.key not in corrected):
        record = records.pop(job.key)
        records[short_hash(job.key, record.instances)] = record
    # A job's key changes with the source folder, and when slices are joined into one series.
    unclaimed = defaultdict(list)
    for key in records.keys() - {job.key for job in jobs}:
        for name in records[key].instances:
            unclaimed[name].append(key)
    earlier_sources = set()
    for job in jobs if unclaimed else ():
        keys = sorted({key for name in job.sources for key in unclaimed.get(name, ())})
        images = {(name, own) for name, own in instances_of(job).items() if own} if keys else set()
        for key in keys:
            if key in records and not images.isdisjoint(records[key].instances.items()):
                earlier_sources.add(records[key].source)
                _merge(records, key, job.key)
    for key in {key for keys in unclaimed.values() for key in keys} & records.keys():
        if records[key].source in earlier_sources:
            records[key].source = source


def _merge(records: dict[str, Record], old: str, new: str) -> None:
    record = records.pop(old)
    if new in records and records[new].files:
        records[new].files |= record.files
        records[new].instances |= record.instances
        records[new].fingerprint = ""
    else:
        records[new] = record


def _is_same_scan(job: Job, record: Record) -> bool:
    """For a record of the job's own series UID, or of its own file name."""
    dependencies = job.following(record.has_label_map).dependencies
    if job.is_copy or not record.files or is_untouched(dependencies, record.inputs.statuses):
        return True
    own, recorded = (set(each.values()) - {""} for each in (instances_of(job), record.instances))
    if job.is_dicom:
        return not (own and recorded and own.isdisjoint(recorded))
    if own and own == recorded:
        return True
    with suppress(InputError, OSError):
        grid = voxel_grid(job.volumes[0].scan.open().stack.layout)
        if len(grid) == len(record.voxel_grid) > 0:
            return np.allclose(grid, record.voxel_grid, rtol=0, atol=1e-3)
    return False


def _corrected_label_maps(
    changed: list[Job], records: dict[str, Record], jobs: list[Job], settings: Settings
) -> set[str]:
    """The keys of the `changed` label maps that still belong to the same images."""
    labels = [job for job in changed if records[job.key].has_label_map]
    if not labels:
        return set()
    from medhisteq.inputs.label_images import images_by_label_map

    same = records.keys() - {job.key for job in changed}
    kept = {volume.sources for job in jobs if job.key in same for volume in job.volumes}
    volumes = [volume for job in jobs for volume in job.volumes if not job.is_copy]
    images = images_by_label_map([job.volumes[0] for job in labels], volumes, settings)
    return {
        job.key
        for job in labels
        if (own := images.get(job.volumes[0].sources)) and all(i.sources in kept for i in own)
    }
