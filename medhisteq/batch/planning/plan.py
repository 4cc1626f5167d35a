"""Decide each volume's output names, and gather volumes into jobs."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from medhisteq.batch.planning.format_rules import as_series, check_against_sources, has_new_slices
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.names import EarlierNames, named_copies, output_names
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import SettingsError
from medhisteq.core.paths import resolved
from medhisteq.core.settings import Settings
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS, ending_of
from medhisteq.inputs.ancillary import ancillary_kind
from medhisteq.inputs.discovery import Discovery, SourceVolume
from medhisteq.inputs.label_names import may_be_label_map, pattern_verdict
from medhisteq.inputs.mask_files import MaskFiles
from medhisteq.inputs.walk import Listing, Stamp

OTHER = "other"  # the format of a file that holds no scan, and is copied


class Duplicate(NamedTuple):
    """A file that repeats an image, where a conversion names each output after its source."""

    path: Path
    output: str
    original: str  # the output of the file that it repeats


@dataclass(frozen=True)
class PlannedVolume(SourceVolume):
    """One volume, and where it goes."""

    format: str
    outputs: tuple[str, ...]  # one for each source file, or the one main file
    names: tuple[tuple[str, str], ...] = ()  # each that a conversion gave, after its manifest key
    duplicates: tuple[Duplicate, ...] = ()
    one_file: bool = False  # the destination is a file, not a folder
    images: tuple[SourceVolume, ...] = ()  # the images that it follows, if it is a label map
    ancillary: str = ""  # "localizer" or "screenshot", if it lies in a folder with scans

    @property
    def loses_position(self) -> bool:
        return FORMATS[self.scan.format].holds_position and not FORMATS[self.format].holds_position

    def duplicate_files(self, written: Collection[str]) -> dict[str, tuple[Path, str]]:
        """The duplicates' output names, each with its source and the `written` file to copy."""
        files = {}
        for path, output, original in self.duplicates:
            # A multi-frame file's pictures lie in a folder, and a label map may change its ending.
            own, old = (name.removesuffix(ending_of(Path(name))) for name in (output, original))
            for name in [original] if original in written else written:
                if name.startswith(old + "/") or name == old + ending_of(Path(name)):
                    files[own + name.removeprefix(old)] = path, name
        return files


@dataclass(frozen=True)
class Job:
    """The volumes that are written together: one DICOM series, or one other file."""

    key: str  # stays the same from run to run
    volumes: tuple[PlannedVolume, ...]
    stamps: dict[Path, Stamp | None]
    named_as_labels: tuple[bool | None, ...] = ()  # what --labels and --images say of each volume

    @property
    def weight(self) -> int:
        return sum(stamp.size for stamp in self.stamps.values() if stamp) + 1

    @property
    def is_dicom(self) -> bool:
        return as_series(self.volumes[0].scan) is not None

    @property
    def is_copy(self) -> bool:
        return self.volumes[0].format == OTHER

    @property
    def sources(self) -> set[str]:
        return {name for volume in self.volumes for name in volume.sources}

    @property
    def images(self) -> set[str]:
        """The sources of the images that it follows, if it is a label map."""
        return {name for v in self.volumes for image in v.images for name in image.sources}

    @property
    def dependencies(self) -> list[Path]:
        """Every file that it reads: its own, its volumes' own masks, and their images."""
        masks = [mask for volume in self.volumes for mask in volume.masks or ()]
        images = [image.scan for volume in self.volumes for image in volume.images]
        others = (path for scan in (*masks, *images) for path in scan.files)
        return list(dict.fromkeys((*self.stamps, *others)))

    def following(self, is_label_map: bool) -> "Job":
        """Every possible label map is paired with images, but only a real one depends on them."""
        if is_label_map or not any(volume.images for volume in self.volumes):
            return self
        return replace(self, volumes=tuple(replace(volume, images=()) for volume in self.volumes))

    def fingerprint(self, settings: str) -> str:
        """A hash of all else that the outputs depend on. `settings` is a hash of the settings."""
        volumes = [
            (v.sources, v.outputs, v.names, v.ancillary, len(v.masks or ())) for v in self.volumes
        ]
        return short_hash(settings, volumes, self.named_as_labels, sorted(self.images))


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

    A label map's image may be among the volumes that are `passed_over`: left out, or unreadable.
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
        has_new_slices(settings),
        earlier_names,
        reserved,
    )

    has_scans = not alone and not all(map(ancillary_kind, scans))

    def volume(scan: Scan, own: dict[str, str]) -> PlannedVolume:
        sources = tuple(map(route.relative, scan.files))
        named_as_image = pattern_verdict(SourceVolume(scan, sources, alone), settings) is False
        if format:
            return PlannedVolume(
                scan, sources, alone, format, (route.destination.name,), one_file=True
            )
        given = tuple(own.items()) if any(key != name for key, name in own.items()) else ()
        outputs, duplicates = tuple(own.values()), _duplicates(scan, given, settings)
        return PlannedVolume(
            scan,
            sources,
            alone,
            settings.format or scan.format,
            outputs[: len(outputs) - len(duplicates)],
            given,
            duplicates,
            ancillary=ancillary_kind(scan) if has_scans and not named_as_image else "",
        )

    every = [v for key, family in families.items() for v in map(volume, family, names[key])]
    waiting = iter(masks.assigned(every))

    def job(key: str, family: list[Scan]) -> Job:
        volumes = tuple(islice(waiting, len(family)))
        stamps = {p: listing.files.get(p) or Stamp.of(p) for scan in family for p in scan.files}
        return Job(key, volumes, stamps, tuple(pattern_verdict(v, settings) for v in volumes))

    jobs = [job(key, family) for key, family in families.items()]
    jobs = _with_images(jobs, settings, passed_over)
    return Plan(route.destination.parent if format else route.destination, jobs)


def _duplicates(
    scan: Scan, names: Sequence[tuple[str, str]], settings: Settings
) -> tuple[Duplicate, ...]:
    """`names` are those of the scan's images, and then those of its duplicates."""
    series = as_series(scan)
    if not (
        series
        and names
        and (copies := named_copies(series, settings.format, has_new_slices(settings)))
    ):
        return ()
    outputs = dict(zip(series.files, (name for _, name in names), strict=False))
    return tuple(Duplicate(copy, outputs[copy], outputs[own]) for copy, own in copies.items())


def _with_images(
    jobs: list[Job], settings: Settings, passed_over: Callable[[], Sequence[SourceVolume]]
) -> list[Job]:
    """Pair each possible label map with its images. Only its pixels will show whether it is one."""
    volumes = [volume for job in jobs for volume in job.volumes]
    candidates = [
        volume
        for volume in volumes
        if settings.resizes or volume.loses_position
        if may_be_label_map(volume, settings)
    ]
    if not candidates:
        return jobs
    from medhisteq.inputs.label_images import images_by_label_map

    found = images_by_label_map(candidates, [*volumes, *passed_over()], settings)

    def paired(job: Job) -> Job:
        volumes = tuple(replace(v, images=found.get(v.sources, ())) for v in job.volumes)
        return replace(job, volumes=volumes)

    return list(map(paired, jobs)) if found else jobs
