"""Tell whether the files that a job depends on have changed.

Their content decides. Sizes and modification times cannot, since unzipping gives many files the
same ones. A file's inode and status-change time are set by the system alone, so while those stay
the same too, the file need not be read.
"""

import os
import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple, Self

from medhisteq.batch.planning.hashes import checksum, short_hash
from medhisteq.core.errors import InputError
from medhisteq.inputs.archives import ArchivePath
from medhisteq.inputs.walk import Stamp

_CLOCK_TICK = 10_000_000  # nanoseconds; the system gives all changes within a tick the same time


class Status(NamedTuple):
    """What the system says of a file."""

    stamp: Stamp
    inode: int
    changed: int  # the status-change time, in nanoseconds

    @classmethod
    def of(cls, path: Path) -> Self | None:
        try:
            own = path.stat()
        except OSError:
            return None
        return cls(Stamp(own.st_size, own.st_mtime_ns), own.st_ino, own.st_ctime_ns)

    @property
    def shows_changes(self) -> bool:
        """Windows and FAT, whose times are coarse, keep no status-change time."""
        return os.name != "nt" and bool(self.inode and self.changed % _CLOCK_TICK)


class Snapshot(NamedTuple):
    """Hashes of the files that a job has read."""

    contents: str = ""
    statuses: str = ""  # empty if they could stay the same while a file changes

    @classmethod
    def of(cls, paths: Iterable[Path]) -> Self:
        statuses = settled_statuses(paths)
        return cls.from_parts(list(map(content_hash, statuses)), statuses.values())

    @classmethod
    def from_parts(cls, contents: list[str], statuses: Collection[Status | None]) -> Self:
        """A file that could not be read may be readable next time, with the same status."""
        return cls(short_hash(contents), status_hash(statuses) if all(contents) else "")


def status_hash(statuses: Collection[Status | None]) -> str:
    known = [tuple(status) for status in statuses if status and status.shows_changes]
    return short_hash(known) if len(known) == len(statuses) else ""


def is_untouched(paths: Iterable[Path], statuses: str) -> bool:
    """Whether these files are sure to be what they were when their `status_hash` was taken."""
    return bool(statuses) and statuses == status_hash(list(map(Status.of, paths)))


def settled_statuses(paths: Iterable[Path]) -> dict[Path, Status | None]:
    """Waits for the tick of the last change to end, so that any further change will show."""
    statuses = {path: Status.of(path) for path in paths}
    now = time.time_ns()
    if any(status and 0 <= now - status.changed < _CLOCK_TICK for status in statuses.values()):
        time.sleep(_CLOCK_TICK / 1e9)
    return statuses


def content_hash(path: Path) -> str:
    """Empty if the file cannot be read. An archive states its members' checksums."""
    try:
        if not path.is_file():
            return ""
        crc = path.crc if isinstance(path, ArchivePath) else checksum(path)
        return short_hash(path.stat().st_size, crc)[:12]
    except (OSError, InputError):
        return ""
