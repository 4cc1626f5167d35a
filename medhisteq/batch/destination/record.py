"""What a destination knows of one job: what it depended on, and which files it wrote."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from medhisteq.batch.outcome import Outcome
from medhisteq.batch.planning.dependencies import Snapshot
from medhisteq.batch.planning.hashes import checksum
from medhisteq.core.version import LAST_CORRECTION, VERSION
from medhisteq.inputs.walk import Stamp


class WrittenFile(NamedTuple):
    stamp: Stamp
    settings: str  # a hash of those that made it
    checksum: int | None  # the first release kept none

    def is_at(self, path: Path) -> bool:
        """Whether `path` holds this content, even after a copy that changed its time."""
        stamp = Stamp.of(path)
        if stamp is None or stamp.size != self.stamp.size or not path.is_file():
            return False
        return stamp == self.stamp if self.checksum is None else checksum(path) == self.checksum


@dataclass
class Record:
    source: str  # a hash of the source folder, since several may share a destination
    fingerprint: str  # of the settings, the names, and all else but the content of files
    outcomes: list[Outcome]
    files: dict[str, WrittenFile] = field(default_factory=dict)
    # The source files that `files` were made from, each with a hash of its image, or "" if unknown.
    instances: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)  # given on conversion, by their keys
    voxel_grid: list[float] = field(default_factory=list)  # of a source that has no UIDs
    release: str = VERSION  # the one that made `files`
    inputs: Snapshot = field(default_factory=Snapshot)  # empty until an old record is migrated
    output_statuses: str = ""

    @property
    def has_label_map(self) -> bool:
        return any(outcome.label_map for outcome in self.outcomes)

    @property
    def is_outdated(self) -> bool:
        """Whether results have been corrected since its release. A copy stays a copy."""
        own, last = ([*map(int, v.split(".")[:3])] for v in (self.release, LAST_CORRECTION))
        return own < last and not self.outcomes[0].copied
