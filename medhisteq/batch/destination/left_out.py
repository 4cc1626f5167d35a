"""Earlier outputs whose sources still exist, but were not chosen for this run. They all stay."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from medhisteq.batch.destination.record import Record
from medhisteq.batch.planning.dependencies import Snapshot
from medhisteq.batch.planning.instances import instances_of
from medhisteq.batch.planning.plan import Job
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError, MedHistEqWarning, NotAScanError
from medhisteq.core.settings import Settings
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS, FileScan, format_by_ending
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import Discovery, SourceVolume, discover_files


@dataclass(frozen=True)
class LeftOut:
    route: Route
    by_pattern: Collection[Path]
    copying: bool  # Without --copy-other-files, all that an earlier run copied is left out.

    def volumes(self, chosen: Discovery) -> list[SourceVolume]:
        """The unreadable scans, and what the patterns leave out, unless they split its series."""
        others = discover_files(self.by_pattern)
        scans: list[Scan] = [
            scan
            for key, family in others.families.items()
            for scan in family
            if key not in chosen.families or len(scan.files) == 1
        ]
        scans += (
            FileScan(format, (path,))
            for path, error in (chosen.refused | others.refused).items()
            if (format := format_by_ending(path)) and not FORMATS[format].is_series
            if not isinstance(error, NotAScanError)
        )
        return [
            SourceVolume(scan, tuple(map(self.route.relative, scan.files)), named_alone=False)
            for scan in scans
        ]

    def stale_label_warnings(
        self,
        jobs: list[Job],
        passed_over: Callable[[], list[SourceVolume]],
        records: Mapping[str, Record],
        options: Settings,
    ) -> Iterator[MedHistEqWarning]:
        """About the label maps that were left out, though the images they follow have changed."""
        own = (records[key] for key in self.records(records))
        recorded = {r.outcomes[0].sources: r for r in own if r.has_label_map and r.inputs.contents}
        images = [v for job in jobs for v in job.volumes if options.resizes or v.loses_position]
        if not (recorded and images):
            return
        from medhisteq.inputs.label_images import images_by_label_map

        others, stale = passed_over(), []
        labels = {volume.sources: volume for volume in others if volume.sources in recorded}
        pairs = images_by_label_map([*labels.values()], [*images, *others], options)
        for sources, found in pairs.items():
            files = (path for volume in (labels[sources], *found) for path in volume.scan.files)
            if Snapshot.of(files).contents != recorded[sources].inputs.contents:
                stale.append(sources[0])
        if stale:
            yield MedHistEqWarning(
                "labels-left-behind",
                f"{len(stale):,} label maps, such as {stale[0]}, were left out of this run, and "
                "may no longer line up with their images; run again with them included",
            )

    def records(self, records: Mapping[str, Record]) -> set[str]:
        return {key for key, record in records.items() if self._sources_of(record)}

    def names(self, records: Mapping[str, Record]) -> set[str]:
        """The output names that these scans have, which no other may be given."""
        own = (records[key] for key in self.records(records))
        return {name for record in own for name in (*record.files, *record.names.values())}

    def check_whole(
        self, job: Job, record: Record, unreadable: Collection[Path], overwrite: bool
    ) -> None:
        """Refuse to do a series again without images that may still exist elsewhere.

        An image counts as deleted only if it is absent from a folder that still holds others of its
        series. A disk that is offline leaves a broken link, an empty folder or none.
        """
        if names := self._sources_of(record):
            raise InputError(
                f"this run leaves out {len(names):,} of the files that its outputs were made from, "
                f"such as {names[0]}, so they stay as they are; take the whole series, or choose "
                "another destination"
            )
        present, root = instances_of(job) if job.is_dicom else record.instances, self.route.root
        images = set(present.values()) - {""}
        is_same_folder = record.source == self.route.source_hash
        folders = {PurePosixPath(name).parent for name in present if is_same_folder}
        missing = [
            name
            for name, image in record.instances.items()
            if image not in images and not (name in present and "" in (image, present[name]))
            if PurePosixPath(name).parent not in folders or os.path.lexists(root / name)
        ]
        paths = sorted({p for name in missing for p in (root / name, *(root / name).parents)})
        blocker = next((path for path in paths if path in unreadable or _is_empty(path)), None)
        if blocker or (missing and not overwrite):
            remedy = f"bring back {blocker}, or delete it and " if blocker else ""
            raise InputError(
                f"{len(missing):,} of its images are out of reach or were replaced by others, such "
                f"as {missing[0]}, so its outputs stay as they are; {remedy}add --overwrite to go "
                "on without them"
            )

    def _sources_of(self, record: Record) -> list[str]:
        """Those of a record's source files that this run passes over."""
        is_dropped_copy = record.outcomes[0].copied and not self.copying
        if not (is_dropped_copy or self.by_pattern or len(self.route.sources) > 1):
            return []
        return [
            name
            for name in record.instances
            if (path := self.route.root / name) in self.by_pattern
            or (
                (is_dropped_copy or self.route.sources.isdisjoint((path, *path.parents)))
                and source_path(path).exists()
            )
        ]


def _is_empty(path: Path) -> bool:
    """As a mount point is while its disk is offline. File managers leave their own files there."""
    if not (os.access(path, os.R_OK) and path.is_dir()):
        return False
    names = (entry.name.lower() for entry in path.iterdir())
    return all(name.startswith(".") or name in ("thumbs.db", "desktop.ini") for name in names)
