"""MetaImage files. The header's keys are carried as they are, except those that would be false."""

import re
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from isal import isal_zlib

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import OpenedScan, OutputImage, Scan
from medhisteq.formats.itk import itk_geometry, itk_keys, raw_data
from medhisteq.formats.itk.raw_data import DEFLATE, RAW, TEXT, Axes, RawData, numbers
from medhisteq.formats.registry import data_file, data_file_name, header_lines
from medhisteq.formats.units import millimetres

_TYPES = {  # new files get the first name of a type
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
    "LONG": "i4",
    "ULONG": "u4",
    "ASCII_CHAR": "i1",
}
_DATA_FILE = "ElementDataFile"  # always the last key
# MetaIO ends a key at a colon too. ITK writes keys that hold one, and those are carried whole.
_ENTRY = re.compile(r"\s*+(?:([^\s=]*[^\s=:]) =|([^=:]*+)[=:])[\s=:]*(.*)", re.DOTALL)
_MORE_NUMBERS = re.compile(r"[-+.eE\d\s]+")
# Where a header has several synonyms, MetaIO takes the first of these.
_SPACINGS = ("ElementSpacing", "ElementSize")
_ORIGINS = ("ImagePosition", "Origin", "Offset", "Position")
_MATRICES = ("TransformMatrix", "Rotation", "Orientation")


