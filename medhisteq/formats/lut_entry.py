"""One mapping of a LUT file, and its JSON form. Reading raises `ValueError` on any flaw."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from medhisteq.core.curve import Curve
from medhisteq.core.fitted import Scale
from medhisteq.core.layout import Array, Depth
from medhisteq.core.reversal import Original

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


def entry_as_json(entry: Entry) -> dict[str, Any]:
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


def typed(item: Any, key: str, *kinds: type) -> Any:
    value = item.get(key) if isinstance(item, dict) else None
    if type(value) not in kinds or (type(value) is float and not math.isfinite(value)):
        raise ValueError(f"'{key}' is missing, or is not of type {kinds[0].__name__}")
    return value


def texts_in(item: Any, key: str) -> dict[str, str]:
    texts = typed(item, key, dict)
    return {name: typed(texts, name, str) for name in texts}


def _numbers(item: Any, key: str, dtype: Any) -> Array:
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
    values, codes = _numbers(item, "values", float), _numbers(item, "codes", np.int64)
    low, high = typed(item, "low", int), typed(item, "high", int)
    if len(values) != len(codes) or not np.isfinite(values).all() or (np.diff(values) < 0).any():
        raise ValueError("a curve's values must be finite, rising, and as many as its codes")
    if (np.diff(np.array([depth.low, low, *codes, high, depth.high], np.int64)) < 0).any():
        raise ValueError(f"a curve's codes must rise from 'low' to 'high', within {depth}")
    return Curve(values, codes, low, high)


def _original(item: Any, depth: Depth) -> Original:
    dtype = typed(item, "dtype", str)
    if dtype not in _INTEGER_TYPES:
        raise ValueError("'dtype' is not an integer type")
    tables = []
    for table in typed(item, "tables", list):
        codes, stored = _numbers(table, "codes", np.int64), _numbers(table, "stored", dtype)
        rises = np.diff(np.r_[depth.low - 1, codes, depth.high + 1]) > 0
        if not len(codes) or len(codes) != len(stored) or not rises.all():
            raise ValueError(f"a table's codes must rise within {depth}, one for each stored value")
        tables.append((codes, stored))
    return Original(
        dtype,
        None if item.get("depth") is None else _depth(item["depth"]),
        typed(item, "slope", float, int),
        typed(item, "intercept", float, int),
        typed(item, "checksum", str),
        tables,
    )


def entry_from_json(item: Any) -> Entry:
    scale = Scale(
        typed(item, "modality", str), typed(item, "units", str), typed(item, "inverted", bool)
    )
    depth = _depth(item)
    curves = [_curve(curve, depth) for curve in typed(item, "curves", list)]
    if not curves:
        raise ValueError("a mapping has no curve")
    if "checksum" not in item:
        return Entry(scale, depth, curves)
    output, format, checksum = (
        typed(item, key, str) for key in ("output", "output_format", "checksum")
    )
    if "irreversible" in item:
        return Entry(
            scale, depth, curves, output, format, checksum, typed(item, "irreversible", str)
        )
    original = typed(item, "original", dict)
    return Entry(
        scale,
        depth,
        curves,
        output,
        format,
        checksum,
        _original(original, depth),
        texts_in(original, "attributes"),
    )
