"""List the files below a source."""

import errno
import os
import posixpath
import stat
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.core.paths import resolved
from medhisteq.formats.atomic import PARTIAL
from medhisteq.formats.base import named_error
from medhisteq.inputs.archives import ArchivePath, is_archive, source_path

MANIFEST = "medhisteq-manifest.jsonl"
WORK_FOLDER = "medhisteq-work"
LOCK = "lock"  # in the work folder
_EARLIER_OUTPUT = "the output of an earlier run; name it as the source to process it"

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
    archives: set[Path] = field(default_factory=set)
    grew: Callable[[int], None] = lambda files: None
    _folders: Identities = field(default_factory=set)

    def add(self, source: Path, excluded: Iterable[Path] = ()) -> None:
        """Add a file, a tree or an archive. Links are followed, but no folder is entered twice."""
        source, excluded = source_path(source), set(excluded)
        try:
            source.stat()
        except OSError as error:
            raise named_error(source, f"{error.strerror}; check the path") from error
        left_out = {identity(path) for path in excluded if not isinstance(path, ArchivePath)}
        waiting, links = deque([source]), deque[Path]()
        # Links come last, so that a folder goes by its own name.
        while waiting or links:
            path = (waiting or links).popleft()
            self.grew(len(self.files))
            try:
                status = path.stat()
                own = _identity(path, status)
                if own in left_out:
                    continue
                is_file = stat.S_ISREG(status.st_mode)
                if isinstance(path, ArchivePath) or (is_file and is_archive(path)):
                    self._add_archive(ArchivePath(path), excluded, is_source=path == source)
                elif is_file:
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
            except InputError as error:
                if path == source:
                    raise named_error(source, error) from error
                self.refused[ArchivePath(path)] = error
            except OSError as error:
                looped = error.errno == errno.ELOOP
                self.refused[path] = (NotAScanError if looped else InputError)(
                    f"cannot be read: {error.strerror}"
                )

    def _add_archive(self, top: ArchivePath, excluded: set[Path], is_source: bool) -> None:
        """By the rules for a folder."""
        self.archives.add(top.archive)
        members, modified = list(top.members()), top.stat().st_mtime_ns
        names = [name for name, _, _ in members]
        outputs = {name.rpartition("/")[0] for name in names if _last(name) == MANIFEST}
        if is_source and outputs:  # zipping a folder often puts that folder at the top
            outputs -= {
                "",
                posixpath.commonpath([n for n in names if not n.startswith(".")] or [""]),
            }
        if "" in outputs:
            raise NotAScanError(_EARLIER_OUTPUT)
        faults: dict[Path, InputError] = {}
        listed = len(self.files)
        for name, path, member in members:
            if skipped := _skipped_part(name, outputs):
                self.refused[top / skipped[0]] = NotAScanError(skipped[1])
            elif member.is_link:
                self.refused[path] = NotAScanError("a link in an archive")
            elif name.lower().endswith(".zip"):
                self.refused[path] = NotAScanError("an archive in an archive; unpack the outer one")
            elif not (path in excluded or _last(name).startswith((MANIFEST, PARTIAL))):
                try:
                    member.check_readable()
                    self.files[path] = Stamp(member.size, modified)
                except InputError as error:
                    faults[path] = error.with_traceback(None)
        if len(self.files) == listed and len(set(map(str, faults.values()))) == 1:
            raise faults.popitem()[1]  # once for the archive, not for each member
        self.refused |= faults

    def _entries(self, folder: Path, is_source: bool) -> list[os.DirEntry[str]]:
        with os.scandir(folder) as found:
            entries = sorted(found, key=lambda entry: entry.name)
        if not is_source and any(entry.name == MANIFEST for entry in entries):
            raise NotAScanError(_EARLIER_OUTPUT)
        for entry in entries:
            if entry.name.startswith("."):
                self.refused[folder / entry.name] = NotAScanError("hidden")
        return [
            e
            for e in self._distinct(folder, entries)
            if not (e.name.startswith(".") or _is_ours(folder, e.name))
        ]

    def _distinct(self, folder: Path, entries: list[os.DirEntry[str]]) -> list[os.DirEntry[str]]:
        """A share can hold `a` and `A`, which Windows takes for one file. Neither is sure then."""
        if os.name != "nt":
            return entries
        spellings = Counter(entry.name.lower() for entry in entries)
        for name in (entry.name for entry in entries if spellings[entry.name.lower()] > 1):
            self.refused[folder / name] = InputError(
                "another name in its folder differs only in case, which Windows cannot tell "
                "apart; rename one"
            )
        return [entry for entry in entries if spellings[entry.name.lower()] == 1]


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _skipped_part(name: str, outputs: set[str]) -> tuple[str, str] | None:
    """The start of a member's name that is not entered, and why."""
    start = ""
    for part in name.split("/"):
        start += part
        if part.startswith("."):
            return start, "hidden"
        if start in outputs:
            return start, _EARLIER_OUTPUT
        start += "/"
    return None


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
    file = path.archive if isinstance(path, ArchivePath) else path
    return os.path.normcase(resolved(file))
