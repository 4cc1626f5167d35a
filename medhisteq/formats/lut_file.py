"""The LUT file: versioned JSON that holds fitted or recorded mappings. See docs/lut-files.md."""

import hashlib
import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from medhisteq.core.curve import Curve
from medhisteq.core.errors import InputError
from medhisteq.core.fitted import Fitted, Scale
from medhisteq.core.layout import Array, Depth
from medhisteq.core.reversal import Original
from medhisteq.formats.atomic import write_whole
from medhisteq.formats.base import named_error, reading

_KIND, _VERSION = "medhisteq-lut", 1
_MOST_BYTES = 1 << 31
_INTEGER_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


@dataclass(frozen=True)
class Entry:
    """The mapping of one cohort or one volume. Only a volume has the fields after `curves`."""

    scale: Scale
    depth: Depth
    curves: list[Curve]  # one, or one for each plane
    output: str = ""
    format: str = ""
    checksum: str = ""  # of the equalized pixels
    original: Original | str = "it was fitted on a cohort; equalize with --keep-levels --save-lut"
    attributes: dict[str, str] = field(default_factory=dict)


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
            if document.get("version") != _VERSION:
                raise InputError(
                    f"LUT format version {document.get('version')!r:.20} is not known to this "
                    "release; upgrade medhisteq"
                )
            try:
                entries = [_entry(item) for item in _typed(document, "mappings", list)]
                return cls(_texts(document, "settings"), entries)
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
        lines = (json.dumps(_document(entry), separators=(",", ":")) for entry in self._entries)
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
    if len({json.dumps([_document(e).get("original"), e.attributes]) for e in named}) > 1:
        raise InputError("several recorded volumes have these pixels; restore their whole folder")
    return named[0]


def _document(entry: Entry) -> dict[str, Any]:
    document: dict[str, Any] = {
        **vars(entry.scale),
        **vars(entry.depth),
        "curves": [
            {"low": c.low, "high": c.high, "values": _listed(c.values), "codes": c.codes.tolist()}
            for c in entry.curves
        ],
    }
    if entry.checksum:
        document |= {
            "output": entry.output,
            "output_format": entry.format,
            "checksum": entry.checksum,
        }
        original = entry.original
        if isinstance(original, str):
            return document | {"irreversible": original}
        document["original"] = vars(original) | {
            "depth": original.depth and vars(original.depth),
            "tables": [{"codes": c.tolist(), "stored": s.tolist()} for c, s in original.tables],
            "attributes": entry.attributes,
        }
    return document


def _listed(values: Array) -> list[float]:
    return [int(v) if v == int(v) and abs(v) < 1 << 53 else v for v in values.tolist()]


def _typed(item: Any, key: str, *kinds: type) -> Any:
    value = item.get(key) if isinstance(item, dict) else None
    if type(value) not in kinds or (type(value) is float and not math.isfinite(value)):
        raise ValueError(f"'{key}' is missing, or is not of type {kinds[0].__name__}")
    return value


def _texts(item: Any, key: str) -> dict[str, str]:
    texts = _typed(item, key, dict)
    return {name: _typed(texts, name, str) for name in texts}


def _numbers(item: Any, key: str, dtype: Any) -> Array:
    numbers = _typed(item, key, list)
    if not set(map(type, numbers)) <= {int, float if dtype is float else int}:
        raise ValueError(
            f"'{key}' holds something other than {'numbers' if dtype is float else 'integers'}"
        )
    return np.array(numbers, dtype)


def _depth(item: Any) -> Depth:
    if not 2 <= _typed(item, "bits", int) <= 16:
        raise ValueError("'bits' is not from 2 to 16")
    return Depth(item["bits"], _typed(item, "signed", bool))


def _curve(item: Any, depth: Depth) -> Curve:
    values, codes = _numbers(item, "values", float), _numbers(item, "codes", np.int64)
    low, high = _typed(item, "low", int), _typed(item, "high", int)
    if len(values) != len(codes) or not np.isfinite(values).all() or (np.diff(values) < 0).any():
        raise ValueError("a curve's values must be finite, rising, and as many as its codes")
    if (np.diff(np.array([depth.low, low, *codes, high, depth.high], np.int64)) < 0).any():
        raise ValueError(f"a curve's codes must rise from 'low' to 'high', within {depth}")
    return Curve(values, codes, low, high)


def _original(item: Any, depth: Depth) -> Original:
    dtype = _typed(item, "dtype", str)
    if dtype not in _INTEGER_TYPES:
        raise ValueError("'dtype' is not an integer type")
    tables = []
    for table in _typed(item, "tables", list):
        codes, stored = _numbers(table, "codes", np.int64), _numbers(table, "stored", dtype)
        rises = np.diff(np.r_[depth.low - 1, codes, depth.high + 1]) > 0
        if not len(codes) or len(codes) != len(stored) or not rises.all():
            raise ValueError(f"a table's codes must rise within {depth}, one for each stored value")
        tables.append((codes, stored))
    return Original(
        dtype,
        None if item.get("depth") is None else _depth(item["depth"]),
        _typed(item, "slope", float, int),
        _typed(item, "intercept", float, int),
        _typed(item, "checksum", str),
        tables,
    )


def _entry(item: Any) -> Entry:
    scale = Scale(
        _typed(item, "modality", str), _typed(item, "units", str), _typed(item, "inverted", bool)
    )
    depth = _depth(item)
    curves = [_curve(curve, depth) for curve in _typed(item, "curves", list)]
    if not curves:
        raise ValueError("a mapping has no curve")
    if "checksum" not in item:
        return Entry(scale, depth, curves)
    output, format, checksum = (
        _typed(item, key, str) for key in ("output", "output_format", "checksum")
    )
    if "irreversible" in item:
        return Entry(
            scale, depth, curves, output, format, checksum, _typed(item, "irreversible", str)
        )
    original = _typed(item, "original", dict)
    return Entry(
        scale,
        depth,
        curves,
        output,
        format,
        checksum,
        _original(original, depth),
        _texts(original, "attributes"),
    )
