"""Carry across the files that hold no scan, such as JSON sidecars, each as a job of its own."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from medhisteq.batch.destination.matching import instances_of
from medhisteq.batch.destination.record import checksum
from medhisteq.batch.plan import OTHER, Job, PlannedVolume, short_hash
from medhisteq.batch.result import JobResult, VolumeResult
from medhisteq.batch.route import Route
from medhisteq.batch.unpacked_names import UnpackedNames
from medhisteq.core.errors import InputError
from medhisteq.formats.base import reading
from medhisteq.formats.registry import FileScan, ending_of
from medhisteq.formats.unpacking import copy_file
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.walk import Listing, Stamp

_MOST_PARSED = 64 << 20  # bytes of a dataset.json


def other_files(listing: Listing, found: Discovery) -> list[Path]:
    """Not DICOM without an image, such as a DICOMDIR or a structure set: it names the old UIDs."""
    return sorted(
        path
        for path, error in found.refused.items()
        if getattr(error, "unrecognized", False) and path in listing.files and not ending_of(path)
    )


def copy_jobs(route: Route, listing: Listing, paths: Sequence[Path]) -> list[Job]:
    unpacked, root = UnpackedNames(route, listing), route.source.resolve()

    def job(path: Path) -> Job:
        name, output = route.relative(path), unpacked.relative(path)
        volume = PlannedVolume(FileScan(OTHER, (path,)), (name,), False, OTHER, (output,))
        return Job(short_hash(root, OTHER, name), (volume,), {path: listing.files[path]})

    return list(map(job, paths))


def stage_copy(job: Job, stage: Path) -> JobResult:
    [volume], [(path, stamp)] = job.volumes, job.stamps.items()
    done = JobResult([result := VolumeResult()], instances=instances_of(job))
    with result.catching():
        with reading(path), path.open("rb"):  # tells a fault of the source from one of the copy
            pass
        copy_file(path, copy := Path(tempfile.mkdtemp(dir=stage), "copy"))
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
