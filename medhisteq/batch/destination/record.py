"""What a destination knows of one job: which scan it was, and which files it wrote."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from medhisteq.batch.outcome import Outcome
from medhisteq.batch.planning.hashes import checksum
from medhisteq.inputs.walk import Stamp


class WrittenFile(NamedTuple):
    stamp: Stamp
    settings: str  # a hash of those that made it
    checksum: int | None  # release 0.1.0 kept none

    def is_at(self, path: Path) -> bool:
        """Whether `path` holds this content, even after a copy that changed its time."""
        stamp = Stamp.of(path)
        if stamp is None or stamp.size != self.stamp.size or not path.is_file():
            return False
        return stamp == self.stamp if self.checksum is None else checksum(path) == self.checksum


@dataclass
class Record:
    source: str  # a hash of the source folder, since several may share a destination
    fingerprint: str  # of everything that its outputs depend on
    outcomes: list[Outcome]
    files: dict[str, WrittenFile] = field(default_factory=dict)
    # The source files that `files` were made from, each with a hash of its image, or "" if unknown.
    instances: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)  # given on conversion, by their `name_keys`

    @property
    def identifies_scan(self) -> bool:
        """Release 0.1.0 recorded only the names of the sources."""
        return any(self.instances.values())
