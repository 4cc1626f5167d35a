"""Bring the records of releases 0.1.0 and 0.2.0 into today's form, as a manifest is loaded.

Those releases knew a job's files by size and time. A record that still fits its job in that way
gets today's hashes, once. Any other keeps its old fingerprint, so its job is done again.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from medhisteq.batch.destination.record import Record
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.planning.dependencies import Snapshot
from medhisteq.batch.planning.hashes import checksum, short_hash
from medhisteq.batch.planning.instances import instances_of, voxel_grid
from medhisteq.batch.planning.plan import Job, PlannedVolume
from medhisteq.core.errors import InputError
from medhisteq.formats import registry
from medhisteq.inputs.walk import Stamp

_FIRST, _SECOND = "0.1.0", "0.2.0"
_WITHOUT_IMAGE = "may not line up with its image"  # also said if it was unreadable for a moment


def complete(record: Record) -> None:
    """Fill in what a line without a `release` leaves unsaid."""
    record.release = _SECOND
    if record.files and not record.instances:
        record.release = _FIRST
        record.instances = {name: "" for outcome in record.outcomes for name in outcome.sources}
        record.names = {o.sources[0]: o.outputs[0] for o in record.outcomes if len(o.outputs) == 1}


def identify_scans(records: dict[str, Record], jobs: list[Job], folder: Path) -> None:
    """Give old records what `match_records` goes by: their images' hashes, and a voxel grid."""
    unknown = {min(r.instances): r for r in records.values() if _lacks_hashes(r)}
    stamps = Counter(tuple(job.stamps.values()) for job in jobs if unknown)
    for job in jobs:
        own = records.get(job.key)
        for record in (unknown[name] for name in job.sources if name in unknown):
            # Sizes and times identify a series, or a file in its old place if no other has them.
            is_distinct = record is own and stamps[tuple(job.stamps.values())] == 1
            is_series = job.is_dicom and len(job.stamps) > 1
            fits = (is_distinct or is_series) and _release_of_fingerprint(job, record)
            if fits or _is_joined_slice(job, record):
                record.instances = {
                    n: h for n, h in instances_of(job).items() if n in record.instances
                }
        if own and not (own.inputs.contents or own.voxel_grid or job.is_dicom or job.is_copy):
            own.voxel_grid = _voxel_grid_in(folder / name for name in own.files)


def migrate(
    records: dict[str, Record], jobs: list[Job], folder: Path, job_settings: JobSettings
) -> None:
    """For records that are matched to their jobs."""
    old = [(j, r) for j in jobs if (r := records.get(j.key)) and not r.inputs.contents]
    fitting = [
        (job.following(record.has_label_map), record, release)
        for job, record in old
        if (release := _release_of_fingerprint(job, record))
        and record.instances == instances_of(job)
        and job_settings.finds_same_label_maps(job, record.outcomes)
    ]
    changed = {name for job, _ in old for name in job.sources}
    changed -= {name for job, _, _ in fitting for name in job.sources}
    for job, record, release in fitting:
        doubted = any(_WITHOUT_IMAGE in text for o in record.outcomes for text in o.warnings)
        if job.images and (doubted or job.images & changed):
            continue
        for name, file in record.files.items():
            if file.checksum is None and file.is_at(folder / name):
                record.files[name] = file._replace(checksum=checksum(folder / name))
        if not (job.is_dicom or job.is_copy):
            record.voxel_grid = _voxel_grid_in(job.stamps)
        record.release, record.fingerprint = release, job.fingerprint(_settings_of(record))
        record.inputs = Snapshot.of(job.dependencies)


def _lacks_hashes(record: Record) -> bool:
    return bool(record.files and record.instances) and not any(record.instances.values())


def _is_joined_slice(job: Job, record: Record) -> bool:
    """The first release made a job of each slice that has a series UID of its own."""
    scan: Any = job.volumes[0].scan
    return job.is_dicom and len(record.instances) == 1 and not scan.error and scan.joins_series


def _settings_of(record: Record) -> str:
    return next((file.settings for file in record.files.values()), "")


def _release_of_fingerprint(job: Job, record: Record) -> str:
    """The release that would give the job this record's fingerprint, if any."""
    names = [(volume.sources, volume.outputs) for volume in job.volumes]
    parts: list[object] = [_settings_of(record), names, list(job.stamps.values())]
    if set(job.named_as_labels) - {None}:
        parts.append(job.named_as_labels)
    if any(volume.duplicates for volume in job.volumes):  # which got no output
        return ""
    if record.fingerprint == short_hash(_FIRST, *parts):
        return _FIRST
    images = tuple(Stamp.of(p) for v in job.volumes for i in v.images for p in i.scan.files)
    with suppress(OSError, InputError):
        # More volumes are paired today, which matters only to a label map on other voxels.
        moves = record.has_label_map and not all(map(_lies_on_its_images, job.volumes))
        followed = [images] if moves else [images, ()]
        masks = [[list(map(checksum, m.files)) for m in v.masks or ()] for v in job.volumes]
        # The masks were hashed only if each scan had its own.
        for more in product(("", short_hash(masks)), followed):
            if record.fingerprint == short_hash(_SECOND, *parts, *filter(None, more)):
                return _SECOND
    return ""


def _lies_on_its_images(volume: PlannedVolume) -> bool:
    grids = (voxel_grid(each.scan.open().stack.layout) for each in (volume, *volume.images))
    own, *others = grids
    return all(own and other == own for other in others)


def _voxel_grid_in(paths: Iterable[Path]) -> list[float]:
    with suppress(InputError, OSError):
        for path in paths:
            if path.is_file() and registry.ending_of(path) and (scan := registry.identify(path)):
                return voxel_grid(scan.open().stack.layout)
    return []
