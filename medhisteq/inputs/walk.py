"""List the files below a source."""

import errno
import os
import stat
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.formats.atomic import PARTIAL
from medhisteq.formats.base import named_error

MANIFEST = "medhisteq-manifest.jsonl"
WORK_FOLDER = "medhisteq-work"
LOCK = "lock"  # in the work folder

Identity = tuple[int, int] | str  # a file, whatever its name: its device and inode, or real path
Identities = set[Identity]


class Stamp(NamedTuple):
    """Changes when a file does."""

    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp | None":
        try:
            status = path.stat()
        except OSError:
            return None
        return cls(status.st_size, status.st_mtime_ns)


@dataclass
class Listing:
    files: dict[Path, Stamp] = field(default_factory=dict)
    refused: dict[Path, InputError] = field(default_factory=dict)
    _folders: Identities = field(default_factory=set)

    def add(self, source: Path, excluded: Iterable[Path] = ()) -> None:
        """Add a file or a tree. Links are followed, but no folder is entered twice."""
        try:
            source.stat()
        except OSError as error:
            raise named_error(source, f"{error.strerror}; check the path") from error
        left_out = {identity(path) for path in excluded}
        waiting, links = deque([source]), deque[Path]()
        # Links come last, so that a folder goes by its own name.
        while waiting or links:
            path = (waiting or links).popleft()
            try:
                status = path.stat()
                own = _identity(path, status)
                if own in left_out:
                    continue
                if stat.S_ISREG(status.st_mode):
                    self.files[path] = Stamp(status.st_size, status.st_mtime_ns)
                elif not stat.S_ISDIR(status.st_mode):
                    raise NotAScanError("not a regular file")
                elif own in self._folders:
                    raise NotAScanError("a link to a folder that is read under its own name")
                else:
                    self._folders.add(own)
                    for entry in self._entries(path, is_source=path == source):
                        (links if entry.is_symlink() else waiting).append(path / entry.name)
            except NotAScanError as error:
                self.refused[path] = error
            except OSError as error:
                looped = error.errno == errno.ELOOP
                self.refused[path] = (NotAScanError if looped else InputError)(
                    f"cannot be read: {error.strerror}"
                )

    def _entries(self, folder: Path, is_source: bool) -> list[os.DirEntry[str]]:
        with os.scandir(folder) as found:
            entries = sorted(found, key=lambda entry: entry.name)
        if not is_source and any(entry.name == MANIFEST for entry in entries):
            raise NotAScanError("the output of an earlier run; name it as the source to process it")
        for entry in entries:
            if entry.name.startswith("."):
                self.refused[folder / entry.name] = NotAScanError("hidden")
        return [e for e in entries if not (e.name.startswith(".") or _is_ours(folder, e.name))]


def _is_ours(folder: Path, name: str) -> bool:
    if name.startswith(WORK_FOLDER):
        return (folder / name / LOCK).exists()
    return name.startswith((MANIFEST, PARTIAL))


def identity(path: Path) -> Identity | None:
    try:
        return _identity(path, path.stat())
    except OSError:
        return None


def _identity(path: Path, status: os.stat_result) -> Identity:
    """Some network drives give every file inode 0."""
    if status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
