"""Carry across the files that hold no scan, such as JSON sidecars, each as a job of its own."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from medhisteq.batch.collector import Collector
from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.destination.matching import instances_of
from medhisteq.batch.destination.placing import place_job
from medhisteq.batch.destination.record import checksum
from medhisteq.batch.destination.workspace import Workspace
from medhisteq.batch.dry_run import planned_outcomes
from medhisteq.batch.job_settings import JobSettings
from medhisteq.batch.outcome import DONE, Outcome
from medhisteq.batch.planning.plan import OTHER, Job, PlannedVolume, short_hash
from medhisteq.batch.planning.route import Route
from medhisteq.batch.planning.unpacked_names import UnpackedNames
from medhisteq.batch.result import JobResult, VolumeResult
from medhisteq.batch.side_files import side_paths
from medhisteq.core.errors import InputError
from medhisteq.core.paths import resolved
from medhisteq.core.settings import Settings
from medhisteq.formats.atomic import new_folder
from medhisteq.formats.base import reading
from medhisteq.formats.registry import FileScan, ending_of
from medhisteq.formats.unpacking import copy_file
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.protected import identities
from medhisteq.inputs.walk import Listing, Stamp, identity

_MOST_PARSED = 64 << 20  # bytes of a dataset.json


def copy_jobs(route: Route, listing: Listing, found: Discovery, settings: Settings) -> list[Job]:
    """Not for DICOM without an image, such as a DICOMDIR or a structure set: it names old UIDs."""
    if not settings.copy_other_files:
        return []
    unpacked, root = UnpackedNames(route, listing), resolved(route.source)
    written = identities(side_paths(settings))

    def job(path: Path) -> Job:
        name, output = route.relative(path), unpacked.relative(path)
        volume = PlannedVolume(FileScan(OTHER, (path,)), (name,), False, OTHER, (output,))
        return Job(short_hash(root, OTHER, name), (volume,), {path: listing.files[path]})

    unknown = [p for p, error in found.refused.items() if getattr(error, "unrecognized", False)]
    return [
        job(path)
        for path in sorted(unknown)
        if path in listing.files and not ending_of(path) and identity(path) not in written
    ]


def plan_copy(
    job: Job, warnings: tuple[str, ...], destination: Destination, job_settings: JobSettings
) -> Outcome:
    [planned] = planned_outcomes(job, destination, job_settings)
    return replace(planned, warnings=planned.warnings + warnings)


def place_copy(
    job: Job,
    warnings: tuple[str, ...],
    destination: Destination,
    space: Workspace,
    collector: Collector,
) -> JobResult:
    """Staged, guarded and recorded as any output is. It needs no worker."""
    done = _staged(job, space.stage)
    done.volumes[0].warnings += warnings
    [placed] = place_job(destination, job, done.volumes, space.interrupted)
    outcome = collector.add_new(replace(placed, copied=placed.outcome == DONE), done.volumes[0])
    destination.record(job, [outcome], done.checksums, done.instances)
    return done


def _staged(job: Job, stage: Path) -> JobResult:
    [volume], [(path, stamp)] = job.volumes, job.stamps.items()
    done = JobResult([result := VolumeResult()], instances=instances_of(job))
    with result.catching():
        with reading(path), path.open("rb"):  # tells a fault of the source from one of the copy
            pass
        copy_file(path, copy := new_folder(stage) / "copy")
        if Stamp.of(path) != stamp:
            raise InputError(f"{path}: changed while it was being read; run the command again")
        result.staged = {volume.outputs[0]: str(copy)}
        done.checksums = {volume.outputs[0]: checksum(copy)}
    return done


def outdated_entries(job: Job, volumes: Sequence[PlannedVolume], restoring: bool) -> Iterator[str]:
    """A warning for what an nnU-Net `dataset.json` says that does not hold for the outputs."""
    path = job.volumes[0].scan.files[0]
    if path.name != "dataset.json" or job.weight > _MOST_PARSED:
        return
    try:
        about = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return
    if not isinstance(about, dict):
        return
    channels = about.get("channel_names", about.get("modality"))
    names = channels.values() if isinstance(channels, dict) else ()
    if not restoring and any(str(name).casefold() == "ct" for name in names):
        yield (
            "it names a channel CT, so nnU-Net will normalize it as Hounsfield units, which the "
            "outputs no longer hold; in the copy, name it zscore or rescale_to_0_1"
        )
    stated, folder = about.get("file_ending"), PurePosixPath(job.volumes[0].outputs[0]).parent
    changed = {
        ending_of(Path(volume.outputs[0]))
        for volume in volumes
        if isinstance(stated, str)
        and volume.sources[0].endswith(stated)
        and not volume.outputs[0].endswith(stated)
        and folder in PurePosixPath(volume.outputs[0]).parents
    }
    if changed:
        yield f"its file_ending is {stated}, but the outputs end in {min(changed)}; edit the copy"
