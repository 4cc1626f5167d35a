"""One mapping of a LUT file, and its JSON form. Reading raises `ValueError` on any flaw."""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.fitted import Quantity
from medhisteq.core.methods.restoring import FLOAT_TYPES, Original
from medhisteq.core.spool import Spool, SpooledList
from medhisteq.core.volume.layout import Depth, Polarity
from medhisteq.formats.luts.lut_json import compact, json_pieces
from medhisteq.formats.provenance import MARK_DIGITS

Item = TypeVar("Item")

_INTEGER_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
# Readers that know only integer originals reject a whole file for another type under "original".
_FLOAT_KEY = "float_original"
_FOR_OLDER_READERS = "its source held floats; upgrade medhisteq to restore it"


@dataclass(frozen=True)
class LutRecord:
    """The mapping of one cohort or one volume. Only a volume has the fields after `curves`."""

    quantity: Quantity
    depth: Depth
    curves: Sequence[Curve]  # one, or one for each plane
    output: str = ""
    format: str = ""
    checksum: str = ""  # of the equalized pixels
    original: Original | str = "it was fitted on a cohort; equalize with --keep-levels --save-lut"
    attributes: dict[str, str] = field(default_factory=dict)
    frames: tuple[tuple[int, int], ...] = ()  # see `regrouping.frame_places`
    settings: dict[str, str] | None = None  # where they are not the file's
    superseded: bool = False  # older than a run with --overwrite, so --lut passes it over

    @cached_property
    def mark(self) -> str:
        return mark_of(self.original, self.attributes)


def mark_of(original: Original | str, attributes: dict[str, str]) -> str:
    """What an output carries to name its record. Outputs hold it, so it must never change."""
    if isinstance(original, str):
        return ""
    facts = _original_as_json(original, attributes)
    facts |= {key: float(facts[key]) + 0 for key in ("slope", "intercept")}
    del facts["tables"]
    facts["signs"] = None  # the checksum covers them, and their deflated bytes depend on zlib
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for outputs, stored in original.tables:
        digest.update(outputs.astype("<i8").data)
        digest.update(stored.astype(np.dtype(original.dtype).newbyteorder("<")).data)
    return digest.hexdigest()[:MARK_DIGITS]


def encoded_body(entry: LutRecord) -> Iterator[bytes]:
    """All that is the same in any file. `encoded_end` completes it."""
    pieces = json_pieces(_record_as_json(entry))
    return (piece for piece, _ in pairwise(pieces))  # without the closing brace


def encoded_end(settings: dict[str, str] | None = None, superseded: bool = False) -> bytes:
    optional = {"settings": settings, "superseded": superseded}
    stated = {key: value for key, value in optional.items() if value}
    return b"," * bool(stated) + compact(stated)[1:]


def _record_as_json(entry: LutRecord) -> dict[str, Any]:
    document: dict[str, Any] = {
        **vars(entry.quantity),
        **vars(entry.depth),
        "curves": (
            {"low": c.low, "high": c.high, "values": _listed(c.values), "codes": c.outputs.tolist()}
            for c in entry.curves
        ),
    }
    if entry.checksum:
        document |= {
            "output": entry.output,
            "output_format": entry.format,
            "checksum": entry.checksum,
        }
        if isinstance(entry.original, str):
            document["irreversible"] = entry.original
        elif entry.original.dtype in FLOAT_TYPES:
            document["irreversible"] = _FOR_OLDER_READERS
            document[_FLOAT_KEY] = _original_as_json(entry.original, entry.attributes)
        else:
            document["original"] = _original_as_json(entry.original, entry.attributes)
    return document | ({"frames": entry.frames} if entry.frames else {})


def _original_as_json(original: Original, attributes: dict[str, str]) -> dict[str, Any]:
    document = vars(original) | {
        "depth": original.depth and vars(original.depth),
        "tables": ({"codes": c.tolist(), "stored": _listed(s)} for c, s in original.tables),
        "attributes": attributes,
    }
    del document["signs"], document["polarity"]
    if original.polarity:
        document["polarity"] = original.polarity._asdict()
    if original.signs:
        document["signs"] = [base64.b64encode(plane).decode() for plane in original.signs]
    return document


def _listed(values: Array) -> list[float]:
    if values.dtype.kind != "f":
        return list(values.tolist())
    numbers, whole = values.astype(object), (values == np.rint(values)) & (abs(values) < 2.0**53)
    numbers[whole] = values[whole].astype(np.int64)
    return list(numbers.tolist())


def typed(item: Any, key: str, *kinds: type) -> Any:
    value = item.get(key) if isinstance(item, dict) else None
    if type(value) not in kinds or (type(value) is float and not math.isfinite(value)):
        raise ValueError(f"'{key}' is missing, or is not of type {kinds[0].__name__}")
    return value


def texts_in(item: Any, key: str) -> dict[str, str]:
    texts = typed(item, key, dict)
    return {name: typed(texts, name, str) for name in texts}


