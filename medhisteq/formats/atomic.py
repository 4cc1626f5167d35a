"""Write files so that neither a kill nor a power failure leaves half of one."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from medhisteq.core.errors import DiskFullError, OutputError
from medhisteq.core.paths import reachable, windows_name

PARTIAL = "medhisteq-partial-"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_UNSUPPORTED = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)  # The last two differ on macOS.
CANNOT_LOCK = (*_UNSUPPORTED, errno.ENOLCK)  # Some shares and cluster file systems have no locks.
_CANNOT_SYNC = (*_UNSUPPORTED, errno.EINVAL, errno.EACCES, errno.EBADF)
_IN_USE = (5, 32, 33)  # the errors of Windows for access, sharing and locks
_SYNC_FILE_RANGE_WRITE = 2  # from fcntl.h
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds


def exists_error(path: Path) -> OutputError:
    return OutputError(
        f"{path}: exists, and this job did not write it; add --overwrite to replace it"
    )


def write_error(error: OSError, path: Path | None = None, remedy: str = "") -> OutputError:
    message = f"cannot be written: {error.strerror or error}" + (f"; {remedy}" if remedy else "")
    kind = DiskFullError if error.errno in _DISK_FULL else OutputError
    return kind(f"{path}: {message}" if path else message)


def check_name(path: Path) -> None:
    """On Windows, `nul` would swallow the output, and `a:b` would hide it in the file `a`."""
    for name in path.parts[bool(path.anchor) :] if sys.platform == "win32" else ():
        if name != ".." and windows_name(name) != name:
            raise OutputError(f"{path}: Windows does not allow the name {name}; choose another")


def check_regular(path: Path) -> None:
    """Reading a pipe would hang, and replacing a device would break it."""
    check_name(path)
    if path.exists() and not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device, not a file"
        raise OutputError(f"{path}: is {what}; choose another name")


def check_closed(path: Path) -> None:
    """Windows replaces no file that is open or read-only. Ask before a series is half replaced."""
    if sys.platform == "win32" and path.exists():
        if not os.access(path, os.W_OK):
            raise OutputError(f"{path}: is read-only; allow writing to it, or delete it")
        rename(path, path)


def rename(old: Path, new: Path) -> None:
    _once_closed(new, lambda: old.replace(new))


def remove(path: Path) -> None:
    _once_closed(path, lambda: path.unlink(missing_ok=True))


def _once_closed(path: Path, change: Callable[[], object]) -> None:
    """Virus scanners and indexers open each new file for a moment, which blocks it on Windows."""
    for pause in (*_PAUSES, 0):
        try:
            change()
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(pause)
    raise OutputError(
        f"{path}: is open in another program, or protected; close it and run the command again"
    )


def new_folder(parent: Path) -> Path:
    """Not `mkdtemp`: on Windows its files stay closed to other users, even once moved out."""
    folder = parent / f"{PARTIAL}{os.urandom(8).hex()}"
    folder.mkdir()
    return folder


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    folder = new_folder(parent)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def ignores_case(folder: Path) -> bool:
    with scratch_folder(folder) as probe:
        return probe.with_name(probe.name.upper()).exists()


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    try:
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            _flush(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows opens no folder, and some network drives have no such call.
        if error.errno not in _CANNOT_SYNC:
            raise


def _flush(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's cache. Shares there have nothing better."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def start_sync(path: Path) -> None:
    """Have the system start on a file without waiting, so that many reach the disk together."""
    if sync_file_range := _sync_file_range():
        with suppress(OSError), path.open("rb", 0) as file:
            sync_file_range(file.fileno(), 0, 0, _SYNC_FILE_RANGE_WRITE)


@cache
def _sync_file_range() -> Callable[[int, int, int, int], int] | None:
    """Only Linux has it. Unlike `posix_fadvise`, it leaves the file in the cache."""
    import ctypes

    call = getattr(ctypes.CDLL(None), "sync_file_range", None) if sys.platform == "linux" else None
    if call:
        call.argtypes = ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint
    return call


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A new file, beside `path` or in `scratch`, that takes its place once it is whole."""
    partial = (scratch or path.parent) / f"{PARTIAL}{os.urandom(8).hex()}"
    try:
        yield partial
        sync(partial)
        rename(partial, path)
        sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(
    path: Path, content: bytes | Iterator[bytes], overwrite: bool, scratch: Path | None = None
) -> None:
    try:
        check_name(path)
        path = reachable(path)
        check_regular(path)
        if os.path.lexists(path) and not overwrite:
            if path.exists() and path.read_bytes() == content:
                return
            raise exists_error(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, scratch) as partial, partial.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
    except OSError as error:
        raise write_error(error, path) from error


@contextmanager
def writing_files(path: Path, overwrite: bool) -> Iterator[Path]:
    """A place to write `path` and any data file. They are moved into place once they are whole.

    The place is a folder, since a header names its data file after its own final name.
    """
    try:
        _check_free(path, overwrite)
        path = reachable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path.parent) as scratch:
            yield scratch / path.name
            _move_into_place(scratch, path, overwrite)
    except OSError as error:
        raise write_error(error, path) from error


def _check_free(path: Path, overwrite: bool) -> None:
    check_regular(path)
    if os.path.lexists(path) and not overwrite:
        raise OutputError(f"{path}: exists; pass overwrite=True to replace it")


def _move_into_place(scratch: Path, main: Path, overwrite: bool) -> None:
    """The header is moved last, so that it never lacks its data file."""
    folder = main.parent
    files = sorted(scratch.iterdir(), key=lambda file: file.name == main.name)
    for file in files:
        _check_free(folder / file.name, overwrite)
        check_closed(folder / file.name)
        sync(file)
    if len(files) > 1:  # An old header must not describe the new pixels.
        main.unlink(missing_ok=True)
    for file in files:
        rename(file, folder / file.name)
    sync(folder)
