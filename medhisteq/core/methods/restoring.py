"""Record which stored value became which output, and undo the mapping from that record."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts, count_stored
from medhisteq.core.errors import InputError
from medhisteq.core.methods.curve_method import Curves
from medhisteq.core.spool import SpooledList
from medhisteq.core.volume.layout import Depth, Polarity, Rescale
from medhisteq.core.volume.stack import Stack

FLOAT_TYPES = ("float32", "float64")
_DAMAGED = "the LUT file does not bring back the original pixels; it was changed or damaged"


@dataclass(frozen=True)
class Original:
    """What a volume was before it was equalized."""

    dtype: str
    depth: Depth | None
    slope: float  # of its first slice
    intercept: float
    checksum: str
    tables: Sequence[
        tuple[Array, Array]
    ]  # rising outputs, and their stored values; one or per plane
    signs: tuple[bytes, ...] = ()  # the deflated sign bits of each plane's zeros and NaNs
    polarity: Polarity | None = None  # if the output has another


def checksum(stack: Stack, exact: bool = False) -> str:
    """Of the pixel values alone, whatever type or file holds them; if `exact`, of floats' bits."""
    digest = hashlib.sha256()
    for block in stack.blocks():
        digest.update(_hashed(block.pixels, exact))
    return digest.hexdigest()


def _hashed(pixels: Array, exact: bool) -> memoryview:
    floats = f"<f{pixels.itemsize if exact else 4}"
    return pixels.astype(floats if pixels.dtype.kind == "f" else "<i4", order="C").data


def record_original(curves: Curves) -> Original | str:
    """The way back from the output of `curves`, or the reason why there is none."""
    stack, layout = curves.selection.stack, curves.selection.stack.layout
    signs = _float_signs(curves) if layout.dtype.kind == "f" else ()
    if isinstance(signs, str):
        return signs
    tables = SpooledList[tuple[Array, Array]]()
    for outputs, stored in _mapped(curves):
        rising, firsts = np.unique(outputs, return_index=True)
        if len(rising) < len(outputs):
            merged = f"the mapping merged {len(outputs):,} distinct values into {len(rising):,}"
            if curves.method.keep_levels:
                return (
                    f"{merged}, as the source's own rescale or Modality LUT does; keep the source"
                )
            return f"{merged}; equalize the source again with --keep-levels"
        if not len(rising):  # all NaN
            tables.append((np.array([curves.output.low]), np.zeros(1, layout.dtype.name)))
        else:
            tables.append((rising, stored[firsts].astype(layout.dtype.name) + 0))  # -0.0 + 0 is 0.0
    first, digest = layout.rescale(0), checksum(stack, exact=True)
    return Original(
        layout.dtype.name,
        layout.depth,
        first.slope,
        first.intercept,
        digest,
        tables,
        signs,
        layout.mirrored_from,
    )


def _mapped(curves: Curves) -> Iterator[tuple[Array, Array]]:
    """The outputs and the stored values that occur: of the volume, or of each plane."""
    stack, layout = curves.selection.stack, curves.selection.stack.layout
    if curves.method.scope == "volume" and len(layout.rescales) == 1:
        none = ValueCounts.sum([])
        counts = (_numbers(block.pixels) for block in stack.blocks())
        stored = reduce(lambda *both: ValueCounts.sum(both), counts, none).values
        yield curves.entries(curves.of_volume, layout.rescale(0), stored), stored
        return
    for plane in stack.each_plane():
        stored = _numbers(plane.pixels).values
        yield curves.entries(curves.of_plane(plane), plane.rescale, stored), stored


def _numbers(pixels: Array) -> ValueCounts:
    histogram = count_stored(pixels)[0]
    return histogram.where(~np.isnan(histogram.values))


def _float_signs(curves: Curves) -> tuple[bytes, ...] | str:
    """What a table of values cannot tell of a float volume, or why nothing can."""
    dtype, signs, any_set = curves.selection.stack.layout.dtype, [], False
    if dtype.name not in FLOAT_TYPES:
        return f"its source held {dtype.name}; keep the source"
    for plane in curves.selection.stack.planes():
        missing = np.isnan(plane)
        numbers, nans = plane[~missing], np.abs(plane[missing])
        if np.isinf(numbers).any():
            return "its source held infinite values; keep the source"
        if (numbers != np.rint(numbers)).any():
            return "its source held fractional floats; keep the source"
        if len(nans) and curves.output.layout.depth:
            return "its source held NaN, which integers cannot; equalize it again as floats"
        if nans.tobytes() != np.full_like(nans, np.nan).tobytes():
            return "its source held NaNs with a payload; keep the source"
        negative = np.signbit(plane[missing | (plane == 0)])
        any_set |= bool(negative.any())
        signs.append(zlib.compress(np.packbits(negative).tobytes()))
    return tuple(signs) if any_set else ()


def restored(equalized: Stack, original: Original) -> Stack:
    layout = replace(
        equalized.layout,
        dtype=np.dtype(original.dtype),
        depth=original.depth,
        rescales=(Rescale(original.slope, original.intercept),),
    )
    layout = layout.with_polarity(original.polarity or layout.polarity)
    planes = layout.planes
    if len(original.tables) not in (1, planes) or len(original.signs) not in (0, planes):
        raise InputError(_DAMAGED)

    def read() -> Iterator[Array]:
        digest = hashlib.sha256()
        for index, plane in enumerate(equalized.planes()):
            outputs, stored = original.tables[index % len(original.tables)]
            table = np.zeros(outputs[-1] - outputs[0] + 1, layout.dtype)
            table[outputs - outputs[0]] = stored
            floats = plane.dtype.kind == "f"
            found = np.rint(np.nan_to_num(plane) * 65535) if floats else plane
            pixels = table.take(found.astype(np.int32) - outputs[0], mode="clip")
            if floats and layout.dtype.kind == "f":
                pixels[np.isnan(plane)] = np.nan
            if original.signs:
                _put_signs(pixels, original.signs[index])
            digest.update(_hashed(pixels, exact=True))
            yield pixels[None]
        if digest.hexdigest() != original.checksum:
            raise InputError(_DAMAGED)

    return Stack(layout, read)


def _put_signs(pixels: Array, deflated: bytes) -> None:
    where = np.isnan(pixels) | (pixels == 0)
    try:
        packed = zlib.decompressobj().decompress(deflated, pixels.size // 8 + 1)
    except zlib.error as error:
        raise InputError(_DAMAGED) from error
    negative = np.unpackbits(np.frombuffer(packed + b"\0", np.uint8), count=int(where.sum()))
    pixels[where] = np.copysign(pixels[where], np.where(negative, -1, 1).astype(pixels.dtype))