def _numbers(item: Any, key: str, dtype: Any) -> Array:
    if isinstance(item, dict) and callable(item.get(key)):  # see `parse_lazily`
        item = {key: item[key]()}
    numbers = typed(item, key, list)
    if not set(map(type, numbers)) <= {int, float if dtype is float else int}:
        raise ValueError(
            f"'{key}' holds something other than {'numbers' if dtype is float else 'integers'}"
        )
    return np.array(numbers, dtype)


def _depth(item: Any) -> Depth:
    if not 2 <= typed(item, "bits", int) <= 16:
        raise ValueError("'bits' is not from 2 to 16")
    return Depth(item["bits"], typed(item, "signed", bool))


def _curve(item: Any, depth: Depth) -> Curve:
    values, outputs = _numbers(item, "values", float), _numbers(item, "codes", np.int64)
    low, high = typed(item, "low", int), typed(item, "high", int)
    if len(values) != len(outputs) or not np.isfinite(values).all() or (np.diff(values) < 0).any():
        raise ValueError("a curve's values must be finite, rising, and as many as its 'codes'")
    if (np.diff(np.array([depth.low, low, *outputs, high, depth.high], np.int64)) < 0).any():
        raise ValueError(f"a curve's 'codes' must rise from 'low' to 'high', within {depth}")
    return Curve(values, outputs, low, high)


def _table(item: Any, dtype: str, depth: Depth) -> tuple[Array, Array]:
    outputs = _numbers(item, "codes", np.int64)
    stored = _numbers(item, "stored", float if dtype in FLOAT_TYPES else dtype)
    if not np.isfinite(stored).all():
        raise ValueError("a table's stored values must be finite")
    rises = np.diff(np.r_[depth.low - 1, outputs, depth.high + 1]) > 0
    if not len(outputs) or len(outputs) != len(stored) or not rises.all():
        raise ValueError(f"a table's 'codes' must rise within {depth}, one for each stored value")
    return outputs, stored


def _kept(items: Iterable[Item], spool: Spool | None) -> Sequence[Item]:
    return SpooledList(items, spool) if spool else list(items)


def _original(item: Any, depth: Depth, spool: Spool | None) -> Original:
    dtype = typed(item, "dtype", str)
    if dtype not in (*_INTEGER_TYPES, *FLOAT_TYPES):
        raise ValueError("'dtype' is not an integer or float type")
    signs = typed(item, "signs", list) if "signs" in item and dtype in FLOAT_TYPES else []
    if not all(type(plane) is str for plane in signs):
        raise ValueError("'signs' holds something other than text")
    tables = _kept((_table(table, dtype, depth) for table in typed(item, "tables", list)), spool)
    return Original(
        dtype,
        None if item.get("depth") is None else _depth(item["depth"]),
        typed(item, "slope", float, int),
        typed(item, "intercept", float, int),
        typed(item, "checksum", str),
        tables,
        tuple(map(base64.b64decode, signs)),
        _polarity(item["polarity"]) if "polarity" in item else None,
    )


def _polarity(item: Any) -> Polarity:
    shape = typed(item, "presentation_shape", str)
    if shape not in ("", "IDENTITY", "INVERSE"):
        raise ValueError("'presentation_shape' is neither IDENTITY nor INVERSE")
    return Polarity(typed(item, "inverted", bool), shape)


def _frames(item: Any) -> tuple[tuple[int, int], ...]:
    pairs = typed(item, "frames", list) if "frames" in item else []
    if not all(type(pair) is list and list(map(type, pair)) == [int, int] for pair in pairs):
        raise ValueError("'frames' holds something other than pairs of integers")
    return tuple(map(tuple, pairs))


def record_from_json(item: Any, spool: Spool | None = None) -> LutRecord:
    """Its curves and tables are kept in `spool`, if there is one."""
    quantity = Quantity(
        typed(item, "modality", str), typed(item, "units", str), typed(item, "inverted", bool)
    )
    depth = _depth(item)
    curves = _kept((_curve(curve, depth) for curve in typed(item, "curves", list)), spool)
    if not curves:
        raise ValueError("a mapping has no curve")
    entry = LutRecord(
        quantity,
        depth,
        curves,
        settings=texts_in(item, "settings") if "settings" in item else None,
        superseded="superseded" in item and typed(item, "superseded", bool),
    )
    if "checksum" not in item:
        return entry
    output, format, checksum = (
        typed(item, key, str) for key in ("output", "output_format", "checksum")
    )
    entry = replace(entry, output=output, format=format, checksum=checksum, frames=_frames(item))
    if "irreversible" in item and _FLOAT_KEY not in item:
        return replace(entry, original=typed(item, "irreversible", str))
    original = typed(item, _FLOAT_KEY if _FLOAT_KEY in item else "original", dict)
    return replace(
        entry,
        original=_original(original, depth, spool),
        attributes=texts_in(original, "attributes"),
    )
