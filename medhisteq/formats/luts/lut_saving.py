"""Add a run's records to a LUT file, which other runs may be adding to at the same time."""

import errno
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Self

from medhisteq.core.errors import InputError, OutputError
from medhisteq.core.paths import resolved
from medhisteq.core.spool import Spool, SpooledList
from medhisteq.formats.atomic import CANNOT_LOCK, exists_error, write_whole
from medhisteq.formats.luts.lut_file import (
    KIND,
    LutFile,
    encoded_file,
    records_of,
    room_in,
    settings_of,
)
from medhisteq.formats.luts.lut_record import LutRecord, encoded_body, encoded_end

PIECE = 1 << 18  # bytes that are copied at a time
_REMEDY = "give --save-lut a new name, and a large folder in parts with one LUT file each"


class EncodedRecord(NamedTuple):
    """A record's JSON, on its way to the file."""

    output: str
    identity: bytes  # equal only for records that say the same of the same output
    body: SpooledList[bytes]
    body_size: int
    end: bytes = encoded_end()

    @classmethod
    def of(cls, output: str, pieces: Iterable[bytes], spool: Spool) -> Self:
        body, digest, size = SpooledList[bytes](spool=spool), hashlib.sha256(), 0
        for piece in _joined(pieces):
            body.append(piece)
            digest.update(piece)
            size += len(piece)
        return cls(output, digest.digest(), body, size)

    @property
    def size(self) -> int:
        """With the comma and the line break that follow it."""
        return self.body_size + len(self.end) + 2


def _joined(pieces: Iterable[bytes]) -> Iterator[bytes]:
    waiting = b""
    for piece in pieces:
        if len(waiting := waiting + piece) >= PIECE:
            yield waiting
            waiting = b""
    yield waiting


def write_body(entry: LutRecord, path: Path) -> None:
    with path.open("wb") as file:
        for piece in encoded_body(entry):
            file.write(piece)
            if room_in(file.tell()) <= 0:
                raise InputError(
                    "its record alone is too large for a LUT file; "
                    "use --scope volume, or drop --save-lut"
                )


def check_addable(path: Path, settings: dict[str, str], outputs: set[str], overwrite: bool) -> None:
    """Refuse before a run what `add_records` would refuse after it."""
    if (earlier := _earlier(path, overwrite)) is None:
        return
    entries = records_of(earlier)
    if not overwrite and settings not in (settings_of(earlier), *(e.settings for e in entries)):
        raise OutputError(
            f"{path}: exists, with mappings of other settings; choose another name, or add "
            "--overwrite, which replaces a fitted mapping and keeps the records of volumes"
        )
    if records := [entry for entry in entries if entry.checksum]:
        size, added = path.stat().st_size, len(outputs - {entry.output for entry in records})
        if added * size / len(records) > room_in(size):
            raise OutputError(
                f"{path}: would likely grow too large to load with {added:,} more records; "
                f"{_REMEDY}"
            )


def add_records(
    path: Path, settings: dict[str, str], new: list[EncodedRecord], overwrite: bool
) -> None:
    """No record is ever dropped, since each may be an output's only way back."""
    real = resolved(path)  # a link stays a link, and shares its target's lock
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        with _locked(real.with_name(f"medhisteq-partial-{real.name[-200:]}.lock")):
            records, left_out = _merged(_earlier(path, overwrite), settings, new, overwrite)
            if len(left_out) < len(new):
                lines = (chain(record.body, [record.end]) for record in records)
                write_whole(real, encoded_file(settings, lines), overwrite=True)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}") from error
    if left_out:
        raise OutputError(
            f"{path}: would grow too large to load, so it lacks {len(left_out):,} records, such as "
            f"that of {left_out[0].output}; keep the sources and run again, but {_REMEDY}"
        )


def _earlier(path: Path, overwrite: bool) -> LutFile | None:
    if not path.exists():
        return None
    if not path.is_file():
        raise OutputError(f"{path}: is not a regular file; choose another name")
    try:
        return LutFile.load(path)
    except InputError as error:
        try:
            with path.open("rb") as file:
                may_hold_records = KIND.encode() in file.read(4096)
        except OSError:
            may_hold_records = True
        if may_hold_records:
            raise OutputError(
                f"{error}. It may hold the way back of other outputs, so it is not replaced; "
                "give --save-lut another name"
            ) from error
        if not overwrite:
            raise exists_error(path) from error
        return None


def _merged(
    earlier: LutFile | None, settings: dict[str, str], new: list[EncodedRecord], overwrite: bool
) -> tuple[list[EncodedRecord], list[EncodedRecord]]:
    """The file's records with the new ones first, and those for which it has no room."""
    kept, spool = {}, Spool()
    for entry in records_of(earlier) if earlier else ():
        if earlier and (entry.checksum or not overwrite):
            own = entry.settings or settings_of(earlier)
            end = encoded_end(None if own == settings else own, entry.superseded or overwrite)
            record = EncodedRecord.of(entry.output, encoded_body(entry), spool)
            kept[record.identity] = record._replace(end=end)
    size = sum(map(len, encoded_file(settings, []))) + sum(each.size for each in kept.values())
    added, left_out = {}, []
    for record in new:
        same = kept.get(record.identity)
        growth = record.size - (same.size if same else 0)
        if room_in(size + growth) < 0:
            left_out.append(record)
        else:
            size, added[record.identity] = size + growth, record
            kept.pop(record.identity, None)
    return [*added.values(), *kept.values()], left_out


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for a lock that ends with its process. Its file is removed afterwards."""
    while True:
        with path.open("ab") as file:
            _wait_for(file.fileno())
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:
                continue  # its last holder removed this file while we waited
            try:
                yield
            finally:
                if sys.platform == "win32":  # which removes no file that anyone has open
                    file.close()
                with suppress(OSError):
                    path.unlink()
            return


def _wait_for(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        while True:
            try:
                return msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno != errno.EDEADLOCK:  # it gives up after ten seconds
                    raise
    else:
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in CANNOT_LOCK:
                raise
