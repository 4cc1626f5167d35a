"""The LUT file: versioned JSON that holds fitted or recorded mappings. See docs/lut-files.md."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

from medhisteq.core.curves.fitted import FittedMapping
from medhisteq.core.errors import InputError, OutputError
from medhisteq.core.options.arguments import check_switch
from medhisteq.core.options.parsing import as_path
from medhisteq.core.paths import reachable
from medhisteq.core.spool import Spool
from medhisteq.formats.atomic import write_whole
from medhisteq.formats.base import named_error, reading
from medhisteq.formats.luts.lut_json import parse_lazily
from medhisteq.formats.luts.lut_record import (
    LutRecord,
    encoded_body,
    encoded_end,
    record_from_json,
    texts_in,
    typed,
)

KIND, _VERSION = "medhisteq-lut", 1
_MOST_BYTES = 1 << 31
_MOST_HELD = 1 << 22  # bytes; the curves of a larger file are loaded as they are needed


@dataclass(frozen=True, eq=False, repr=False)
class LutFile:
    """Mappings in modality units, as `fit` returns them and `lut=` takes them.

    Examples
    --------
    >>> import tempfile
    >>> from medhisteq import fit
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit("test_data/ct", window="brain", out_bits=8).save(f"{folder}/brain.json")
    ...     lut = LutFile.load(f"{folder}/brain.json")
    """

    _settings: dict[str, str]
    _entries: list[LutRecord]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read and validate a file from `fit` or `--save-lut`."""
        path = reachable(as_path(path))
        with reading(path):
            if path.is_fifo():
                raise InputError("is a pipe; save the LUT as a file first")
            with path.open("rb") as file:
                start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
            if not start.startswith(b"{") or path.stat().st_size > _MOST_BYTES:
                raise InputError(
                    "not a LUT file (JSON of up to 2 GiB); make one with medhisteq fit"
                )
            with path.open("rb") as file:
                if path.stat().st_size <= _MOST_HELD:
                    return cls._from_json(path, json.load(file), None)
                return cls._from_json(path, parse_lazily(file), Spool())

    @classmethod
    def _from_json(cls, path: Path, document: Any, spool: Spool | None) -> Self:
        if document.get("format") != KIND:
            raise InputError("not a medhisteq LUT file; make one with medhisteq fit")
        if type(document.get("version")) is not int:
            raise InputError("not a valid LUT file: 'version' is not a whole number")
        if document["version"] != _VERSION:
            raise InputError(
                f"LUT format version {document['version']} is not known to this "
                "release; upgrade medhisteq"
            )
        try:
            entries = [record_from_json(item, spool) for item in typed(document, "mappings", list)]
            return cls(texts_in(document, "settings"), entries)
        except (ValueError, OverflowError) as error:
            raise named_error(path, f"not a valid LUT file: {error}") from error

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the file, whole or not at all."""
        check_switch("overwrite", overwrite)
        content = b"".join(self._encoded())
        if room_in(len(content)) < 0:
            raise OutputError(f"{path}: would be too large to load; fit with fewer --out-bits")
        write_whole(as_path(path), content, overwrite)

    def __str__(self) -> str:
        if (count := sum(len(entry.curves) for entry in self._entries)) != 1:
            return f"{count} mappings"
        entry = self._entries[0]
        return (
            f"{len(entry.curves[0].values):,} values of {entry.quantity}, mapped to {entry.depth}"
        )

    def __repr__(self) -> str:
        return f"<LutFile: {self}>"

    def _encoded(self) -> Iterator[bytes]:
        lines = (
            chain(encoded_body(entry), [encoded_end(entry.settings, entry.superseded)])
            for entry in self._entries
        )
        return encoded_file(self._settings, lines)

    @cached_property
    def _index(self) -> dict[str, list[LutRecord]]:
        index: dict[str, list[LutRecord]] = {}
        for entry in self._entries:
            for key in filter(None, (entry.checksum, entry.mark)):
                index.setdefault(key, []).append(entry)
        return index


def encoded_file(settings: dict[str, str], records: Iterable[Iterable[bytes]]) -> Iterator[bytes]:
    head = json.dumps({"format": KIND, "version": _VERSION, "settings": settings})
    yield head[:-1].encode() + b', "mappings": [\n'
    for index, pieces in enumerate(records):
        yield b",\n" * bool(index)
        yield from pieces
    yield b"\n]}\n"


def room_in(size: int) -> int:
    """By how many bytes a file of this size can grow, and still be loaded."""
    return _MOST_BYTES - size


def digest_of(file: LutFile) -> str:
    digest = hashlib.sha256()
    for piece in file._encoded():
        digest.update(piece)
    return digest.hexdigest()


def settings_of(file: LutFile) -> dict[str, str]:
    return file._settings


def records_of(file: LutFile) -> list[LutRecord]:
    return file._entries


def records_with(file: LutFile, key: str) -> list[LutRecord]:
    """The records with this mark, or with this checksum of the equalized pixels."""
    return file._index.get(key, [])


def only_mapping(file: LutFile) -> FittedMapping:
    entries = [entry for entry in file._entries if not entry.superseded] or file._entries
    count = sum(len(entry.curves) for entry in entries)
    if count != 1:
        raise InputError(f"--lut needs one mapping, and this file holds {count}; use medhisteq fit")
    entry = entries[0]
    settings = entry.settings or file._settings
    displayed, linear = settings.get("polarity") == "displayed", settings.get("method") == "linear"
    curve = replace(entry.curves[0], exact=linear and "keep_levels" not in settings)
    return FittedMapping(curve, entry.depth, entry.quantity, displayed, linear)
