"""Recognize an earlier release's output for the same scan, where no checksum vouches for it.

Its bytes differ from today's in the version that it names, and may in its UIDs and compression.
"""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.batch.destination.record import WrittenFile
from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.core.version import VERSION
from medhisteq.formats import registry
from medhisteq.formats.provenance import notes_in, notes_of
from medhisteq.inputs.discovery import volumes_in

_CHUNK = 1 << 20
_ANY_RELEASE, _THIS_RELEASE = r"medhisteq \d+\.\d+\.\d+", f"medhisteq {VERSION}"
_DERIVED_UIDS = ("SOPInstanceUID", "SeriesInstanceUID", "ConcatenationUID")


def is_from_earlier_release(
    existing: Path, staged: Path, recorded: WrittenFile | None, interrupted: bool
) -> bool:
    """Whether replacing `existing` with `staged` loses nobody's work.

    After a kill, an output of the same settings and scan will do, since its series must become
    whole. Otherwise all that it holds must be the same, unless it is recorded and was cut short.
    """
    if not existing.is_file():
        return False
    if recorded and existing.stat().st_size < recorded.stamp.size and _breaks_off(existing, staged):
        return True
    if recorded and recorded.checksum is not None:
        return False
    interrupted = interrupted and not recorded
    with suppress(Exception):  # a foreign file can fail to parse in any way
        if _is_dicom(staged):
            return _same_dicom(existing, staged, interrupted)
        return _same_content(existing, staged) or (interrupted and _same_image(existing, staged))
    return False


def _breaks_off(existing: Path, staged: Path) -> bool:
    with existing.open("rb") as old, staged.open("rb") as new:
        if old.read(3) != new.read(3):
            return False
    try:
        for scan in volumes_in(existing):
            for _ in scan.open().stack.read():
                pass
    except InputError as error:
        return not isinstance(error, NotAScanError)
    return False


def _is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _same_dicom(existing: Path, staged: Path, interrupted: bool) -> bool:
    import pydicom

    old, new = (pydicom.dcmread(path) for path in (existing, staged))
    notes = (notes_in(str(dataset.get("DerivationDescription", ""))) for dataset in (old, new))
    if not _same_settings(*notes) or _source_uids(old) != _source_uids(new):
        return False
    for dataset in (old, new):
        for element in dataset.iterall():
            if element.keyword in (*_DERIVED_UIDS, "DerivationDescription"):
                element.clear()
    return bool(old == new or (interrupted and old.get("PatientID") == new.get("PatientID")))


def _source_uids(dataset: Any) -> set[str]:
    """An output cites its source, in its functional groups if it has any, or keeps its UID."""
    if "keep_uids=yes" in dataset.DerivationDescription:
        return {dataset.SOPInstanceUID}
    return {str(e.value) for e in dataset.iterall() if e.keyword == "ReferencedSOPInstanceUID"}


def _same_settings(old: list[str], new: list[str]) -> bool:
    first, second = (re.sub(" record=.*", "", notes[-1]) for notes in (old, new))
    return first != second and re.sub(_ANY_RELEASE, _THIS_RELEASE, first) == second


def _same_content(existing: Path, staged: Path) -> bool:
    rename = partial(re.sub, _ANY_RELEASE.encode(), _THIS_RELEASE.encode())
    renamed = map(rename, _content(existing))
    return all(old == new for old, new in zip_longest(renamed, _content(staged)))


def _content(path: Path) -> Iterator[bytes]:
    """Without its compression."""
    if path.suffix.lower() == ".zraw":
        yield zlib.decompress(path.read_bytes())
    elif path.suffix.lower() == ".png":
        from medhisteq.formats.pictures.png import uncompressed

        yield from uncompressed(path)
    else:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            yield from iter(partial(file.read, _CHUNK), b"")


def _same_image(existing: Path, staged: Path) -> bool:
    old, new = registry.identify(existing), registry.identify(staged)
    if not (old and new and _same_settings(notes_of(old), notes_of(new))):
        return False
    pairs = zip_longest(old.open().stack.planes(), new.open().stack.planes())
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
