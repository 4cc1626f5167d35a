"""The locked folder where a run's outputs wait until they are whole."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from medhisteq.core.errors import OutputError


@contextmanager
def workspace(folder: Path) -> Iterator[Path]:
    """Lock `folder`, clear what a killed run left in it, and remove it at the end."""
    created = [path for path in folder.parents if not path.exists()]
    try:
        descriptor = _lock(folder)
    except OSError as error:
        raise OutputError(f"{folder.parent}: cannot be written: {error.strerror}") from error
    try:
        _clear(folder)
        # Workers that outlive a killed run know only the old name, so they cannot write here.
        stage = folder / os.urandom(4).hex()
        stage.mkdir()
        yield stage
    finally:
        _clear(folder)
        with suppress(OSError):
            (folder / "lock").unlink()
        os.close(descriptor)
        with suppress(OSError):
            if sys.platform == "win32":  # where an open file cannot be removed
                (folder / "lock").unlink()
            for empty in (folder, *created):
                empty.rmdir()


def _clear(folder: Path) -> None:
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)


def _lock(folder: Path) -> int:
    """The system drops the lock when its process ends, however that happens."""
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # a run that is ending removed it just now
            descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _take(descriptor)
                if os.path.samestat(os.fstat(descriptor), (folder / "lock").stat()):
                    return descriptor
            except (BlockingIOError, PermissionError):
                os.close(descriptor)
                raise OutputError(
                    f"{folder.parent}: another run is writing there; wait for it to end"
                ) from None
            except OSError:
                os.close(descriptor)
                raise
            os.close(descriptor)


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some cluster file systems have no locks at all.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
