"""Write files so that neither a kill nor a power failure leaves half of one."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from medhisteq.core.errors import DiskFullError, OutputError

PARTIAL = "medhisteq-partial-"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES, errno.EBADF)


def exists_error(path: Path) -> OutputError:
    return OutputError(
        f"{path}: exists, and this job did not write it; add --overwrite to replace it"
    )


def write_error(error: OSError, path: Path | None = None, remedy: str = "") -> OutputError:
    message = f"cannot be written: {error.strerror or error}" + (f"; {remedy}" if remedy else "")
    kind = DiskFullError if error.errno in _DISK_FULL else OutputError
    return kind(f"{path}: {message}" if path else message)


def check_regular(path: Path) -> None:
    """Reading a pipe would hang, and replacing a device would break it."""
    if path.exists() and not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device, not a file"
        raise OutputError(f"{path}: is {what}; choose another name")


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    try:
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows opens no folder, and some network drives have no such call.
        if error.errno not in _CANNOT_SYNC:
            raise


def start_sync(path: Path) -> None:
    """Have the system start on a file without waiting, so that many reach the disk together."""
    if sys.platform == "linux":  # where this advice writes out the pages that have changed
        with suppress(OSError), path.open("rb", 0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A new file, beside `path` or in `scratch`, that takes its place once it is whole."""
    partial = (scratch or path.parent) / f"{PARTIAL}{os.urandom(8).hex()}"
    try:
        yield partial
        sync(partial)
        partial.replace(path)
        sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(
    path: Path, content: bytes | Iterator[bytes], overwrite: bool, scratch: Path | None = None
) -> None:
    try:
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
