"""The locked folder where a run's outputs wait until they are whole."""

import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from medhisteq.core.errors import OutputError
from medhisteq.formats.atomic import CANNOT_LOCK
from medhisteq.inputs.walk import LOCK, Identities, identity

_STAGE = re.compile(r"medhisteq-stage-[0-9a-f]{16}")
# The first release named its stage as a user might name a folder, so the content must fit too.
_OLD_STAGE, _OLD_STAGED = re.compile(r"[0-9a-f]{8}"), re.compile(r"[0-9a-f]{16}-\d+|tmp\w{8}")


class Workspace(NamedTuple):
    stage: Path
    interrupted: bool  # the last run here did not end by itself


@contextmanager
def workspace(folder: Path, protected: Identities | None = None) -> Iterator[Workspace]:
    """Lock `folder`, and clear what a killed run left in it. All else that it holds stays."""
    created = [path for path in folder.parents if not path.exists()]
    interrupted = (folder / LOCK).exists()
    # Workers that outlive a killed run know only the old name, so they cannot write here.
    stage = folder / f"medhisteq-stage-{os.urandom(8).hex()}"
    try:
        descriptor = _lock(folder)
    except OSError as error:
        raise OutputError(f"{folder}: cannot be written: {error.strerror}") from error
    try:
        for path in folder.iterdir() if interrupted else ():
            if _is_stage(path) and not any(
                identity(p) in (protected or ()) for p in path.rglob("*")
            ):
                shutil.rmtree(path, ignore_errors=True)
        stage.mkdir()
        yield Workspace(stage, interrupted)
        interrupted = False
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        # After a refused run, the lock file must still tell of the killed one before it.
        _unlock(folder / LOCK, descriptor, keep_file=interrupted)
        with suppress(OSError):
            for empty in (folder, *created):
                empty.rmdir()


def _is_stage(path: Path) -> bool:
    if path.is_symlink() or not path.is_dir():
        return False
    if _OLD_STAGE.fullmatch(path.name):
        return all(_OLD_STAGED.fullmatch(entry.name) for entry in path.iterdir())
    return bool(_STAGE.fullmatch(path.name))


def _lock(folder: Path) -> int:
    """The system drops the lock when its process ends, however that happens."""
    if (folder / LOCK).is_symlink():
        raise OutputError(f"{folder / LOCK}: is a link, where the run needs its lock; move it away")
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # a run that is ending removed it just now
            descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _take(descriptor)
                if os.path.samestat(os.fstat(descriptor), (folder / LOCK).stat()):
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


def _unlock(lock: Path, descriptor: int, keep_file: bool) -> None:
    status = os.fstat(descriptor)
    is_ours = stat.S_ISREG(status.st_mode) and not status.st_size  # a lock is never written to
    if sys.platform == "win32":  # where an open file cannot be removed
        os.close(descriptor)
    if is_ours and not keep_file:
        with suppress(OSError):
            lock.unlink()
    if sys.platform != "win32":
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
            if error.errno not in CANNOT_LOCK:
                raise
