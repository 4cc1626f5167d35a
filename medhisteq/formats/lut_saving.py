"""Add a run's records to a LUT file, which other runs may be adding to at the same time."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from medhisteq.core.errors import InputError, OutputError
from medhisteq.formats.atomic import exists_error
from medhisteq.formats.lut_file import KIND, LutFile, records_of, room_in, settings_of
from medhisteq.formats.lut_record import LutRecord, encoded_entry

_REMEDY = "give --save-lut a new name, and a large folder in parts with one LUT file each"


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


def check_recordable(entry: LutRecord) -> None:
    if room_in(len(encoded_entry(entry))) < 0:
        raise InputError(
            "its record alone is too large for a LUT file; use --scope volume, or drop --save-lut"
        )


def add_records(
    path: Path, settings: dict[str, str], new: list[LutRecord], overwrite: bool
) -> None:
    """No record is ever dropped, since each may be an output's only way back."""
    real = Path(os.path.realpath(path))  # a link stays a link, and shares its target's lock
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        with _locked(real.with_name(f"medhisteq-partial-{real.name[-200:]}.lock")):
            file, left_out = _merged(_earlier(path, overwrite), settings, new, overwrite)
            if len(left_out) < len(new):
                file.save(real, overwrite=True)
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
    earlier: LutFile | None, settings: dict[str, str], new: list[LutRecord], overwrite: bool
) -> tuple[LutFile, list[LutRecord]]:
    """The file with the new records first, and those for which it has no room."""
    kept = {}
    for entry in records_of(earlier) if earlier else ():
        if earlier and (entry.checksum or not overwrite):
            own = entry.settings or settings_of(earlier)
            kept[entry.identity] = replace(
                entry,
                settings=None if own == settings else own,
                superseded=entry.superseded or overwrite,
            )
    size = len(LutFile(settings, list(kept.values()))._encoded())
    added, left_out = {}, []
    for entry in new:
        same = kept.get(key := entry.identity)
        growth = len(encoded_entry(entry)) + 2 - (len(encoded_entry(same)) + 2 if same else 0)
        if room_in(size + growth) < 0:
            left_out.append(entry)
        else:
            size, added[key] = size + growth, entry
            kept.pop(key, None)
    return LutFile(settings, [*added.values(), *kept.values()]), left_out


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
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
