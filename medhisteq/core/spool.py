"""A temporary file for what is needed later, and would otherwise fill the memory."""

import io
import os
import pickle
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, Generic, NamedTuple, TypeVar

from medhisteq.core.errors import OutputError

Item = TypeVar("Item")

_MOST_HELD = 1 << 20  # bytes; for fewer, no file is made


class Spool:
    """Its file has no name, so it ends with this object or its process, however that ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] = io.BytesIO()
        self._size, self._lock = 0, threading.Lock()

    def put(self, item: Item) -> "Spooled[Item]":
        content = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            start = self._size
            try:
                if start <= _MOST_HELD < start + len(content):
                    self._move_to_disk()
                self._file.seek(start)
                self._file.write(content)
                self._file.flush()
            except OSError as error:
                raise OutputError(
                    f"a temporary file cannot be written: {error.strerror}; "
                    "set TMPDIR to a folder with more room"
                ) from error
            self._size += len(content)
        return Spooled(self, start, len(content))

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            if sys.platform != "win32" and not isinstance(self._file, io.BytesIO):
                return os.pread(self._file.fileno(), size, start)  # forks share the position
            self._file.seek(start)
            return self._file.read(size)

    def _move_to_disk(self) -> None:
        import tempfile

        try:
            file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
        except OSError:  # no folder can be written, as in some containers
            return
        weakref.finalize(self, _discard, file)
        self._file.seek(0)
        file.write(self._file.read())
        self._file = file


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # from what a full disk left unwritten
        file.close()


class Spooled(NamedTuple, Generic[Item]):
    spool: Spool
    start: int
    size: int

    def load(self) -> Item:
        item: Item = pickle.loads(self.spool.read(self.start, self.size))
        return item


class SpooledList(Sequence[Item]):
    """Loads one item at a time. Another process gets it as a plain list."""

    def __init__(self, items: Iterable[Item] = (), spool: Spool | None = None) -> None:
        self._spool = spool or Spool()
        self._items: list[Spooled[Item]] = list(map(self._spool.put, items))

    def append(self, item: Item) -> None:
        self._items.append(self._spool.put(item))

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> Item:  # type: ignore[override]  # no slices
        return self._items[index].load()

    def __iter__(self) -> Iterator[Item]:
        return (item.load() for item in self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
