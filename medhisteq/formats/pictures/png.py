"""8- and 16-bit PNG. The resolution, text and colour profile are carried."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np

from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.volume.layout import check_size
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import (
    MOST_DEFLATE_RATIO,
    OpenedScan,
    OutputImage,
    Scan,
    check_holds,
)
from medhisteq.formats.pictures.picture import (
    ORIENTATION,
    exif_with,
    only_plane,
    opened,
    resolution,
    single_plane,
    value_attributes,
)
from medhisteq.formats.pictures.png_encoder import SIGNATURE, Chunks, chunk, encode

__all__ = ["read", "value_attributes", "write"]


_CARRIED = b"pHYs sCAL tEXt zTXt iTXt eXIf gAMA cHRM sRGB iCCP".split()
_NOTE = b"medhisteq\0"
_AFTER_IHDR = 33
_METRE = 1
_LARGEST_PIXEL_METRES = 0.01
_GREY, _PALETTE = 0, 3  # colour types
_DAMAGED_CHUNK = MedHistEqWarning(
    "damaged-chunk-ignored",
    "a chunk beside its pixels, such as text or the spacing, fails its checksum and is ignored",
)


def read(path: Path, bits: int | None) -> OpenedScan:
    import imagecodecs

    data, warnings = _without_damaged_chunks(path.read_bytes())
    columns, rows, depth = struct.unpack_from(">IIB", data, 16)
    check_size(rows, columns, 1)
    check_holds(rows * columns * depth // 8, len(data) * MOST_DEFLATE_RATIO)
    chunks = dict(every := list(_chunks(data)))
    if b"acTL" in chunks:
        raise InputError("it is an animated PNG; save its frames as a TIFF stack")
    carried = [
        (kind, body) for kind, body in every if kind in _CARRIED and not body.startswith(_NOTE)
    ]
    stack = single_plane(imagecodecs.png_decode(data), bits, _per_mm(chunks))
    return opened(stack, carried, _orientation(chunks), *warnings)


def _without_damaged_chunks(data: bytes) -> tuple[bytes, list[MedHistEqWarning]]:
    """As libpng does, drop an ancillary chunk that fails its CRC. It refuses any other itself."""
    kept, start, end = [], 0, len(SIGNATURE)
    for kind, body in _chunks(data):
        at, end = end, end + len(body) + 12
        if kind[:1].islower() and chunk(kind, body)[-1] != data[end - 4 : end]:
            kept.append(data[start:at])
            start = end
    return (b"".join([*kept, data[start:]]), [_DAMAGED_CHUNK]) if kept else (data, [])


def _orientation(chunks: dict[bytes, bytes]) -> object:
    if b"eXIf" in chunks:
        from PIL import Image

        with suppress(SyntaxError, struct.error):  # Pillow's errors for what is not EXIF
            exif = Image.Exif()
            exif.load(chunks[b"eXIf"])
            return exif.get(ORIENTATION)
    return None


def _per_mm(chunks: dict[bytes, bytes]) -> tuple[float, float] | None:
    """sCAL gives a pixel's size in the subject, so it outranks pHYs, which may be a print size."""
    scale = chunks.get(b"sCAL", b"")
    with suppress(ValueError):
        width, height = map(float, scale[1:].split(b"\0"))
        if scale[0] == _METRE and all(0 < size < math.inf for size in (width, height)):
            # ITK writes millimetres here, and calls them metres.
            unit = 1000 if max(width, height) < _LARGEST_PIXEL_METRES else 1
            return 1 / (width * unit), 1 / (height * unit)
    across, down, unit = struct.unpack(">IIB", chunks.get(b"pHYs", bytes(9)))
    return (across / 1000, down / 1000) if unit == _METRE else None


def stored_values(path: Path, shown: Stack) -> Stack:
    """Undo what decoding adds: a palette's colours, transparency, and a stretch to 8 bits."""
    with path.open("rb") as file:
        depth, colour_type = file.read(_AFTER_IHDR)[24:26]
    if colour_type == _PALETTE:
        from PIL import PngImagePlugin

        data, _ = _without_damaged_chunks(path.read_bytes())
        with PngImagePlugin.PngImageFile(BytesIO(data)) as image:
            pixels = np.asarray(image)
    elif colour_type == _GREY:
        pixels = np.atleast_3d(only_plane(shown, "PNG"))[..., 0] // max(1, 255 // (2**depth - 1))
    else:
        return shown
    return Stack.of(pixels[None], replace(shown.layout, channels=0))


def write(output_image: OutputImage, path: Path, header: Chunks | None) -> None:
    chunks = [*(header or []), (b"tEXt", _NOTE + output_image.note.encode())]
    if header is None and (per_mm := resolution(output_image.stack.layout)):
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(1000 * n) for n in per_mm), 1)))
    if output_image.orientation != 1:
        chunks.append((b"eXIf", exif_with(output_image.orientation).removeprefix(b"Exif\0\0")))
    pixels = only_plane(output_image.stack, "PNG")
    with path.open("wb") as file:
        file.writelines(encode(pixels, chunks))


def notes(scan: Scan) -> list[str]:
    data, _ = _without_damaged_chunks(scan.files[0].read_bytes())
    texts = (body for kind, body in _chunks(data) if kind == b"tEXt" and body.startswith(_NOTE))
    return [text.removeprefix(_NOTE).decode("latin-1") for text in texts]


def uncompressed(path: Path) -> Iterator[bytes]:
    """The file's content with its pixels decoded, to compare files from different encoders."""
    import imagecodecs

    data = path.read_bytes()
    chunks = list(_chunks(data))
    yield from (kind + body for kind, body in chunks if kind != b"IDAT")
    yield data[len(SIGNATURE) + sum(12 + len(body) for _, body in chunks) :]
    yield imagecodecs.png_decode(data).tobytes()


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, kind = 8, b""
    while kind != b"IEND":
        if at + 12 > len(data):
            raise EOFError("it has no end mark")
        length, kind = struct.unpack_from(">I4s", data, at)
        yield kind, data[at + 8 : at + 8 + length]
        at += length + 12
