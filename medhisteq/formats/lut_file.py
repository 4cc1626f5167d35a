"""The LUT file: versioned JSON that holds fitted or recorded mappings. See docs/lut-files.md."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from medhisteq.core.errors import InputError
from medhisteq.core.fitted import Fitted
from medhisteq.formats.atomic import write_whole
from medhisteq.formats.base import named_error, reading
from medhisteq.formats.lut_entry import Entry, entry_as_json, entry_from_json, texts_in, typed

_KIND, _VERSION = "medhisteq-lut", 1
_MOST_BYTES = 1 << 31


@dataclass(frozen=True, eq=False, repr=False)
class LutFile:
    """Mappings in modality units, as `fit` returns them and `lut=` takes them."""

    _settings: dict[str, str]
    _entries: list[Entry]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read and validate a file from `fit` or `--save-lut`."""
        with reading(path):
            with Path(path).open("rb") as file:
                start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
            if not start.startswith(b"{") or Path(path).stat().st_size > _MOST_BYTES:
                raise InputError(
                    "not a LUT file (JSON of up to 2 GiB); make one with medhisteq fit"
                )
            document = json.loads(Path(path).read_bytes())
            if document.get("format") != _KIND:
                raise InputError("not a medhisteq LUT file; make one with medhisteq fit")
            if type(document.get("version")) is not int:
                raise InputError("not a valid LUT file: 'version' is not a whole number")
            if document["version"] != _VERSION:
                raise InputError(
                    f"LUT format version {document['version']} is not known to this "
                    "release; upgrade medhisteq"
                )
            try:
                entries = [entry_from_json(item) for item in typed(document, "mappings", list)]
                return cls(texts_in(document, "settings"), entries)
            except (ValueError, OverflowError) as error:
                raise named_error(path, f"not a valid LUT file: {error}") from error

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the file, whole or not at all."""
        write_whole(Path(path), self._encoded(), overwrite)

    def __str__(self) -> str:
        curves = [curve for entry in self._entries for curve in entry.curves]
        if len(curves) != 1:
            return f"{len(curves)} mappings"
        entry = self._entries[0]
        return f"{len(curves[0].values):,} levels of {entry.scale}, mapped to {entry.depth}"

    def __repr__(self) -> str:
        return f"<LutFile: {self}>"

    def _encoded(self) -> bytes:
        head = json.dumps({"format": _KIND, "version": _VERSION, "settings": self._settings})
        lines = (json.dumps(entry_as_json(entry), separators=(",", ":")) for entry in self._entries)
        return (head[:-1] + ', "mappings": [\n' + ",\n".join(lines) + "\n]}\n").encode()


def digest_of(file: LutFile) -> str:
    return hashlib.sha256(file._encoded()).hexdigest()


def settings_of(file: LutFile) -> dict[str, str]:
    return file._settings


def extended(earlier: LutFile, file: LutFile) -> LutFile:
    """`file`, and the records of `earlier` that it lacks: each may be an output's only way back."""
    known = {(entry.output, entry.checksum) for entry in file._entries}
    kept = [e for e in earlier._entries if (e.output, e.checksum) not in known]
    return LutFile(file._settings, [*file._entries, *kept])


def only_mapping(file: LutFile) -> Fitted:
    count = sum(len(entry.curves) for entry in file._entries)
    if count != 1:
        raise InputError(f"--lut needs one mapping, and this file holds {count}; use medhisteq fit")
    entry = file._entries[0]
    return Fitted(entry.curves[0], entry.depth, entry.scale)


def entry_for(file: LutFile, checksum: str, name: str) -> Entry:
    """The record of the volume with these pixels. The name decides between equal volumes."""
    entries = file._entries
    if any(entry.checksum for entry in entries):
        entries = [entry for entry in entries if entry.checksum == checksum]
    if not entries:
        raise InputError(
            "the LUT file belongs to another scan, or this one has lost slices or was edited; "
            "give the file that --save-lut wrote with it, and the whole volume"
        )
    named = [entry for entry in entries if entry.output == name] or entries
    if len({json.dumps([entry_as_json(e).get("original"), e.attributes]) for e in named}) > 1:
        raise InputError("several recorded volumes have these pixels; restore their whole folder")
    return named[0]
