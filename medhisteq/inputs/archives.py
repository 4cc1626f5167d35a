"""Paths that lead into a zip archive, so that it is read like the folder it would unpack to."""

import errno
import os
import posixpath
import stat
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from medhisteq.core.errors import InputError
from medhisteq.formats.unpacking import open_packed, version_of

if TYPE_CHECKING:
    from medhisteq.inputs.zip_members import Member

    _SystemPath = Path
else:
    _SystemPath = type(Path())  # Python 3.11 cannot subclass Path itself

_DICOMDIR_CLASS = b"1.2.840.10008.1.3.10"


class _Index(NamedTuple):
    members: "dict[str, Member]"
    folders: set[str]


class ArchivePath(_SystemPath):
    """An archive, or a folder or a member in it. It can only be read, and never leads outside.

    Readers use its methods, since the system does not know the name. Its identity and its times
    are the archive's, so that whatever guards a source file guards the archive.
    """

    _member: "Member | None" = None  # goes along to a worker, which then needs no index

    def __reduce__(self) -> tuple[Any, ...]:
        return _member_path, (str(self), self._member)

    def members(self) -> "Iterator[tuple[str, ArchivePath, Member]]":
        """All that is in or below this path, with its name from here. Raises for a bad archive."""
        archive, inner = self._split()
        for name, member in _index(archive).members.items():
            if not inner or name == inner or name.startswith(inner + "/"):
                path = _member_path(f"{archive}{os.sep}{name}", member)
                yield name[len(inner) :].lstrip("/"), path, member

    @property
    def archive(self) -> Path:
        return Path(self._member.archive if self._member else self._split()[0])

    @property
    def packed_size(self) -> int:
        return self._file().packed_size

    def stat(self, *, follow_symlinks: bool = True) -> Any:
        member = self._find()
        status = self.archive.stat()
        return SimpleNamespace(
            st_mode=stat.S_IFREG if member else stat.S_IFDIR,
            st_size=member.size if member else 0,
            st_dev=status.st_dev,
            st_ino=status.st_ino,
            st_mtime_ns=status.st_mtime_ns,
            st_ctime_ns=status.st_ctime_ns,
        )

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind() != 0

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind() == stat.S_IFREG

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind() == stat.S_IFDIR

    def iterdir(self) -> Any:
        names = {name.partition("/")[0] for name, _, _ in self.members()}
        return (self / name for name in sorted(names))

    def open(self, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
        if mode != "rb":
            raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(self))
        member = self._file()
        key = (member, *version_of(self.archive.stat()))
        return open_packed(self, key, member.unpack, member.size)

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return bytes(file.read(self._file().size))

    @property
    def crc(self) -> int:
        return self._file().crc

    def _kind(self) -> int:
        try:
            return stat.S_IFREG if self._find() else stat.S_IFDIR
        except OSError:
            return 0

    def _file(self) -> "Member":
        if member := self._find():
            return member
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(self))

    def _find(self) -> "Member | None":
        """None for a folder."""
        if self._member is None:
            archive, inner = self._split()
            try:
                index = _index(archive) if inner else _Index({}, {""})
            except InputError as error:
                raise OSError(errno.EIO, str(error), str(self)) from error
            self._member = index.members.get(inner)
            if self._member is None and inner not in index.folders:
                raise self._missing()
        return self._member

    def _split(self) -> tuple[str, str]:
        plain = Path(str(self))
        for path in (plain, *plain.parents):
            if os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
                if not is_archive(path, named=True):
                    break
                inner = posixpath.normpath(plain.relative_to(path).as_posix())
                return str(path), "" if inner == "." else inner
        raise self._missing()

    def _missing(self) -> OSError:
        return OSError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))


def _member_path(name: str, member: "Member | None") -> ArchivePath:
    path = ArchivePath(name)
    path._member = member
    return path


def _index(archive: str) -> _Index:
    return _cached_index(archive, version_of(Path(archive).stat()))


@lru_cache(maxsize=2)
def _cached_index(archive: str, version: tuple[int, ...]) -> _Index:
    from medhisteq.inputs.zip_members import folders_of, read_members

    members = read_members(archive)
    return _Index(members, folders_of(members))


def is_archive(file: Path, named: bool = False) -> bool:
    """Office and NumPy files are zip archives too, so the ending counts.

    A file that the user `named` needs none, as downloads often lack it.
    """
    ending = file.suffix.lower()
    if ending != ".zip" and not (named and not ending[1:].isalpha()):
        return False
    head = _head(file)
    return head[128:132] != b"DICM" and (head.startswith(b"PK") or (ending == ".zip" and not head))


def source_path(path: Path) -> Path:
    """What a path that the user names stands for: an archive or a DICOMDIR is a folder."""
    if isinstance(path, ArchivePath):
        return path
    for place in (path, *path.parents):
        if os.path.exists(place):  # noqa: PTH110 (pathlib raises where access is denied)
            if place.is_file() and is_archive(place, named=True):
                path = ArchivePath(path)
            break
    is_file = path.is_file() if isinstance(path, ArchivePath) else os.path.isfile(path)  # noqa: PTH113
    return path.parent if is_file and _is_dicomdir(path) else path


def _is_dicomdir(file: Path) -> bool:
    _, found, rest = _head(file)[128:].partition(b"\2\0\2\0UI\x14\0")  # Media Storage SOP Class UID
    return bool(found) and rest.startswith(_DICOMDIR_CLASS)


def _head(file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            return opened.read(256)
    except OSError:  # Reading it as a scan will say why.
        return b"?"
