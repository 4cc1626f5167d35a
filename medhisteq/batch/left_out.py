"""Earlier outputs whose sources still exist, but were not chosen for this run. They all stay."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from medhisteq.batch.destination.record import Record
from medhisteq.batch.route import Route
from medhisteq.core.errors import InputError
from medhisteq.inputs.archives import source_path


@dataclass(frozen=True)
class LeftOut:
    route: Route
    by_pattern: Collection[Path]
    copying: bool  # else all that an earlier run copied is left out

    def sources_of(self, record: Record) -> list[str]:
        """Those of a record's source files that this run passes over."""
        if not self.copying and record.outcomes[0].copied:
            return [
                name for name in record.instances if source_path(self.route.root / name).exists()
            ]
        if not self.by_pattern and len(self.route.sources) == 1:
            return []
        return [name for name in record.instances if self._holds(self.route.root / name)]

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

    def _holds(self, path: Path) -> bool:
        if path in self.by_pattern:
            return True
        return self.route.sources.isdisjoint((path, *path.parents)) and source_path(path).exists()
