"""Tell which of a manifest's records are of the same scan as this run's jobs."""

import os
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from medhisteq.batch.destination.record import Record
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.instances import instances_of
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Layout
from medhisteq.formats import registry


def was_swapped(job: Job, record: Record) -> bool:
    """Whether other images lie under the same names, sizes and times, as archives can give them."""
    if not record.identifies_scan:
        return False
    # Hashing costs a read, so only a file that is newly in place gets it. Windows cannot tell.
    if not job.is_dicom and sys.platform != "win32":
        written = min((file.stamp.modified for file in record.files.values()), default=0)
        with suppress(OSError):
            if all(path.stat().st_ctime_ns < written for path in job.stamps):
                return False
    return any(record.instances.get(name) != own for name, own in instances_of(job).items())


def match_records(
    records: dict[str, Record], jobs: list[Job], source: str, folder: Path, overwrite: bool
) -> None:
    """Change the keys of `records`, so that a job's key has the record of its scan, or none."""
    for job in jobs:
        record = records.get(job.key)
        if record and record.files and not _is_same_scan(job, record, folder):
            records[short_hash(job.key, record.instances)] = records.pop(job.key)
    keys = {job.key for job in jobs}
    by_source = defaultdict(list)
    for key, record in records.items():
        for name in record.instances if key not in keys else ():
            by_source[name].append(key)
    earlier_places = set()
    for job in jobs:
        if job.key in records and records[job.key].files:
            continue
        candidates = {
            key for volume in job.volumes for name in volume.sources for key in by_source[name]
        }
        for key in sorted(key for key in candidates if key in records):
            if _has_moved(job, records[key]) and (overwrite or not _is_excerpt(job, records[key])):
                earlier_places.add(records[key].source)
                records[job.key] = records.pop(key)
                break
    for record in records.values():
        if record.source in earlier_places:
            record.source = source
    for job in (job for job in jobs if job.is_dicom):
        names = {name for volume in job.volumes for name in volume.sources}
        for key in sorted({key for name in names for key in by_source[name]} & records.keys()):
            if _is_joined_slice(job, records[key], source):
                part = records.pop(key)
                whole = records.setdefault(job.key, part)
                whole.files |= part.files
                whole.instances |= part.instances


def _is_joined_slice(job: Job, record: Record, source: str) -> bool:
    """Slices with a series UID each are jobs of their own, until they are seen to be one stack."""
    scans: list[Any] = [volume.scan for volume in job.volumes]
    if record.source != source or len(record.instances) != 1:
        return False
    if not any(scan.joins_series for scan in scans):
        return False
    return not record.identifies_scan or record.instances.items() <= instances_of(job).items()


def _is_same_scan(job: Job, record: Record, folder: Path) -> bool:
    """For a record of the job's own series, or of its own file name."""
    if job.is_copy:
        return True
    if job.is_dicom:
        own = set(instances_of(job).values()) - {""}
        return not (own and record.identifies_scan) or not own.isdisjoint(record.instances.values())
    return (
        (_is_untouched(job, record) and not was_swapped(job, record))
        or (record.identifies_scan and instances_of(job) == record.instances)
        or _keeps_its_grid(job, record, folder)
    )


def _is_untouched(job: Job, record: Record) -> bool:
    settings = next(iter(record.files.values())).settings
    return record.fingerprint in (
        job.fingerprint(settings),
        job.first_release_fingerprint(settings),
    )


def _has_moved(job: Job, record: Record) -> bool:
    """Names, sizes and times can be equal in two data sets, so the images must be too."""
    if not record.identifies_scan:
        return job.is_dicom and len(job.stamps) > 1 and _is_untouched(job, record)
    return any(own and record.instances.get(name) == own for name, own in instances_of(job).items())


def _is_excerpt(job: Job, record: Record) -> bool:
    """Another folder with half of a series or less is rather a second export than a moved one."""
    recorded = set(record.instances.values()) - {""}
    shared = recorded.intersection(instances_of(job).values()) if job.is_dicom else recorded
    return 0 < 2 * len(shared) <= len(recorded)


def _keeps_its_grid(job: Job, record: Record, folder: Path) -> bool:
    """A file without UIDs that was edited is the same scan if its voxels lie where they did."""
    with suppress(InputError, OSError):
        layout = job.volumes[0].scan.open().stack.layout
        for path in (folder / name for name in record.files if registry.ending_of(Path(name))):
            output = registry.identify(path) if path.is_file() else None
            return output is not None and _same_grid(layout, output.open().stack.layout)
    return False


def _same_grid(first: Layout, second: Layout) -> bool:
    own, other = first.geometry, second.geometry
    if not (own and other and own.located and other.located) or first.shape != second.shape:
        return False
    return np.allclose(own.affine(), other.affine(), atol=1e-3)


def missing_sources(job: Job, record: Record, root: Path) -> list[str]:
    """The images that the recorded outputs were made from, and that may still exist elsewhere.

    A file counts as deleted only if it is absent from a folder that still holds others of its
    scan. A disk that is offline leaves a broken link, an empty folder or none.
    """
    if not job.is_dicom:
        return []
    present = instances_of(job)
    unclaimed, gone, folders = Counter(present.values()), [], set()
    for name, own in record.instances.items():
        if name in present and (present[name] == own or "" in (own, present[name])):
            unclaimed[present[name]] -= 1
            folders.add(PurePosixPath(name).parent)
        else:
            gone.append(name)
    if not record.identifies_scan and len(present) >= len(record.instances):
        return []  # renamed, as far as names alone can tell
    missing, hashes = [], set(present.values()) - {""}
    for name in gone:
        if record.instances[name] in hashes:  # it has another name now, or was a copy
            continue
        if unclaimed[record.instances[name]] > 0:  # renamed, as far as counting can tell
            unclaimed[record.instances[name]] -= 1
        elif PurePosixPath(name).parent not in folders or os.path.lexists(root / name):
            missing.append(name)
    return missing
