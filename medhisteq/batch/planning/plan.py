"""Decide each volume's output names, and gather volumes into jobs."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path

from medhisteq.batch.planning.format_rules import as_series, check_against_sources
from medhisteq.batch.planning.hashes import checksum, short_hash
from medhisteq.batch.planning.names import EarlierNames, output_names
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.paths import resolved
from medhisteq.core.settings import Settings
from medhisteq.core.version import FIRST_RELEASE, HASHED_VERSION
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS
from medhisteq.inputs.ancillary import ancillary_kind
from medhisteq.inputs.discovery import Discovery, SourceVolume
from medhisteq.inputs.label_names import may_be_label_map, pattern_verdict
from medhisteq.inputs.mask_files import MaskFiles
from medhisteq.inputs.walk import Listing, Stamp

OTHER = "other"  # the format of a file that holds no scan, and is copied


@dataclass(frozen=True)
class PlannedVolume(SourceVolume):
    """One volume, and where it goes."""

    format: str
    outputs: tuple[str, ...]  # one for each source file, or the one main file
    name_keys: tuple[str, ...] = ()  # the manifest's key for each name that a conversion gave
    one_file: bool = False  # the destination is a file, not a folder
    images: tuple[SourceVolume, ...] = ()  # the images that it follows, if it is a label map
    ancillary: str = ""  # "localizer" or "screenshot", if it lies in a folder with scans


@dataclass(frozen=True)
class Job:
    """The volumes that are written together: one DICOM series, or one other file."""

    key: str  # stays the same from run to run
    volumes: tuple[PlannedVolume, ...]
    stamps: dict[Path, Stamp | None]
    named_as_labels: tuple[bool | None, ...] = ()  # what --labels and --images say of each volume
    masks: str = ""  # a hash of its volumes' own masks
    image_stamps: tuple[Stamp | None, ...] = ()  # of its volumes' `images`

    @property
    def weight(self) -> int:
        return sum(stamp.size for stamp in self.stamps.values() if stamp) + 1

    @property
    def is_dicom(self) -> bool:
        return as_series(self.volumes[0].scan) is not None

    @property
    def is_copy(self) -> bool:
        return self.volumes[0].format == OTHER

    def fingerprint(self, settings: str, version: str = HASHED_VERSION) -> str:
        """A hash of all that the outputs depend on. `settings` is a hash of the settings."""
        names = [(volume.sources, volume.outputs) for volume in self.volumes]
        named = [self.named_as_labels] if set(self.named_as_labels) - {None} else []
        masks = filter(None, [self.masks, self.image_stamps])
        return short_hash(version, settings, names, list(self.stamps.values()), *named, *masks)

    def first_release_fingerprint(self, settings: str) -> str:
        return replace(self, image_stamps=()).fingerprint(settings, FIRST_RELEASE)


@dataclass(frozen=True)
class Plan:
    folder: Path  # output names are relative to it
    jobs: list[Job]

    @property
    def volumes(self) -> list[PlannedVolume]:
        return [volume for job in self.jobs for volume in job.volumes]


def as_written(found: Discovery, route: Route, settings: Settings) -> Discovery:
    """Split the DICOM volumes whose new format holds only one regular grid in each file."""
    if not any(map(as_series, found.scans)):
        return found
    format = route.file_format(found.scans[0].format, settings.format) or settings.format
    if not format or FORMATS[format].is_series or not FORMATS[format].holds_position:
        return found
    from medhisteq.formats.dicom.volumes.regular_grids import on_regular_grids

    def parts(scan: Scan) -> Sequence[Scan]:
        return on_regular_grids(series) if (series := as_series(scan)) else [scan]

    families = {key: [p for s in own for p in parts(s)] for key, own in found.families.items()}
    return replace(found, families=families)


def make_plan(
    route: Route,
    listing: Listing,
    found: Discovery,
    settings: Settings,
    earlier_names: EarlierNames,
    masks: MaskFiles,
    reserved: Collection[str] = (),
    passed_over: Callable[[], Sequence[SourceVolume]] = tuple,
) -> Plan:
    """Outputs keep their `earlier_names`, and no new name is one of `reserved`.

    A label map's image may be among the volumes that --include or --exclude has `passed_over`.
    """
    scans = found.scans
    format = route.file_format(scans[0].format, settings.format) if scans else None
    if format and len(scans) > 1 and not (FORMATS[format].is_series and route.source.is_file()):
        raise SettingsError(
            f"{route.source}: holds {len(scans)} volumes, which do not fit in one file; "
            f"give a folder as the destination, with --format {format}"
        )
    if scans:
        check_against_sources(settings, scans, format or settings.format)
    root, alone = resolved(route.source), route.source.is_file()
    families = {short_hash(root, key): family for key, family in found.families.items()}
    names = output_names(
        route,
        listing,
        families,
        None if format else settings.format,
        settings.resample,
        earlier_names,
        reserved,
    )

    has_scans = not alone and not all(map(ancillary_kind, scans))

    def volume(scan: Scan, own: dict[str, str]) -> PlannedVolume:
        sources = tuple(map(route.relative, scan.files))
        if format:
            return PlannedVolume(
                scan, sources, alone, format, (route.destination.name,), one_file=True
            )
        keys = tuple(own) if any(key != name for key, name in own.items()) else ()
        outputs = tuple(own.values())
        kind = ancillary_kind(scan) if has_scans else ""
        return PlannedVolume(
            scan, sources, alone, settings.format or scan.format, outputs, keys, ancillary=kind
        )

    every = [v for key, family in families.items() for v in map(volume, family, names[key])]
    waiting, content = iter(masks.assigned(every)), cache(_mask_checksum)

    def job(key: str, family: list[Scan]) -> Job:
        volumes = tuple(islice(waiting, len(family)))
        stamps = {p: listing.files.get(p) or Stamp.of(p) for scan in family for p in scan.files}
        named = tuple(pattern_verdict(v, settings) for v in volumes)
        own = [[list(map(content, mask.files)) for mask in v.masks or ()] for v in volumes]
        return Job(key, volumes, stamps, named, short_hash(own) if masks.paired else "")

    jobs = [job(key, family) for key, family in families.items()]
    jobs = _with_images(jobs, listing, settings, passed_over)
    return Plan(route.destination.parent if format else route.destination, jobs)


def _mask_checksum(mask: Path) -> int | None:
    """A mask is known by its content, since a new export changes the time of every mask."""
    with suppress(OSError, InputError):
        return checksum(mask)
    return None


def _loses_position(volume: PlannedVolume) -> bool:
    return FORMATS[volume.scan.format].holds_position and not FORMATS[volume.format].holds_position


def _with_images(
    jobs: list[Job],
    listing: Listing,
    settings: Settings,
    passed_over: Callable[[], Sequence[SourceVolume]],
) -> list[Job]:
    """Pair each possible label map with its images. Only its pixels will show whether it is one."""
    volumes = [volume for job in jobs for volume in job.volumes]
    candidates = [
        volume
        for volume in volumes
        if settings.resizes or _loses_position(volume)
        if may_be_label_map(volume, settings)
    ]
    if not candidates:
        return jobs
    from medhisteq.inputs.label_images import images_by_label_map

    found = images_by_label_map(candidates, [*volumes, *passed_over()], settings)

    def paired(job: Job) -> Job:
        volumes = tuple(replace(v, images=found.get(v.sources, ())) for v in job.volumes)
        files = (path for v in volumes for image in v.images for path in image.scan.files)
        stamps = tuple(listing.files.get(path) or Stamp.of(path) for path in files)
        return replace(job, volumes=volumes, image_stamps=stamps)

    return list(map(paired, jobs)) if found else jobs