class Header(NamedTuple):
    keys: dict[str, str]
    axes: Axes
    compressed: bool

    def reads_as_colour(self, dtype: np.dtype[Any]) -> bool:
        return self.axes.is_colour(dtype)


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The keys, and where the pixels begin. A list of numbers may go on over several lines."""
    lines: dict[str, list[str]] = {}
    last: list[str] = []
    with path.open("rb") as file:
        for line in header_lines(file):
            if entry := _ENTRY.match(line):
                last = lines[(entry[1] or entry[2]).strip()] = [entry[3].strip()]
            elif _MORE_NUMBERS.fullmatch(line):
                last.append(line.strip())
            if _DATA_FILE in lines:
                break
        return {key: " ".join(filter(None, parts)) for key, parts in lines.items()}, file.tell()


def detached_file(path: Path) -> Path | None:
    """The file that the header names for its pixels, if they do not follow it."""
    name = _read_header(path)[0].get(_DATA_FILE, "LOCAL")
    return None if name.upper() == "LOCAL" else data_file(path, name)


def notes(scan: Scan) -> list[str]:
    return [scan.open().header.keys.get(itk_keys.NOTE_KEY, "")]


def read(path: Path, bits: int | None) -> OpenedScan:
    keys, start = _read_header(path)
    for key in ("NDims", "DimSize", "ElementType", _DATA_FILE):
        if key not in keys:
            raise EOFError(f"its header has no {key}")
    if (name := keys.pop(_DATA_FILE)).upper() != "LOCAL":
        path, start = data_file(path, name), 0
    encoding = DEFLATE if _is_true(keys.get("CompressedData", "")) else RAW
    encoding = encoding if _is_true(keys.get("BinaryData", "True")) else TEXT
    skip = _count(keys.get("HeaderSize", "0"))
    data = RawData(path, max(start, skip), encoding, -1 if skip < 0 and encoding == RAW else 0)
    dtype, axes = _dtype(keys), _axes(keys)
    shape, channels = axes.shape(dtype)
    layout = itk_keys.layout_of(keys, shape, channels, dtype, bits, _geometry(keys, shape[1]))
    layout = replace(layout, vector=axes.is_vector(dtype))
    return OpenedScan(data.stack(layout, axes), Header(keys, axes, encoding == DEFLATE))


def _count(value: str) -> int:
    """MetaIO reads a float, and ignores the rest of the line."""
    return int(float(next(iter(value.split()), "")))


def _is_true(value: str) -> bool:
    return value.startswith(("T", "t", "1"))


def _byte_order(keys: dict[str, str]) -> Literal["<", ">"]:
    stated = keys.get("BinaryDataByteOrderMSB", keys.get("ElementByteOrderMSB", ""))
    return ">" if _is_true(stated) else "<"


def _dtype(keys: dict[str, str]) -> np.dtype[Any]:
    code = _TYPES.get(keys["ElementType"].removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        stated = keys["ElementType"][:30]
        raise InputError(f"its type, {stated}, is not supported; save it as numbers")
    return np.dtype(_byte_order(keys) + code)


def _axes(keys: dict[str, str]) -> Axes:
    count, components = _count(keys["NDims"]), _count(keys.get("ElementNumberOfChannels", "1"))
    sizes = tuple(map(_count, keys["DimSize"].split()[:count]))
    if not 0 < count == len(sizes):
        raise ValueError("its NDims and DimSize disagree")
    times = [size for size in sizes[3:] if size != 1]
    if len(times) + (components != 1) > 1:
        raise InputError("it has more than four axes")
    return Axes(sizes[:3], times[0], 3) if times else Axes(sizes[:3], components, 0, "vector")


def _geometry(keys: dict[str, str], slices: int) -> Geometry | None:
    def stated(names: tuple[str, ...], default: Array) -> Array:
        name = next((name for name in names if keys.get(name)), None)
        if name is None:
            return default
        if len(words := keys[name].split()) < default.size:
            raise ValueError(f"its {name} has too few numbers")
        return np.array(words[: default.size], float).reshape(default.shape)

    if not keys.keys() & {*_SPACINGS, *_ORIGINS, *_MATRICES}:
        return None
    count, unit = _count(keys["NDims"]), millimetres(keys.get("DistanceUnits", "")) or 1
    spacing = stated(_SPACINGS, np.ones(count))
    steps = stated(_MATRICES, np.eye(count)) * np.where(spacing == 0, 1, spacing)[:, None]
    origin = stated(_ORIGINS, np.zeros(count))
    time = (float(abs(spacing[3])), float(origin[3])) if count > 3 else (0.0, 0.0)
    return itk_geometry.from_steps(steps[:3, :3] * unit, origin[:3] * unit, slices, count > 2, time)


def _new_header(layout: Layout) -> Header:
    axes = raw_data.axes_for(layout)
    sizes = layout.shape[::-1] if layout.shape[0] > 1 and not layout.vector else axes.space
    keys = {"ObjectType": "Image", "NDims": str(len(sizes)), "BinaryDataByteOrderMSB": "False"}
    if layout.geometry:
        steps, origin = itk_geometry.to_steps(layout.geometry, len(sizes))
        spacing = np.linalg.norm(steps, axis=1)
        keys["TransformMatrix"] = numbers((steps / spacing[:, None]).ravel())
        keys |= {"Offset": numbers(origin), "ElementSpacing": numbers(spacing)}
    keys["DimSize"] = numbers(sizes)
    if layout.channels or layout.vector:
        keys["ElementNumberOfChannels"] = str(axes.components)
    return Header(keys, axes, True)


def write(output_image: OutputImage, path: Path, header: Header | None) -> None:
    layout = output_image.stack.layout
    data_name = data_file_name(path, not header or header.compressed)
    header = header or _new_header(layout)
    names = [name for name, code in _TYPES.items() if code == layout.dtype.str[1:]]
    if not names:
        raise InputError(f"MetaImage cannot hold {layout.dtype} pixels; choose another format")
    keys = itk_keys.output_keys(header.keys, output_image)
    for key in ("HeaderSize", "CompressedDataSize"):
        keys.pop(key, None)
    keys |= {"BinaryData": "True", "CompressedData": str(header.compressed)}
    keys["ElementType"] = f"MET_{names[0]}"
    reference = raw_data.data_file_reference(data_name) or "LOCAL"
    chunks = raw_data.stored_bytes(output_image.stack, header.axes, _byte_order(keys))

    def text() -> bytes:
        entries = {**keys, _DATA_FILE: reference}.items()
        return raw_data.header_bytes([re.sub(r"[\r\n]", " ", f"{k} = {v}") for k, v in entries])

    with path.open("wb") as file:
        if data_name:
            with path.with_name(data_name).open("wb") as data:
                keys |= _write_pixels(data, chunks, header.compressed)
            file.write(text())
        elif header.compressed:  # The header states the compressed size, so it is compressed first.
            with tempfile.TemporaryFile(dir=path.parent) as waiting:
                keys |= _write_pixels(waiting, chunks, True)
                file.write(text())
                waiting.seek(0)
                shutil.copyfileobj(waiting, file)
        else:
            file.write(text())
            file.writelines(chunks)


def _write_pixels(file: IO[bytes], chunks: Iterable[memoryview], compress: bool) -> dict[str, str]:
    """Returns the keys that describe what was written."""
    if not compress:
        file.writelines(chunks)
        return {}
    deflater = isal_zlib.compressobj(1)
    file.writelines(map(deflater.compress, chunks))
    file.write(deflater.flush())
    return {"CompressedDataSize": str(file.tell())}


def value_attributes(header: Header) -> dict[str, str]:
    return itk_keys.stale_keys(header.keys, _dtype(header.keys).kind == "f")
