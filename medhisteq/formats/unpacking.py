"""Read a zip member or a gzipped file at any offset, as if it lay unpacked on disk."""

import io
import os
import shutil
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from medhisteq.core.errors import InputError
from medhisteq.formats.base import naming

CHUNK = 1 << 20
MOST_RATIO = 200  # scans shrink to about a third; only near-empty files shrink further than this
MOST_AT_ANY_RATIO = 1 << 28  # bytes
_HEAD = 1 << 15
_MOST_IN_MEMORY = 1 << 23
_MOST_KEPT = 2  # a pair of header and pixels, or a scan and its mask

# Yields a file's bytes from the start, in pieces of up to the given size.
Unpack = Callable[[int], Iterator[bytes]]


class UnpackingError(InputError, OSError):
    """It is an `OSError` too, so code that expects unreadable files also expects such a member."""


def check_ratio(size: int, packed: int, allowed: int = MOST_AT_ANY_RATIO) -> None:
    if size > max(allowed, MOST_RATIO * packed):
        raise InputError(
            f"its {packed:,} bytes unpack to {size:,} or more, past the limit of {MOST_RATIO} "
            "times the packed size; if you trust it, unpack it first"
        )


class _Content:
    """A whole file. A large one lies in a nameless temporary file, which no crash leaves behind."""

    def __init__(self) -> None:
        self.size, self._lock = 0, threading.Lock()
        self._file: Any = None

    def fill(self, unpack: Unpack) -> None:
        with self._lock:
            if self._file is None:
                import tempfile

                file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
                weakref.finalize(self, file.close)
                for chunk in unpack(CHUNK):
                    with _writing_temporary():
                        file.write(chunk)
                        file.flush()
                self._file, self.size = file, file.tell()

    def read_into(self, buffer: memoryview, at: int) -> int:
        if self.size > _MOST_IN_MEMORY and hasattr(os, "preadv"):
            # Forked processes share the file's position, which even closing it can move.
            return os.preadv(self._file.fileno(), [buffer], at)
        with self._lock:
            self._file.seek(at)
            return int(self._file.readinto(buffer))


_shared: weakref.WeakValueDictionary[Hashable, _Content] = weakref.WeakValueDictionary()
_kept: list[_Content] = []
_sharing = threading.Lock()

if hasattr(os, "register_at_fork"):  # A content's lock may be held by a thread that is gone.
    os.register_at_fork(after_in_child=_shared.clear)


def _content(key: Hashable, unpack: Unpack) -> _Content:
    """Shared, since each block of a multi-frame file opens it anew."""
    with _sharing:
        content = _shared.setdefault(key, _Content())
    content.fill(unpack)
    with _sharing:
        _kept[:] = [*(other for other in _kept if other is not content), content][-_MOST_KEPT:]
    return content


class _Reader(io.RawIOBase):
    """Unpacks only the start for a look at the header; past it, all, which tests the checksum."""

    def __init__(self, name: str, key: Hashable, unpack: Unpack, size: int | None) -> None:
        self.name, self._key, self._unpack, self._at = name, key, unpack, 0
        self._whole = _content(key, unpack) if size is None or size <= _HEAD else None
        self._size = self._whole.size if self._whole else size or 0
        self._head: bytes | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(0, offset + (0, self._at, self._size)[whence])
        return self._at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._size:
            return 0
        view = memoryview(buffer).cast("B")
        if not self._whole and self._head is None and self._at < _HEAD:
            self._head = next(self._unpack(_HEAD), b"")
        if not self._whole and (part := (self._head or b"")[self._at : self._at + len(view)]):
            view[: (count := len(part))] = part
        else:
            self._whole = self._whole or _content(self._key, self._unpack)
            count = self._whole.read_into(view, self._at)
        self._at += count
        return count

    def close(self) -> None:
        self._whole = None
        super().close()


def open_packed(path: Path, key: Hashable, unpack: Unpack, size: int | None = None) -> BinaryIO:
    """`key` differs whenever the content may. `size` is the unpacked size, if it is known."""

    def naming_errors(most: int) -> Iterator[bytes]:
        try:
            with naming(path):
                yield from unpack(most)
        except InputError as cause:
            error = UnpackingError(str(cause))
            error.named, error.strerror = True, str(cause).removeprefix(f"{path}: ")
            raise error from cause

    return cast(BinaryIO, io.BufferedReader(_Reader(str(path), key, naming_errors, size), _HEAD))


def is_gzip(head: bytes) -> bool:
    """A DICOM file's preamble may hold anything."""
    return head.startswith(b"\x1f\x8b") and head[128:132] != b"DICM"


def open_gzipped(path: Path) -> BinaryIO:
    from isal import igzip

    status = path.stat()
    packed = getattr(path, "packed_size", status.st_size)  # a zip member is packed twice

    def unpack(most: int) -> Iterator[bytes]:
        with path.open("rb") as file, igzip.IGzipFile(fileobj=file) as inflated:
            size = 0
            while chunk := inflated.read(most):
                check_ratio(size := size + len(chunk), packed)
                yield chunk

    return open_packed(path, (str(path), *version_of(status)), unpack)


def version_of(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def copy_file(source: Path, copy: str | Path, inflate: bool = False) -> None:
    """With `inflate`, the copy of a gzipped file is unpacked."""
    with source.open("rb") as file:
        inflate = inflate and is_gzip(file.read(132))
    with (
        open_gzipped(source) if inflate else source.open("rb") as original,
        Path(copy).open("wb") as file,
    ):
        shutil.copyfileobj(original, file, CHUNK)


@contextmanager
def _writing_temporary() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot be unpacked to the temporary folder ({error.strerror}); "
            "set TMPDIR to a folder with more room"
        ) from error
