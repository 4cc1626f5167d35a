"""NRRD and MetaImage files, through SimpleITK. They are read and written whole."""

import math
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import SimpleITK as sitk

from medhisteq.core.errors import DiskFullError, InputError, OutputError
from medhisteq.formats import itk_image
from medhisteq.formats.atomic import is_disk_full
from medhisteq.formats.base import (
    MOST_BYTES_AT_ONCE,
    MOST_DEFLATE_RATIO,
    OpenedScan,
    OutputImage,
    check_holds,
    check_size,
)
from medhisteq.formats.registry import format_by_ending, identify

_ZLIB_OR_GZIP = 47
_COMPRESSED = rb"(?im)^\s*(?:encoding\s*:\s*(?:gz|bz)|CompressedData\s*=\s*T)"
_AS_TEXT = rb"(?im)^\s*(?:encoding\s*:\s*(?:te?xt|ascii)|BinaryData\s*=\s*F)"


class Header(NamedTuple):
    image: Any
    compressed: bool


def _plugin(format: str | None) -> str:
    return "NrrdImageIO" if format == "nrrd" else "MetaImageIO"


def read(path: Path, bits: int | None) -> OpenedScan:
    scan = identify(path)
    assert scan is not None
    with path.open("rb") as file:
        text = file.read(1 << 20)
    compressed = bool(re.search(_COMPRESSED, text))
    available = scan.files[-1].stat().st_size * (MOST_DEFLATE_RATIO if compressed else 1)
    reader = sitk.ImageFileReader()
    reader.SetImageIO(_plugin(scan.format))
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    size = reader.GetSize()
    check_size(size[1], size[0], math.prod(size[2:]))
    width = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    claimed = math.prod(size) * reader.GetNumberOfComponents() * width
    check_holds(claimed // width if re.search(_AS_TEXT, text) else claimed, available)
    if claimed > MOST_BYTES_AT_ONCE:
        raise InputError("it is past the 8 GiB limit of its format; convert it to NIfTI")
    if scan.format != "nrrd" and not re.search(_AS_TEXT, text):
        _check_metaimage_data(scan.files, text, claimed, compressed)
    image = reader.Execute()
    return OpenedScan(itk_image.stack_of(image, bits), Header(image, compressed))


def _check_metaimage_data(
    files: tuple[Path, ...], text: bytes, claimed: int, compressed: bool
) -> None:
    """ITK only prints a remark when these pixels do not inflate, and returns what it has."""
    local = re.search(rb"ElementDataFile[^\n]*\n", text) if len(files) == 1 else None
    skipped = re.search(rb"(?m)^\s*HeaderSize\s*=\s*(\d+)", text)
    start = max(local.end() if local else 0, int(skipped[1]) if skipped else 0)
    available = files[-1].stat().st_size - start
    if compressed:
        inflater, available = zlib.decompressobj(_ZLIB_OR_GZIP), 0
        with files[-1].open("rb") as file:
            file.seek(start)
            while not inflater.eof and available <= claimed and (chunk := file.read(1 << 16)):
                available += len(inflater.decompress(chunk))
        if not inflater.eof:
            raise EOFError("its compressed pixels do not end where they should")
    check_holds(claimed, available)


def write(output_image: OutputImage, path: Path, header: Header | None) -> None:
    image = itk_image.image_of(output_image, header.image if header else None)
    compressed = header.compressed if header else True
    plugin = _plugin(format_by_ending(path))
    try:
        sitk.WriteImage(image, str(path), compressed, 1, imageIO=plugin)
    except RuntimeError as error:
        kind = DiskFullError if is_disk_full(path.parent) else OutputError  # ITK gives no errno
        raise kind(f"{path.name}: {str(error).strip().splitlines()[-1]}") from error


def note_of(path: Path, format: str) -> str:
    reader = sitk.ImageFileReader()
    reader.SetImageIO(_plugin(format))
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return itk_image.keys_of(reader).get(itk_image.NOTE_KEY, "")


def value_attributes(header: Header) -> dict[str, str]:
    return itk_image.stale_keys(header.image)
