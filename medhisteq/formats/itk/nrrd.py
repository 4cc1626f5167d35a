"""NRRD files. The header's lines are carried as they are, except those that would be false."""

import re
from dataclasses import replace
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.formats.base import OpenedScan, OutputImage, Scan
from medhisteq.formats.gzip_writer import write_gzip
from medhisteq.formats.itk import itk_keys, nrrd_fields, raw_data
from medhisteq.formats.itk.raw_data import DEFLATE, HEX, RAW, TEXT, Axes, RawData
from medhisteq.formats.registry import MOST_HEADER_BYTES, data_file, data_file_name, header_lines

_ENCODINGS = {"raw": RAW, "gzip": DEFLATE, "gz": DEFLATE, "hex": HEX}
_ENCODINGS |= dict.fromkeys(("text", "txt", "ascii"), TEXT)
_STORAGE_FIELDS = ("datafile", "lineskip", "byteskip")
# The fields that speak of the values, and ITK's keys for them, which LUT files hold.
_VALUE_FIELDS = {
    name.replace(" ", ""): f"NRRD_{name}"
    for name in ("min", "max", "old min", "old max", "sample units")
}
_LINE = re.compile(r"(?!#)(.*?):(=|\s|$)(.*)", re.DOTALL)


class Header(NamedTuple):
    lines: list[str]
    axes: Axes
    compressed: bool

    def reads_as_colour(self, dtype: np.dtype[Any]) -> bool:
        return self.axes.is_colour(dtype)


def _parse(line: str) -> tuple[str, str, str]:
    """The line's field name, key and value. All three are empty for a comment."""
    found = _LINE.match(line)
    if found is None:
        return "", "", ""
    name = found[1].lower().replace(" ", "").replace("centerings", "centers")
    if found[2] == "=" or (name not in nrrd_fields.NAMES and ":=" in line):
        key, _, value = line.partition(":=")
        return "", key, re.sub(r"\\([n\\])", lambda m: m[1].replace("n", "\n"), value)
    return name, _VALUE_FIELDS.get(name, ""), found[3].strip()


def _fields(lines: list[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for name, _, value in map(_parse, lines):
        if name in fields:
            raise ValueError(f"its header states {name} twice")
        if name in nrrd_fields.NAMES:
            fields[name] = value
    return fields


def _keys(lines: list[str]) -> dict[str, str]:
    return {key: value for _, key, value in map(_parse, lines) if key}


def _read_header(path: Path) -> tuple[list[str], int]:
    """The lines, and where the pixels begin. As in teem, a lone CR ends a line too."""
    with path.open("rb") as file:
        ends_in_cr = re.match(rb"NRRD[\d.]+\r[^\n]", file.read(16))
        file.seek(0)
        text = (
            BytesIO(file.read(MOST_HEADER_BYTES + 1).replace(b"\r", b"\n")) if ends_in_cr else file
        )
        return list(takewhile(bool, header_lines(text))), text.tell()


def detached_file(path: Path) -> Path | None:
    """The file that the header names for its pixels, if they do not follow it."""
    name = _fields(_read_header(path)[0]).get("datafile")
    return None if name is None else data_file(path, name)


def notes(scan: Scan) -> list[str]:
    return [_keys(scan.open().header.lines).get(itk_keys.NOTE_KEY, "")]


def read(path: Path, bits: int | None) -> OpenedScan:
    lines, start = _read_header(path)
    fields = _fields(lines)
    for name in ("type", "sizes", "encoding"):
        if name not in fields:
            raise EOFError(f"its header has no {name}")
    encoding = _ENCODINGS.get(stated := fields["encoding"].lower())
    if encoding is None:
        name = "bzip2" if stated == "bz2" else stated[:20]
        raise InputError(f"NRRD's {name} encoding is not supported; save it as gzip or raw")
    if "datafile" in fields:
        path, start = data_file(path, fields["datafile"]), 0
    with path.open("rb") as file:
        file.seek(start)
        for _ in zip(range(int(fields.get("lineskip", 0))), file, strict=False):
            pass
        data = RawData(path, file.tell(), encoding, int(fields.get("byteskip", 0)))
    dtype = nrrd_fields.dtype_of(fields, as_text=encoding == TEXT)
    axes, geometry = nrrd_fields.axes_and_geometry(fields, dtype)
    layout = itk_keys.layout_of(_keys(lines), *axes.shape(dtype), dtype, bits, geometry)
    layout = replace(layout, vector=axes.is_vector(dtype))
    return OpenedScan(data.stack(layout, axes), Header(lines, axes, encoding == DEFLATE))


def write(output_image: OutputImage, path: Path, header: Header | None) -> None:
    layout = output_image.stack.layout
    data_name = data_file_name(path, not header or header.compressed)
    if header is None:
        axes = raw_data.axes_for(layout)
        header = Header(nrrd_fields.new_lines(layout, axes), axes, True)
    source, keys = _fields(header.lines), _keys(header.lines)
    order: Literal["<", ">"] = ">" if source.get("endian", "").lower() == "big" else "<"
    own = {"encoding": "gzip" if header.compressed else "raw"}
    if nrrd_fields.type_code(source.get("type", "")) != layout.dtype.str[1:]:
        own["type"] = nrrd_fields.type_name(layout.dtype)
    if layout.dtype.itemsize > 1 and "endian" not in source:
        own["endian"] = "little"
    wanted = itk_keys.output_keys(keys, output_image)
    # Keys need version 2 of the format, and a data file beside the header needs version 4.
    lines = [max(header.lines[0], "NRRD0004")]
    for line in header.lines[1:]:
        name, key, value = _parse(line)
        if name in own:
            lines.append(f"{name}: {own.pop(name)}")
        elif name not in _STORAGE_FIELDS and (not key or wanted.get(key) == value):
            lines.append(line)
    lines += [f"{name}: {value}" for name, value in own.items()]
    lines += [_line(key, value) for key, value in wanted.items() if keys.get(key) != value]
    if data_name:
        lines.append(f"data file: {raw_data.data_file_reference(data_name)}")
        path.write_bytes(raw_data.header_bytes(lines))
    chunks = raw_data.stored_bytes(output_image.stack, header.axes, order)
    with path.with_name(data_name or path.name).open("wb") as file:
        if not data_name:
            file.write(raw_data.header_bytes([*lines, ""]))
        if header.compressed:
            write_gzip(file, chunks)
        else:
            file.writelines(chunks)


def _line(key: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace("\n", "\\n")
    if key in _VALUE_FIELDS.values():
        return f"{key.removeprefix('NRRD_')}: {escaped}"
    return f"{key}:={escaped}"


def value_attributes(header: Header) -> dict[str, str]:
    floats = nrrd_fields.type_code(_fields(header.lines)["type"]).startswith("f")
    return itk_keys.stale_keys(_keys(header.lines), floats)
