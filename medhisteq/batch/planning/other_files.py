"""Plan the copying of files that hold no scan, such as JSON sidecars. Each is a job of its own."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.names import UnpackedNames
from medhisteq.batch.planning.plan import OTHER, Job, PlannedVolume
from medhisteq.batch.planning.route import Route, side_paths
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.paths import resolved
from medhisteq.core.settings import Settings
from medhisteq.formats.registry import FileScan, ending_of
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.protected import identities
from medhisteq.inputs.walk import Listing, identity

_MOST_PARSED = 64 << 20  # bytes of a dataset.json


def copy_jobs(route: Route, listing: Listing, found: Discovery, settings: Settings) -> list[Job]:
    """DICOM without an image, such as a structure set, is not copied: it refers to the old UIDs."""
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


def dataset_warnings(
    job: Job, volumes: Sequence[PlannedVolume], restoring: bool
) -> Iterator[MedHistEqWarning]:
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
        yield MedHistEqWarning(
            "dataset-names-ct",
            "it names a channel CT, so nnU-Net will normalize it as Hounsfield units, which the "
            "outputs no longer hold; in the copy, name it zscore or rescale_to_0_1",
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
        yield MedHistEqWarning(
            "dataset-file-ending",
            f"its file_ending is {stated}, but the outputs end in {min(changed)}; edit the copy",
        )
