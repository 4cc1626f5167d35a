"""Earlier outputs whose sources still exist, but were not chosen for this run. They all stay."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from medhisteq.batch.destination.record import Record
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import Discovery, SourceVolume, discover_files


@dataclass(frozen=True)
class LeftOut:
    route: Route
    by_pattern: Collection[Path]
    copying: bool  # Without --copy-other-files, all that an earlier run copied is left out.

    def sources_of(self, record: Record) -> list[str]:
        """Those of a record's source files that this run passes over."""
        if not self.copying and record.outcomes[0].copied:
            return [
                name for name in record.instances if source_path(self.route.root / name).exists()
            ]
        return [name for name in record.instances if self.holds(name)]

    def volumes(self, chosen: Discovery) -> list[SourceVolume]:
        """What the patterns leave out, but for the rest of a series that they split."""
        return [
            SourceVolume(scan, tuple(map(self.route.relative, scan.files)), named_alone=False)
            for key, family in discover_files(self.by_pattern).families.items()
            for scan in family
            if key not in chosen.families or len(scan.files) == 1
        ]

    def records(self, records: Mapping[str, Record]) -> set[str]:
        return {key for key, record in records.items() if self.sources_of(record)}

    def names(self, records: Mapping[str, Record]) -> set[str]:
        """The output names that these scans have, which no other may be given."""
        own = (records[key] for key in self.records(records))
        return {name for record in own for name in (*record.files, *record.names.values())}

    def check_whole(self, record: Record | None) -> None:
        """Doing a part of a series again would remove the outputs of the rest."""
        if record and record.files and (names := self.sources_of(record)):
            raise InputError(
                f"this run leaves out {len(names):,} of the files that its outputs were made from, "
                f"such as {names[0]}, so they stay as they are; take the whole series, or choose "
                "another destination"
            )

    def holds(self, name: str) -> bool:
        """Whether this run passes over the source file of this name."""
        if not self.by_pattern and len(self.route.sources) == 1:
            return False
        path = self.route.root / name
        if path in self.by_pattern:
            return True
        return self.route.sources.isdisjoint((path, *path.parents)) and source_path(path).exists()
